#include <algorithm>

#include "mapper/ir/fold.hpp"
#include "mapper/transform/dataflow.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

// Costs are in instructions, roughly. Storing a value and fetching it again takes about as long as the first.
constexpr int most_added_cost = 24;
constexpr int most_cost_in_a_recurrence = 6;
constexpr int most_readers_cost = 160;

/// Whether the innermost loop moves a subscript other than the last.
bool is_strided(const Statement& statement, const Access& access) {
  const auto rank = access.relation.range_tuple_dim();
  if (rank < 2 || statement.loops.empty()) return false;
  const isl::map rows = isl_call(isl_map_project_out, access.relation, isl_dim_out, rank - 1, 1);
  return !isl_call(isl_map_project_out, rows, isl_dim_in, statement.loops.size() - 1, 1).is_single_valued();
}

int cost_of(const Statement& statement, const Expr& node) {
  constexpr int slow = 6;
  if (node.op == Op::load) return is_strided(statement, statement.accesses[node.id]) ? 2 * slow : 1;
  if (node.op == Op::divide || node.op == Op::remainder) return slow;
  if (node.op != Op::call) return node.op < Op::load || node.op == Op::local || node.op == Op::let ? 0 : 1;
  for (const char* instruction : {"abs", "labs", "llabs", "fabs", "fmin", "fmax"}) {
    if (node.name.starts_with(instruction)) return 2;
  }
  return node.name.starts_with("sqrt") ? 2 * slow : most_added_cost + 1;
}

int cost_of(const Statement& statement) {
  int cost = 0;
  for (const Assignment& assignment : statement.body)
    for_each_node(assignment, [&](const Expr& node) { cost += cost_of(statement, node); });
  return cost;
}

/// Whether the statement's instances depend on each other in its innermost loop.
bool is_recurrence(const Statement& statement) {
  if (statement.loops.empty()) return false;
  const isl::map in_line = together(statement, statement, static_cast<int>(statement.loops.size()) - 1)
                               .subtract(statement.domain.identity());
  for (const Access& write : statement.accesses) {
    for (const Access& other : statement.accesses) {
      if (write.is_write && write.variable == other.variable &&
          !write.relation.apply_range(other.relation.reverse()).is_disjoint(in_line)) {
        return true;
      }
    }
  }
  return false;
}

/// How many loops surround both ends of the flow without carrying it.
int depth_of(const Program& program, const Flow& flow) {
  return depth_within(flow,
                      shared_depth(program.statements[flow.write.statement], program.statements[flow.read.statement]));
}

/// Whether the statement only gives one element a value, perhaps by way of locals.
bool is_definition(const Statement& statement) {
  return std::ranges::all_of(statement.body, [&](const Assignment& assignment) {
    return !assignment.guard && (assignment.access >= 0) == (&assignment == &statement.body.back());
  });
}

/// Whether `find_dataflow` sees all that passes through the accesses: no value stays within one instance.
bool has_plain_flow(const Program& program, const Accesses& accesses) {
  return std::ranges::none_of(accesses, [&](AccessId id) {
    return access_of(program, id).is_write && program.statements[id.statement].body.size() > 1 &&
           std::ranges::count(accesses, id.statement, &AccessId::statement) > 1;
  });
}

/// { reading instance -> writing instance } on the whole space, if their counters differ by constants.
std::optional<isl::map> shift_of(const Program& program, const Flow& flow) {
  const Statement& writer = program.statements[flow.write.statement];
  const Statement& reader = program.statements[flow.read.statement];
  if (writer.loops.size() != reader.loops.size()) return std::nullopt;
  const isl::set distances = flow.pairs.reverse().set_range_tuple(reader.name).deltas().project_out_all_params();
  if (!distances.is_singleton()) return std::nullopt;
  return isl::multi_aff::identity_on_domain(reader.domain.space())
      .add_constant(distances.sample_point().multi_val())
      .as_map()
      .set_range_tuple(writer.name);
}

/// The instances of `other` that could spoil what the flow's reader takes, as { instance of `other` -> reader's }.
/// Those that come later in loops of the reader's own count too, since they would tie its iterations together.
isl::map hazards_of(const Program& program, const Flow& flow, int other) {
  const Statement& spoiler = program.statements[other];
  const Statement& reader = program.statements[flow.read.statement];
  const int shared = depth_of(program, flow);
  isl::map hazards = runs_before(spoiler, reader);
  if (shared_depth(spoiler, reader) > shared) hazards = hazards.unite(together(spoiler, reader, shared));
  if (other != flow.read.statement) return hazards;
  const isl::map itself = reader.domain.identity();
  return reader.body.size() == 1 ? hazards.subtract(itself) : hazards.unite(itself);
}

/// Whether all that the flow's writer reads can as well be read by its reader.
bool keeps_its_inputs(const Program& program, const Flow& flow, const PrivateDepths& depths) {
  const Statement& writer = program.statements[flow.write.statement];
  for (const Access& input : writer.accesses) {
    if (input.is_write) continue;
    const int private_depth = depths.contains(input.variable) ? depths.at(input.variable) : 0;
    if (private_depth > depth_of(program, flow)) return false;
    for (const AccessId id : accesses_of(program, input.variable)) {
      if (!access_of(program, id).is_write) continue;
      // The array lets the reader leave a loop that a scalar keeps serial.
      if (program.variables[input.variable].rank == 0 &&
          shared_depth(program.statements[id.statement], writer) > private_depth) {
        return false;
      }
      const isl::map overwriting = input.relation.apply_range(access_of(program, id).relation.reverse())
                                       .intersect(runs_before(writer, program.statements[id.statement]));
      if (!overwriting.apply_range(hazards_of(program, flow, id.statement)).is_disjoint(flow.pairs)) return false;
    }
  }
  return true;
}

/// Moves a statement's expression to all its readers, or leaves everything as it is.
bool inline_statement(Program& program, int number, const Dataflow& dataflow, const PrivateDepths& depths) {
  Statement& definition = program.statements[number];
  std::vector<Flow> flows;
  std::ranges::copy_if(dataflow.flows, std::back_inserter(flows),
                       [&](const Flow& flow) { return flow.write.statement == number; });
  if (flows.empty() || !is_definition(definition)) return false;
  const int cost = cost_of(definition);
  if (cost * std::max<std::ptrdiff_t>(1, std::ssize(flows) - 1) > most_added_cost) return false;

  std::vector<isl::map> shifts;
  for (const Flow& flow : flows) {
    const Access& read = access_of(program, flow.read);
    const Statement& reader = program.statements[flow.read.statement];
    const std::optional<isl::map> shift = shift_of(program, flow);
    if (!shift || read.is_write || flow.read.statement == number || cost_of(reader) > most_readers_cost ||
        (cost > most_cost_in_a_recurrence && is_recurrence(reader)) ||
        !read.relation.domain().is_subset(flow.pairs.range()) || !keeps_its_inputs(program, flow, depths)) {
      return false;
    }
    shifts.push_back(*shift);
  }
  for (std::size_t at = 0; at < flows.size(); ++at)
    substitute(definition, program.statements[flows[at].read.statement], flows[at].read.access, shifts[at]);
  for (const Flow& flow : flows) tidy(program.statements[flow.read.statement]);
  definition.body.clear();
  settle(program);
  return true;
}

bool inline_one_statement(Program& program, int variable, const PrivateDepths& depths) {
  const Accesses accesses = accesses_of(program, variable);
  if (accesses.empty() || !has_plain_flow(program, accesses)) return false;
  const Dataflow dataflow = find_dataflow(program, accesses);
  return std::ranges::any_of(accesses, [&](AccessId id) {
    return access_of(program, id).is_write && inline_statement(program, id.statement, dataflow, depths);
  });
}

}  // namespace

void inline_temporaries(Program& program, const PrivateDepths& depths) {
  for (int variable = 0; variable < std::ssize(program.variables); ++variable) {
    if (program.variables[variable].parameter >= 0 || program.variables[variable].rank == 0) continue;
    while (inline_one_statement(program, variable, depths)) {
    }
  }
}

}  // namespace loopcast::passes

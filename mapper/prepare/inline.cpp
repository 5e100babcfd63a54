#include <algorithm>

#include "mapper/prepare/dataflow.hpp"
#include "mapper/prepare/passes.hpp"
#include "mapper/program/fold.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

/// Roughly, in instructions.
int cost_of(const Statement& statement) {
  int cost = 0;
  for (const Assignment& assignment : statement.body) {
    for_each_node(assignment, [&](const Expr& node) {
      constexpr int of_a_division = 6;
      constexpr int of_a_call = 16;
      const bool is_division = node.op == Op::divide || node.op == Op::remainder;
      const bool is_free = node.op < Op::load || node.op == Op::local || node.op == Op::let;
      cost += node.op == Op::call ? of_a_call : is_division ? of_a_division : is_free ? 0 : 1;
    });
  }
  return cost;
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
  const int shared = shared_depth(program.statements[flow.write.statement], reader);
  isl::map hazards = runs_before(spoiler, reader);
  if (shared_depth(spoiler, reader) > shared) {
    hazards = hazards.unite(
        counters_of(spoiler, first_loops(shared)).apply_range(counters_of(reader, first_loops(shared)).reverse()));
  }
  if (other != flow.read.statement) return hazards;
  const isl::map itself = reader.domain.identity();
  return reader.body.size() == 1 ? hazards.subtract(itself) : hazards.unite(itself);
}

/// Whether all that the flow's writer reads can as well be read by its reader.
bool keeps_its_inputs(const Program& program, const Flow& flow, const PrivateDepths& depths) {
  const Statement& writer = program.statements[flow.write.statement];
  const int shared = depth_within(flow, shared_depth(writer, program.statements[flow.read.statement]));
  for (const Access& input : writer.accesses) {
    if (input.is_write) continue;
    if (depths.contains(input.variable) && depths.at(input.variable) > shared) return false;
    for (const AccessId id : accesses_of(program, input.variable)) {
      if (!access_of(program, id).is_write) continue;
      const isl::map overwriting = input.relation.apply_range(access_of(program, id).relation.reverse())
                                       .intersect(runs_before(writer, program.statements[id.statement]));
      if (!overwriting.apply_range(hazards_of(program, flow, id.statement)).is_disjoint(flow.pairs)) return false;
    }
  }
  return true;
}

/// Moves a statement's expression to all its readers, or leaves everything as it is.
bool inline_statement(Program& program, int number, const Dataflow& dataflow, const PrivateDepths& depths) {
  // Storing a value and fetching it again takes about as long as so many instructions.
  constexpr int most_added_cost = 24;
  constexpr int most_readers_cost = 160;
  Statement& definition = program.statements[number];
  std::vector<Flow> flows;
  std::ranges::copy_if(dataflow.flows, std::back_inserter(flows),
                       [&](const Flow& flow) { return flow.write.statement == number; });
  const auto added_cost = cost_of(definition) * std::max<std::ptrdiff_t>(1, std::ssize(flows) - 1);
  if (flows.empty() || !is_definition(definition) || added_cost > most_added_cost) return false;

  std::vector<isl::map> shifts;
  for (const Flow& flow : flows) {
    const Access& read = access_of(program, flow.read);
    const std::optional<isl::map> shift = shift_of(program, flow);
    if (!shift || read.is_write || flow.read.statement == number ||
        cost_of(program.statements[flow.read.statement]) > most_readers_cost ||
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

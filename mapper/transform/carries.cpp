#include "mapper/transform/carries.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"
#include "mapper/transform/dataflow.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

/// Of the reads of one scalar, and of the pieces into which one read cuts its statement.
constexpr int most_reads = 24;
constexpr std::size_t most_pieces = 4;

int target_of(const Statement& statement) {
  return statement.accesses[statement.body[0].access].variable;
}

bool is_plain(const Statement& statement) {
  return statement.body.size() == 1 && statement.body[0].access >= 0 && !statement.body[0].guard &&
         std::ranges::none_of(statement.accesses, &Access::is_conditional);
}

/// Whether its value is a constant or a load, perhaps converted.
bool is_copy(const Statement& statement) {
  bool only_copies = is_plain(statement);
  for_each_node(statement.body[0],
                [&](const Expr& node) { only_copies &= node.op <= Expr::Op::load || node.op == Expr::Op::cast; });
  return only_copies;
}

/// Turns `scalar = value; ... cell = scalar;` into `cell = value; ... scalar = cell;`, with the store in the place of
/// the definition.
void store_first(Program& program, int number) {
  const Statement definition = program.statements[number];
  const int scalar = target_of(definition);
  const auto depth = static_cast<int>(definition.loops.size());
  const auto is_store = [&](const Statement& later) {
    const Expr& value = later.body[0].value;
    return is_plain(later) && std::ssize(later.loops) == depth && shared_depth(definition, later) == depth &&
           value.op == Expr::Op::load && later.accesses[value.id].variable == scalar &&
           program.variables[target_of(later)].rank > 0 &&
           definition.domain.apply(together(definition, later, depth)).is_equal(later.domain);
  };
  const auto store = std::find_if(program.statements.begin() + number + 1, program.statements.end(), is_store);
  if (!is_plain(definition) || store == program.statements.end()) return;
  const int array = target_of(*store);
  for (const AccessId id :
       accesses_between(program, definition, depth, definition.position[depth] + 1, store->position[depth] - 1)) {
    const Access& access = access_of(program, id);
    if (access.variable == array || (access.variable == scalar && access.is_write)) return;
  }
  const isl::map cell = together(definition, *store, depth)
                            .apply_range(store->accesses[store->body[0].access].relation)
                            .intersect_domain(definition.domain);
  store->body.clear();
  make_room(program, definition, depth, 1);
  Access& write = access_of(program, {number, definition.body[0].access});
  write.variable = array;
  write.relation = cell;
  Statement copy = definition;
  ++copy.position[depth];
  copy.body[0].value = add_load(program, copy, array, cell);
  tidy(copy);
  program.statements.push_back(std::move(copy));
  settle(program);
}

/// Whether nothing that the flow's writer reads is overwritten, by itself or by another, before the flow's reader runs.
bool are_inputs_intact(const Program& program, const Flow& flow) {
  const Statement& writer = program.statements[flow.write.statement];
  const Statement& reader = program.statements[flow.read.statement];
  for (const Access& input : writer.accesses) {
    for (const AccessId id : input.is_write ? Accesses{} : accesses_of(program, input.variable)) {
      if (!access_of(program, id).is_write) continue;
      if (id.statement == flow.write.statement) return false;
      const Statement& spoiler = program.statements[id.statement];
      const isl::map overwriting =
          input.relation.apply_range(access_of(program, id).relation.reverse()).intersect(runs_before(writer, spoiler));
      if (!overwriting.apply_range(runs_before(spoiler, reader)).is_disjoint(flow.pairs)) return false;
    }
  }
  return true;
}

/// Removes a scalar. False if it cannot, and the program is then of no use.
bool eliminate(Program& program, int scalar) {
  for (int reads = 0; reads < most_reads; ++reads) {
    const Dataflow dataflow = find_dataflow(program, accesses_of(program, scalar));
    if (!dataflow.exposed.empty()) return false;
    if (dataflow.flows.empty()) {
      std::erase_if(program.statements, [&](const Statement& statement) { return target_of(statement) == scalar; });
      settle(program);
      return true;
    }
    const AccessId read = dataflow.flows[0].read;
    if (access_of(program, read).is_write) return false;
    const auto is_spoilt = [&](const Flow& flow) {
      return flow.read == read &&
             !(is_copy(program.statements[flow.write.statement]) && are_inputs_intact(program, flow));
    };
    if (std::ranges::any_of(dataflow.flows, is_spoilt)) return false;
    const auto repeat = [&](Statement& piece, const Flow& flow, const isl::map& source) {
      substitute(program.statements[flow.write.statement], piece, read.access, source);
    };
    if (split_by_source(program, read, dataflow.flows, repeat) > most_pieces) return false;
  }
  return false;
}

bool is_carried(const Program& program, int scalar) {
  return std::ranges::any_of(find_dataflow(program, accesses_of(program, scalar)).flows, [&](const Flow& flow) {
    const int shared = shared_depth(program.statements[flow.write.statement], program.statements[flow.read.statement]);
    return depth_within(flow, shared) < shared;
  });
}

}  // namespace
}  // namespace loopcast::passes

std::optional<loopcast::Program> loopcast::with_carries_from_arrays(const Program& program) {
  Program result = program;
  std::vector<int> scalars;
  for (const auto& [variable, depth] : passes::split_webs(result)) {
    if (depth > 0 && result.variables[variable].parameter < 0) scalars.push_back(variable);
  }
  const auto carried = [&] {
    return std::ranges::count_if(scalars, [&](int scalar) { return passes::is_carried(result, scalar); });
  };
  const std::ptrdiff_t before = carried();
  if (before == 0) return std::nullopt;
  for (int number = 0; number < std::ssize(result.statements); ++number) {
    const Statement& statement = result.statements[number];
    const auto reads_scalar = [&](const Access& access) {
      return !access.is_write && result.variables[access.variable].rank == 0;
    };
    if (std::ranges::count(scalars, passes::target_of(statement)) > 0 &&
        (!passes::is_copy(statement) || std::ranges::any_of(statement.accesses, reads_scalar)))
      passes::store_first(result, number);
  }
  // In `older = state`, the first can go once the second has.
  const auto is_eliminated = [&](int scalar) {
    Program trial = result;
    if (!passes::eliminate(trial, scalar)) return false;
    result = std::move(trial);
    return true;
  };
  while (std::erase_if(scalars, is_eliminated) > 0) continue;
  if (carried() == before) return std::nullopt;
  passes::remove_unused_temporaries(result);
  return result;
}

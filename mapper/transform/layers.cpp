#include "mapper/transform/layers.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"
#include "mapper/ir/naming.hpp"
#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast {
namespace {

using namespace passes;

bool can_be_layered(const Program& program, const Accumulation& sum, int loop) {
  const Statement& statement = program.statements[sum.statement];
  const Access& cell = statement.accesses[sum.write];
  for (int d = loop; d < std::ssize(statement.loops); ++d) {
    if (follows(cell, d) == (d == loop)) return false;
  }
  const auto is_inside = [&](const Statement& other) { return shared_depth(other, statement) > loop; };
  return sum.operation == Reduction::sum && !cell.is_conditional &&
         statement.domain.is_subset(cell.relation.domain()) &&
         std::ranges::count(statement.accesses, cell.variable, &Access::variable) == 2 &&
         std::ranges::count_if(program.statements, is_inside) == 1;
}

/// A statement without a body, with the loops of another but for the one at this depth.
Statement without_loop(const Statement& model, int depth) {
  Statement made{"", model.place, model.loops, isl_call(isl_set_project_out, model.domain, isl_dim_set, depth, 1),
                 model.position};
  made.loops.erase(made.loops.begin() + depth);
  made.position.erase(made.position.begin() + depth + 1);
  return made;
}

}  // namespace

std::optional<Program> in_layers(const Program& program, int statement, int loop, long length) {
  const auto sum = std::ranges::find(program.accumulations, statement, &Accumulation::statement);
  if (sum == program.accumulations.end() || !can_be_layered(program, *sum, loop)) return std::nullopt;
  Program result = program;
  strip_mine(result, result.statements[statement], loop, length);
  make_room(result, result.statements[statement], loop, 1);
  Statement& update = result.statements[statement];
  const Access cell = update.accesses[sum->write];
  const Variable whole = result.variables[cell.variable];
  const int copies = add_variable(result, {whole.name + "_layers", whole.type, whole.rank + 1});
  const isl::map copy = isl_call(isl_map_flat_range_product, counters_of(update, {loop}), cell.relation);
  for (const int access : {sum->read, sum->write}) {
    update.accesses[access].variable = copies;
    update.accesses[access].relation = copy;
  }
  const auto for_layer = [&](const isl::map& relation) {
    return isl_call(isl_map_project_out, relation, isl_dim_in, loop + 1, 1);
  };

  Statement start = without_loop(update, loop + 1);
  --start.position[loop + 1];
  // A sum of negative zeros stays one.
  start.body = {
      {.access = add_access(start, copies, true, for_layer(copy)), .value = {.type = whole.type, .value = {0, -0.0}}}};
  Statement join = without_loop(update, loop + 1);
  ++join.position[loop];
  const Expr so_far = add_load(result, join, cell.variable, for_layer(cell.relation));
  const Expr part = add_load(result, join, copies, for_layer(copy));
  join.body = {{.access = add_access(join, cell.variable, true, for_layer(cell.relation)),
                .value = {Expr::Op::add, whole.type, {so_far, part}}}};
  for (Access& access : join.accesses) access.fold = access.variable == copies ? Reduction::none : Reduction::sum;
  result.statements.insert(result.statements.end(), {start, join});
  settle(result);
  result.accumulations.clear();
  mark_accumulations(result);
  return result;
}

}  // namespace loopcast

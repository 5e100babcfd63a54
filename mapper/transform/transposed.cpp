#include "mapper/transform/transposed.hpp"

#include <algorithm>
#include <set>

#include "mapper/ir/naming.hpp"
#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

/// { [a, b] -> [b, a] } from the elements of a matrix.
isl::map transposition(const isl::set& elements) {
  const isl::map all = isl::map::universe(elements.space().add_unnamed_tuple(2));
  return isl_call(isl_map_equate, isl_call(isl_map_equate, all, isl_dim_in, 0, isl_dim_out, 1), isl_dim_in, 1,
                  isl_dim_out, 0);
}

bool runs_down_columns(const Access& access, int loop) {
  const auto follows_in = [&](int dimension) {
    return follows({.relation = isl_call(isl_map_project_out, access.relation, isl_dim_out, 1 - dimension, 1)}, loop);
  };
  return access.relation.range_tuple_dim() == 2 && follows_in(0) && !follows_in(1);
}

/// A nest over some elements of a matrix that copies them to or from its transpose.
Statement copier(const Program& program, const isl::set& elements, int matrix, int copy, bool is_back, int position) {
  Statement made{"", program.statements[0].place, {{"row"}, {"column"}}, elements.coalesce(), {position, 0, 0}};
  const isl::map plain = counters_of(made, {0, 1});
  const isl::map swapped = counters_of(made, {1, 0});
  const Expr value = add_load(program, made, is_back ? copy : matrix, is_back ? swapped : plain);
  made.body = {{.access = add_access(made, is_back ? matrix : copy, true, is_back ? plain : swapped), .value = value}};
  return made;
}

/// False if some access depends on data, and so might lie outside the matrix.
bool transpose(Program& program, int matrix, int first_position, int last_position) {
  const Accesses accesses = accesses_of(program, matrix);
  if (std::ranges::any_of(accesses, [&](AccessId id) { return access_of(program, id).is_conditional; })) return false;
  const Variable given = program.variables[matrix];
  const int copy = add_variable(program, {given.name + "_transposed", given.type, 2});
  isl::set read = isl::set::empty(access_of(program, accesses[0]).relation.range().space());
  isl::set written = read;
  for (const AccessId id : accesses) {
    Access& access = access_of(program, id);
    isl::set& touched = access.is_write ? written : read;
    touched = touched.unite(access.relation.range());
    access.relation = access.relation.apply_range(transposition(read));
    access.variable = copy;
  }
  if (given.parameter < 0) return true;
  if (!read.is_empty()) program.statements.push_back(copier(program, read, matrix, copy, false, first_position));
  program.statements.push_back(copier(program, written, matrix, copy, true, last_position));
  return true;
}

}  // namespace
}  // namespace loopcast::passes

std::optional<loopcast::Program> loopcast::with_transposed_copies(const Program& program, int statement) {
  const auto sum = std::ranges::find(program.accumulations, statement, &Accumulation::statement);
  const Statement& summing = program.statements[statement];
  const int loop = static_cast<int>(summing.loops.size()) - 1;
  if (sum == program.accumulations.end() || loop < 0 || passes::follows(summing.accesses[sum->write], loop))
    return std::nullopt;
  std::set<int> matrices;
  for (const Access& access : summing.accesses) {
    const passes::Accesses all = passes::accesses_of(program, access.variable);
    const auto is_write = [&](AccessId id) { return access_of(program, id).is_write; };
    if (passes::runs_down_columns(access, loop) && std::ranges::any_of(all, is_write)) matrices.insert(access.variable);
  }
  Program result = program;
  int first = program.statements.front().position[0];
  int last = program.statements.back().position[0];
  for (const int matrix : matrices) {
    if (!passes::transpose(result, matrix, --first, ++last)) return std::nullopt;
  }
  if (matrices.empty()) return std::nullopt;
  passes::settle(result);
  passes::remove_unused_temporaries(result);
  result.accumulations.clear();
  passes::mark_accumulations(result);
  return result;
}

#include "mapper/transform/pivot_copies.hpp"

#include <algorithm>

#include "mapper/ir/naming.hpp"
#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

/// A read of elements that the same iteration of the pivot's loop writes.
struct PivotRead {
  int access = -1;
  isl::map writer;  ///< { instance -> the instance that writes its element }
  isl::set late;    ///< the instances that run after their writer
};

/// Nothing else in the pivot's loop may write the table, and an instance writes last.
bool is_only_writer(const Program& program, int s, int pivot) {
  const Statement& statement = program.statements[s];
  const int write = statement.body.back().access;
  if (write < 0 || std::ranges::count_if(statement.accesses, &Access::is_write) != 1) return false;
  const Access& cell = statement.accesses[write];
  if (follows(cell, pivot) || !follows(cell, pivot + 1) || !follows(cell, pivot + 2)) return false;
  return std::ranges::none_of(accesses_of(program, cell.variable), [&](AccessId id) {
    return id.statement != s && loopcast::access_of(program, id).is_write &&
           shared_depth(program.statements[id.statement], statement) > pivot;
  });
}

std::optional<PivotRead> pivot_read(const Statement& statement, int access, int pivot) {
  const Access& read = statement.accesses[access];
  const Access& cell = statement.accesses[statement.body.back().access];
  const isl::map same_element = read.relation.apply_range(read.relation.reverse());
  const isl::map same_iteration = together(statement, statement, pivot + 1);
  const isl::map writer = read.relation.apply_range(cell.relation.reverse()).intersect(same_iteration);
  // Each element of a copy serves one pivot.
  if (read.is_conditional || !same_element.intersect(together(statement, statement, pivot)).is_subset(same_iteration) ||
      !writer.is_single_valued() || !writer.domain().is_equal(read.relation.domain()))
    return std::nullopt;
  return PivotRead{access, writer, writer.intersect(runs_before(statement, statement).reverse()).domain().coalesce()};
}

/// Copies the cells of these instances of the update.
Statement copy_of(const Program& program, const Statement& update, const isl::set& writers, int copy) {
  const Access& cell = update.accesses[update.body.back().access];
  Statement made{"", update.place, update.loops, writers.coalesce(), update.position};
  const Expr value = add_load(program, made, cell.variable, cell.relation);
  made.body = {{.access = add_access(made, copy, true, cell.relation), .value = value}};
  return made;
}

std::optional<Program> copy_pivots(Program program, int s) {
  const int pivot = static_cast<int>(program.statements[s].loops.size()) - 3;
  if (pivot < 0 || !is_only_writer(program, s, pivot)) return std::nullopt;
  const Statement update = program.statements[s];
  const Access& cell = update.accesses[update.body.back().access];
  std::vector<PivotRead> reads;
  for (int access = 0; access < std::ssize(update.accesses); ++access) {
    const Access& read = update.accesses[access];
    if (read.variable != cell.variable || read.relation.is_subset(cell.relation)) continue;
    const std::optional<PivotRead> found = pivot_read(update, access, pivot);
    if (!found) return std::nullopt;
    reads.push_back(*found);
  }
  if (reads.empty() || reads.size() > 2) return std::nullopt;

  int first_position = 0;
  for (const Statement& other : program.statements) {
    if (shared_depth(other, update) > pivot) first_position = std::min(first_position, other.position[pivot + 1]);
  }
  int last_position = update.position.back();
  make_room(program, update, pivot + 3, static_cast<int>(reads.size()));
  const Variable table = program.variables[cell.variable];
  std::vector<Statement> pieces{update};
  for (const PivotRead& read : reads) {
    std::vector<Statement> split;
    for (const bool is_late : {false, true}) {
      const isl::set readers = is_late ? read.late : update.domain.subtract(read.late).coalesce();
      const isl::set writers = readers.apply(read.writer);
      if (writers.is_empty()) return std::nullopt;
      const int copy = add_variable(program, {table.name + (is_late ? "_after" : "_before"), table.type, table.rank});
      Statement& copier = program.statements.emplace_back(copy_of(program, update, writers, copy));
      (is_late ? copier.position.back() : copier.position[pivot + 1]) = is_late ? ++last_position : --first_position;
      for (Statement piece : pieces) {
        piece.domain = piece.domain.intersect(readers).coalesce();
        piece.accesses[read.access].variable = copy;
        if (!piece.domain.is_empty()) split.push_back(std::move(piece));
      }
    }
    pieces = std::move(split);
  }
  program.statements[s].body.clear();
  for (const Statement& piece : pieces) program.statements.push_back(restricted(piece, piece.domain));
  settle(program);
  program.accumulations.clear();
  mark_accumulations(program);
  return program;
}

}  // namespace
}  // namespace loopcast::passes

std::optional<loopcast::Program> loopcast::with_pivot_copies(const Program& program, int statement) {
  return passes::copy_pivots(program, statement);
}

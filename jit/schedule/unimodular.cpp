#include "jit/schedule/unimodular.hpp"

#include <algorithm>

#include "mapper/ir/axes.hpp"
#include "mapper/ir/naming.hpp"

namespace loopcast::tiling {
namespace {

constexpr unsigned long isl_operations = 1'000'000;

/// { new counters -> old counters }, where the axes start at loop `first` and reach over `count` loops.
isl::multi_aff old_counters(const Statement& statement, const Axes& axes, int first, int count) {
  const isl::multi_aff own = statement.domain.space().identity_multi_aff_on_domain();
  isl::multi_aff old = own;
  for (int d = 0; d < count; ++d) {
    const isl::aff along_axes = own.at(first).scale(axes[0][d]).add(own.at(first + 1).scale(axes[1][d]));
    old = old.set_at(first + d, d < 2 ? along_axes : along_axes.add(own.at(first + d)));
  }
  return old;
}

void change_counters(Unimodular& whole, int index, const isl::multi_aff& old) {
  Statement& statement = whole.program.statements[index];
  statement.domain = statement.domain.preimage(old);
  for (Access& access : statement.accesses) access.relation = access.relation.preimage_domain(old);
  rewrite_expressions(statement, [&](Expr node) {
    if (node.affine) node.affine = node.affine->pullback(old);
    return node;
  });
  for (Conflict& conflict : whole.tile.conflicts) {
    if (conflict.source.statement == index) conflict.pairs = conflict.pairs.preimage_domain(old);
    if (conflict.sink.statement == index) conflict.pairs = conflict.pairs.preimage_range(old);
  }
  const isl::union_set others = whole.tile.instances.subtract(isl::set::universe(statement.domain.space()));
  whole.tile.instances = others.unite(whole.tile.instances.preimage(old));
}

bool source_keeps_conflicts(const Unimodular& whole) {
  const std::vector<Statement>& statements = whole.program.statements;
  return std::ranges::all_of(whole.tile.conflicts, [&](const Conflict& conflict) {
    return conflict.pairs.is_subset(
        runs_before(statements[conflict.source.statement], statements[conflict.sink.statement]));
  });
}

std::optional<Unimodular> along_axes(const Program& program, const Tile& tile, const Statement& lead,
                                     const Axes& axes) {
  const int first = static_cast<int>(lead.loops.size()) - 3;
  Unimodular whole{program, tile};
  std::vector<Statement*> changed;
  for (int index = 0; index < std::ssize(program.statements); ++index) {
    const Statement& statement = program.statements[index];
    const int shared = shared_depth(statement, lead) - first;
    if (shared == 1) return std::nullopt;
    if (shared <= 0) continue;
    change_counters(whole, index, old_counters(statement, axes, first, shared));
    changed.push_back(&whole.program.statements[index]);
  }
  for (const int outer : {1, -1}) {
    for (const int inner : {1, -1}) {
      for (Statement* statement : changed) {
        statement->loops[first].direction = outer;
        statement->loops[first + 1].direction = inner;
      }
      if (!source_keeps_conflicts(whole)) continue;
      whole.tile.order = source_order(whole.program);
      return whole;
    }
  }
  return std::nullopt;
}

/// False if the statement stays as it is.
bool gather(Unimodular& whole, int index, const SubscriptTable& subscripts) {
  const Statement statement = whole.program.statements[index];
  const auto write = std::ranges::find_if(statement.accesses, &Access::is_write);
  const auto reads_cell = [&](const Access& read) { return !read.is_write && read.relation.is_equal(write->relation); };
  if (std::ranges::count(statement.accesses, true, &Access::is_write) != 1 ||
      std::ranges::none_of(statement.accesses,
                           [&](const Access& each) { return each.variable == write->variable && reads_cell(each); }))
    return false;
  int shared = 0;
  for (int other = 0; other < std::ssize(whole.program.statements); ++other) {
    if (other != index) shared = std::max(shared, shared_depth(statement, whole.program.statements[other]));
  }
  const isl::multi_aff own = statement.domain.space().identity_multi_aff_on_domain();
  isl::multi_aff old = own;
  std::vector<Loop> loops = statement.loops;
  std::vector<bool> is_taken(loops.size());
  for (const std::optional<Affine>& subscript :
       subscripts[{index, static_cast<int>(write - statement.accesses.begin())}]) {
    if (!subscript) return false;
    std::vector<int> counters;
    for (int d = 0; d < std::ssize(loops); ++d) {
      if (subscript->linear[d] == 0) continue;
      if (is_taken[d]) return false;
      is_taken[d] = true;
      if (d >= shared) counters.push_back(d);
    }
    if (counters.size() != 2) continue;
    const int outer = counters[0];
    const int inner = counters[1];
    const std::int64_t sign = subscript->linear[outer];
    if (std::abs(sign) != 1 || std::abs(subscript->linear[inner]) != 1) return false;
    old = old.set_at(outer, own.at(outer).sub(own.at(inner).scale(subscript->linear[inner])).scale(sign));
    // On one cell, the inner counter moves against the outer one, whose order must stay.
    loops[inner].direction = static_cast<int>(-sign * subscript->linear[inner]) * loops[outer].direction;
  }
  if (isl_multi_aff_plain_is_equal(old.get(), own.get()) == isl_bool_true) return false;
  change_counters(whole, index, old);
  whole.program.statements[index].loops = loops;
  return true;
}

}  // namespace

std::optional<Unimodular> gather_by_cells(const Program& program, const Tile& tile) {
  const IslBudget budget(tile.instances.ctx(), isl_operations);
  try {
    const SubscriptTable subscripts(program);
    const auto mixes_loops = [](const std::optional<Affine>& subscript) {
      return subscript && std::ranges::count(subscript->linear, 0) + 1 < std::ssize(subscript->linear);
    };
    std::optional<Unimodular> whole;
    bool has_changed = false;
    for (const auto& entry : tile.footprint_of) {
      if (!access_of(program, entry.first).is_write || std::ranges::none_of(subscripts[entry.first], mixes_loops))
        continue;
      if (!whole) whole = {program, tile};
      has_changed |= gather(*whole, entry.first.statement, subscripts);
    }
    if (!has_changed || !source_keeps_conflicts(*whole)) return std::nullopt;
    whole->tile.order = source_order(whole->program);
    return whole;
  } catch (const isl::exception&) {
    return std::nullopt;  // the budget is spent
  }
}

std::optional<Unimodular> transform_unimodularly(const Program& program, const Tile& tile) {
  const IslBudget budget(tile.instances.ctx(), isl_operations);
  try {
    std::optional<SubscriptTable> subscripts;
    for (const Accumulation& sum : program.accumulations) {
      const Statement& statement = program.statements[sum.statement];
      if (statement.loops.size() < 3 || !tile.footprint_of.contains({sum.statement, sum.write})) continue;
      if (!subscripts) subscripts.emplace(program);
      if (const std::optional<Axes> axes = skewed_axes(program, *subscripts, sum))
        return along_axes(program, tile, statement, *axes);
    }
  } catch (const isl::exception&) {
    return std::nullopt;  // the budget is spent
  }
  return std::nullopt;
}

}  // namespace loopcast::tiling

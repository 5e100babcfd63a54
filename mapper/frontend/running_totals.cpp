#include "mapper/frontend/running_totals.hpp"

#include <algorithm>

namespace loopcast::frontend {
namespace {

using Op = Expr::Op;

/// The read of the variable to which the expression only adds; null if there is none.
const Access* summand_of(const Statement& statement, const Expr& expr, int variable) {
  if (expr.op == Op::load)
    return statement.accesses[expr.id].variable == variable ? &statement.accesses[expr.id] : nullptr;
  if (expr.op != Op::add && expr.op != Op::subtract && expr.op != Op::cast) return nullptr;
  const Access* found = nullptr;
  for (std::size_t side = 0; side < (expr.op == Op::add ? 2 : 1); ++side) {
    const Access* own = summand_of(statement, expr.operands[side], variable);
    // Of `a[i] += a[i - 1]`, the second is wanted.
    if (own != nullptr &&
        (found == nullptr || found->relation.is_equal(statement.accesses[statement.body[0].access].relation)))
      found = own;
  }
  return found;
}

bool is_running_total(const Program& program, const Statement& statement, FloatMode mode) {
  if (statement.loops.empty() || statement.body.size() != 1 || statement.body[0].access < 0) return false;
  const Access& write = statement.accesses[statement.body[0].access];
  const Access* read = summand_of(statement, statement.body[0].value, write.variable);
  if (read == nullptr || (mode == FloatMode::strict && is_floating(program.variables[write.variable].type)))
    return false;
  if (program.variables[write.variable].rank > 0) {
    const isl::set distances = write.relation.apply_range(read->relation.reverse()).deltas();
    const long step = statement.loops[0].direction;
    return !distances.is_empty() && distances.dim_min_val(0).eq(step) && distances.dim_max_val(0).eq(step);
  }
  return std::ranges::any_of(program.statements, [&](const Statement& other) {
    const auto touches = [&](bool is_write) {
      return std::ranges::any_of(other.accesses, [&](const Access& each) {
        return each.variable == write.variable && each.is_write == is_write;
      });
    };
    return shared_depth(statement, other) == 1 && touches(false) && !touches(true);
  });
}

}  // namespace

bool has_running_total(const Program& program, FloatMode mode) {
  const std::vector<Statement>& all = program.statements;
  const auto in_loops = std::ranges::count_if(all, [](const Statement& each) { return !each.loops.empty(); });
  const auto is_main = [&](const Statement& total) {
    return is_running_total(program, total, mode) &&
           2 * std::ranges::count_if(all, [&](const Statement& each) { return shared_depth(total, each) == 1; }) >=
               in_loops;
  };
  return std::ranges::all_of(all, [](const Statement& each) { return each.loops.size() <= 1; }) &&
         std::ranges::any_of(all, is_main);
}

}  // namespace loopcast::frontend

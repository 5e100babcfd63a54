#include <algorithm>
#include <map>
#include <optional>

#include "mapper/ir/fold.hpp"
#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

/// How a value follows from the cell: `Reduction::none` if it is the cell itself, and nothing if it is no fold of it.
using Fold = std::optional<Reduction>;

Fold combined(Fold first, Fold second) {
  if (first == Reduction::none) return second;
  return second == Reduction::none || first == second ? first : std::nullopt;
}

/// Follows the value of a cell up through an expression.
class FoldReader {
 public:
  FoldReader(int read, Type cell) : read_(read), cell_(cell) {}

  [[nodiscard]] bool uses_cell(const Expr& expr) const {
    if (expr.op == Op::load) return expr.id == read_;
    if (expr.op == Op::local) return carriers_.contains(expr.id);
    return std::ranges::any_of(expr.operands, [&](const Expr& operand) { return uses_cell(operand); });
  }

  Fold whole(const Expr& expr) {
    const Fold fold = of(expr);
    const bool is_ordered = fold == Reduction::min || fold == Reduction::max;
    return is_ordered && changes_order_ ? std::nullopt : fold;
  }

 private:
  Fold of(const Expr& expr) {
    if (!uses_cell(expr)) return std::nullopt;
    switch (expr.op) {
      case Op::load:
        return Reduction::none;
      case Op::local:
        return carriers_.at(expr.id);
      case Op::let:
        if (uses_cell(expr.operands[0])) carriers_[expr.id] = of(expr.operands[0]);
        return of(expr.operands[1]);
      case Op::cast:
        return through_cast(expr);
      case Op::subtract:
        return uses_cell(expr.operands[1]) ? std::nullopt : through_one(expr, Reduction::sum);
      case Op::add:
        return through_one(expr, Reduction::sum);
      case Op::multiply:
        return through_one(expr, Reduction::product);
      case Op::bit_and:
        return through_one(expr, Reduction::bit_and);
      case Op::bit_or:
        return through_one(expr, Reduction::bit_or);
      case Op::bit_xor:
        return through_one(expr, Reduction::bit_xor);
      case Op::select:
        return uses_cell(expr.operands[0]) ? through_comparison(expr)
                                           : combined(of(expr.operands[1]), of(expr.operands[2]));
      case Op::call:
        if (expr.name == "fmin" || expr.name == "fminf") return through_one(expr, Reduction::min);
        if (expr.name == "fmax" || expr.name == "fmaxf") return through_one(expr, Reduction::max);
        if ((expr.name == "fma" || expr.name == "fmaf") && uses_cell(expr.operands[2]))
          return through_one(expr, Reduction::sum);
        return std::nullopt;
      default:
        return std::nullopt;
    }
  }

  /// An operation of which exactly one operand comes from the cell.
  Fold through_one(const Expr& expr, Reduction operation) {
    const auto uses = [&](const Expr& operand) { return uses_cell(operand); };
    if (std::ranges::count_if(expr.operands, uses) != 1) return std::nullopt;
    return combined(of(*std::ranges::find_if(expr.operands, uses)), operation);
  }

  /// Integer sums, products and bits agree modulo the cell's width in any type at least as wide.
  Fold through_cast(const Expr& expr) {
    if (is_floating(expr.type) != is_floating(cell_) || size_of(expr.type) < size_of(cell_)) return std::nullopt;
    changes_order_ |= !is_floating(cell_) && expr.type != cell_ && !holds_all_of(expr.type, cell_);
    return of(expr.operands[0]);
  }

  /// `a < b ? a : b` and its like. On floating types its result depends on the order once there is a NaN.
  Fold through_comparison(const Expr& choice) {
    const Expr& test = choice.operands[0];
    if (is_floating(cell_) || test.op < Op::less || test.op > Op::greater_equal) return std::nullopt;
    const Expr& left = without_widening(test.operands[0]);
    const Expr& right = without_widening(test.operands[1]);
    const Expr& then = without_widening(choice.operands[1]);
    const Expr& otherwise = without_widening(choice.operands[2]);
    const bool takes_left = same(then, left) && same(otherwise, right);
    if (!takes_left && !(same(then, right) && same(otherwise, left))) return std::nullopt;
    const Expr& other = uses_cell(left) ? right : left;
    if (uses_cell(other) || (other.type != cell_ && !holds_all_of(cell_, other.type))) return std::nullopt;
    const bool is_least = takes_left == (test.op == Op::less || test.op == Op::less_equal);
    return combined(of(uses_cell(left) ? left : right), is_least ? Reduction::min : Reduction::max);
  }

  int read_;
  Type cell_;
  std::map<int, Fold> carriers_;  ///< the locals whose values come from the cell
  bool changes_order_ = false;
};

/// The read in the assignment that always touches the element that it writes, or -1.
int read_of_target(const Statement& statement, const Assignment& assignment) {
  const Access& write = statement.accesses[assignment.access];
  for (int read = 0; read < std::ssize(statement.accesses); ++read) {
    const Access& access = statement.accesses[read];
    if (access.variable == write.variable && count_uses(assignment, Op::load, read) > 0 &&
        access.relation.is_equal(write.relation)) {
      return read;
    }
  }
  return -1;
}

/// `if (v < cell) cell = v` becomes `cell = v < cell ? v : cell`. The cell is read for sure, so it exists.
void remove_guard(Statement& statement, Assignment& assignment, int read) {
  assignment.value =
      choose(*assignment.guard, assignment.value, {.op = Op::load, .type = assignment.value.type, .id = read});
  assignment.guard.reset();
  statement.accesses[assignment.access].is_conditional = false;
}

bool touches_cell_otherwise(const Statement& statement, const Assignment& assignment, int read) {
  const Access& write = statement.accesses[assignment.access];
  for (int other = 0; other < std::ssize(statement.accesses); ++other) {
    const Access& access = statement.accesses[other];
    if (other == read || other == assignment.access || access.variable != write.variable) continue;
    if (!access.relation.is_disjoint(write.relation)) return true;
  }
  return std::ranges::any_of(statement.body, [&](const Assignment& other) {
    return &other != &assignment && count_uses(other, Op::load, read) > 0;
  });
}

}  // namespace

void mark_accumulations(Program& program) {
  for (int number = 0; number < std::ssize(program.statements); ++number) {
    Statement& statement = program.statements[number];
    for (Assignment& assignment : statement.body) {
      const int read = assignment.access < 0 ? -1 : read_of_target(statement, assignment);
      if (read < 0) continue;
      const Type cell = assignment.value.type;
      FoldReader reader(read, cell);
      if (assignment.guard && reader.uses_cell(*assignment.guard)) {
        if (statement.accesses[read].is_conditional) continue;
        remove_guard(statement, assignment, read);
      }
      // An earlier pass may have found that it is exact in any order.
      Reduction operation = statement.accesses[assignment.access].fold;
      if (operation == Reduction::none && (!is_floating(cell) || program.float_mode != FloatMode::strict))
        operation = reader.whole(assignment.value).value_or(Reduction::none);
      if (operation == Reduction::none || touches_cell_otherwise(statement, assignment, read)) continue;
      statement.accesses[read].fold = statement.accesses[assignment.access].fold = operation;
      if (!statement.accesses[read].relation.is_injective())
        program.accumulations.push_back({number, read, assignment.access, operation});
    }
  }
}

}  // namespace loopcast::passes

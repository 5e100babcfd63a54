#include "mapper/transform/comparisons.hpp"

#include <algorithm>
#include <map>

#include "mapper/ir/unwrap.hpp"
#include "mapper/transform/edit.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

constexpr int most_nodes = 2000;

bool widens(Type to, Type from) {
  return holds_all_of(to, from) || (to == Type::f64 && from == Type::f32);
}

/// The same value as an expression of the type, if it is sure to be one.
std::optional<Expr> exactly_in(Type type, const Expr& expr) {
  if (expr.op == Op::cast && expr.type == type && widens(expr.operands[0].type, type))
    return exactly_in(type, expr.operands[0]).value_or(expr);
  if (expr.type == type) return expr;
  if (expr.op == Op::cast && widens(expr.type, expr.operands[0].type))
    return widens(type, expr.operands[0].type) ? convert(expr.operands[0], type) : exactly_in(type, expr.operands[0]);
  if (expr.op == Op::constant)
    return same(convert(convert(expr, type), expr.type), expr) && widens(expr.type, type)
               ? std::optional(convert(expr, type))
               : std::nullopt;
  const bool changes_sign = is_floating(type) && (expr.op == Op::negate || expr.name == "fabs");
  if (!changes_sign && expr.op != Op::select) return std::nullopt;
  Expr narrow = expr;
  narrow.type = type;
  if (!expr.name.empty()) narrow.name = "fabsf";
  for (std::size_t at = changes_sign ? 0 : 1; at < expr.operands.size(); ++at) {
    const std::optional<Expr> operand = exactly_in(type, expr.operands[at]);
    if (!operand) return std::nullopt;
    narrow.operands[at] = *operand;
  }
  return narrow;
}

Op mirrored(Op op) {
  return std::map<Op, Op>{{Op::less, Op::greater},
                          {Op::greater, Op::less},
                          {Op::less_equal, Op::greater_equal},
                          {Op::greater_equal, Op::less_equal}}
      .at(op);
}

/// A truth without the `!= 0` around it.
const Expr& bare(const Expr& test) {
  const Expr* inner = &test;
  while (inner->op == Op::not_equal && is_false(inner->operands[1]) && !is_floating(inner->operands[0].type))
    inner = inner->operands.data();
  return *inner;
}

class ExtremumReader {
 public:
  ExtremumReader(const Statement& statement, int assignment)
      : statement_(statement),
        write_(statement.accesses[statement.body[assignment].access]),
        type_(statement.body[assignment].value.type) {
    found_.assignment = assignment;
  }

  std::optional<Extremum> read() {
    const std::vector<Assignment>& body = statement_.body;
    std::vector<Expr> values;  // each with its guard as a choice between it and the old value
    for (const Assignment& assignment : body) {
      Expr value = spelt_out(assignment.value);
      if (assignment.guard)
        value = {Op::select, value.type, {spelt_out(*assignment.guard), value, old_value(value.type)}};
      if (node_count(value) > most_nodes) return std::nullopt;
      if (assignment.local >= 0 && uses_cell(value)) {
        if (assignment.guard || std::ranges::count(body, assignment.local, &Assignment::local) > 1 ||
            std::ssize(values) > found_.assignment)
          return std::nullopt;
        carriers_[assignment.local] = value;
      }
      values.push_back(std::move(value));
    }
    const Expr& update = values[found_.assignment];
    if (!read_offers(update, number(Type::i32, 1)) || found_.offers.empty()) return std::nullopt;
    for (int at = 0; at < std::ssize(body); ++at) {
      if (at == found_.assignment || body[at].access < 0) continue;
      if (statement_.accesses[body[at].access].variable == write_.variable) return std::nullopt;
      if (!uses_cell(values[at])) continue;
      // After the update, a test in the assignment itself would see the new value.
      const bool is_late = at > found_.assignment && reads_cell(body[at]);
      if (is_late || !is_place(body[at], values[at], update)) return std::nullopt;
      found_.places.push_back(at);
    }
    return is_undisturbed(values) ? std::optional(found_) : std::nullopt;
  }

 private:
  static Expr old_value(Type type) { return {.op = Op::load, .type = type, .id = -1}; }

  /// With the values of `let`s, and of the locals that depend on the cell.
  [[nodiscard]] Expr spelt_out(const Expr& expr) const {
    return rewritten(expr, [&](Expr node) {
      if (node.op == Op::local && carriers_.contains(node.id)) return carriers_.at(node.id);
      return inlined_let(std::move(node), most_nodes);
    });
  }

  [[nodiscard]] bool names(const Expr& load, const Access& write) const {
    return load.op == Op::load && (load.id < 0 || (statement_.accesses[load.id].variable == write.variable &&
                                                   statement_.accesses[load.id].relation.is_equal(write.relation)));
  }

  [[nodiscard]] bool uses(const Expr& expr, int variable) const {
    if (expr.op == Op::load) return expr.id >= 0 && statement_.accesses[expr.id].variable == variable;
    return std::ranges::any_of(expr.operands, [&](const Expr& operand) { return uses(operand, variable); });
  }
  [[nodiscard]] bool uses_cell(const Expr& expr) const { return uses(expr, write_.variable); }
  [[nodiscard]] bool reads_cell(const Assignment& assignment) const {
    return uses_cell(assignment.value) || (assignment.guard && uses_cell(*assignment.guard));
  }

  bool read_offers(const Expr& wide, const Expr& mask) {
    const std::optional<Expr> expr = exactly_in(type_, wide);
    if (!expr || names(*expr, write_)) return expr.has_value();
    if (expr->op != Op::select) return false;
    return read_choice(bare(expr->operands[0]), expr->operands[1], expr->operands[2], mask);
  }

  bool read_choice(const Expr& test, const Expr& then, const Expr& otherwise, const Expr& mask) {
    const auto is_old = [&](const Expr& arm) { return names(exactly_in(type_, arm).value_or(arm), write_); };
    if (test.op == Op::logical_not) return read_choice(bare(test.operands[0]), otherwise, then, mask);
    if (!uses_cell(test)) {
      if (is_old(otherwise)) return read_offers(then, both(mask, test));
      return is_old(then) && read_offers(otherwise, both(mask, negation(test)));
    }
    // A condition that was held under another is `outer ? inner : 0`.
    const bool is_conjunction = test.op == Op::logical_and || (test.op == Op::select && is_false(test.operands[2]));
    if (is_conjunction) {
      const int side = uses_cell(test.operands[0]) ? 0 : 1;
      return is_old(otherwise) && !uses_cell(test.operands[1 - side]) &&
             (side == 1 || !contains(test.operands[1], Op::load)) &&
             read_choice(bare(test.operands[side]), then, otherwise, both(mask, test.operands[1 - side]));
    }
    if (test.op < Op::less || test.op > Op::greater_equal) return false;
    const int side = uses_cell(test.operands[0]) ? 1 : 0;
    const std::optional<Expr> value = exactly_in(type_, test.operands[side]);
    const std::optional<Expr> best = exactly_in(type_, test.operands[1 - side]);
    if (!value || !best || uses_cell(*value)) return false;
    const auto is = [&](const Expr& arm, const Expr& wanted) {
      const std::optional<Expr> narrow = exactly_in(type_, arm);
      return narrow && (same(*narrow, wanted) || (names(wanted, write_) && names(*narrow, write_)));
    };
    const bool is_negated = is(otherwise, *value) && is(then, *best);
    if (!is_negated && !(is(then, *value) && is(otherwise, *best))) return false;
    const Comparison comparison{side == 0 ? test.op : mirrored(test.op), is_negated};
    if (!read_offers(*best, mask) || (!found_.offers.empty() && comparison != found_.comparison)) return false;
    found_.comparison = comparison;
    found_.offers.push_back({mask, *value});
    return true;
  }

  /// Whether it is `the update's test ? something : its own old value`, with the arms as in the update.
  [[nodiscard]] bool is_place(const Assignment& assignment, const Expr& value, const Expr& update) const {
    const Access& place = statement_.accesses[assignment.access];
    if (found_.offers.size() != 1 || value.op != Op::select || update.op != Op::select ||
        !same(bare(value.operands[0]), bare(update.operands[0])))
      return false;
    const int kept = names(update.operands[2], write_) ? 2 : 1;
    const auto is_other_use = [&](const Assignment& other) {
      return &other != &assignment &&
             (uses(other.value, place.variable) || (other.guard && uses(*other.guard, place.variable)) ||
              (other.access >= 0 && statement_.accesses[other.access].variable == place.variable));
    };
    return names(update.operands[kept], write_) && !uses_cell(update.operands[3 - kept]) &&
           names(value.operands[kept], place) && !uses_cell(value.operands[3 - kept]) &&
           !uses(value.operands[3 - kept], place.variable) && !uses(value.operands[0], place.variable) &&
           std::ranges::none_of(statement_.body, is_other_use);
  }

  /// Whether equal expressions have had equal values: nothing else is assigned from the first use of the cell up to
  /// the update or the last place.
  [[nodiscard]] bool is_undisturbed(const std::vector<Expr>& values) const {
    const int last = std::max(found_.assignment, found_.places.empty() ? 0 : found_.places.back());
    bool has_begun = false;
    for (int at = 0; at <= last; ++at) {
      if (has_begun && !uses_cell(values[at])) return false;
      has_begun |= uses_cell(values[at]);
    }
    return true;
  }

  const Statement& statement_;
  const Access& write_;
  Type type_;
  Extremum found_;
  std::map<int, Expr> carriers_;
};

}  // namespace

std::optional<Extremum> read_extremum(const Statement& statement, int assignment) {
  return statement.body[assignment].access < 0 ? std::nullopt : ExtremumReader(statement, assignment).read();
}

}  // namespace loopcast::passes

#include "jit/schedule/narrow.hpp"

#include <algorithm>
#include <bit>

#include "mapper/ir/fold.hpp"

namespace loopcast::tiling {
namespace {

using Op = Expr::Op;

/// The least and the greatest value. Both stay within `vast`, so that no product overflows.
struct Values {
  static constexpr std::int64_t vast = std::int64_t{1} << 24;
  std::int64_t least = -vast;
  std::int64_t most = vast;

  static Values of(Type type) {
    if (size_of(type) > 2) return {is_floating(type) || is_signed_integer(type) ? -vast : 0, vast};
    const std::int64_t count = std::int64_t{1} << (8 * size_of(type));
    return is_signed_integer(type) ? Values{-count / 2, (count / 2) - 1} : Values{0, count - 1};
  }
  static Values among(std::initializer_list<std::int64_t> all) { return {std::min(all), std::max(all)}; }
  [[nodiscard]] Values with(const Values& other) const { return among({least, most, other.least, other.most}); }
  [[nodiscard]] bool fits(Type type) const { return of(type).least <= least && most <= of(type).most; }
};

Values of_bits(Op op, const Values& left, const Values& right) {
  if (op == Op::bit_and && (left.least >= 0 || right.least >= 0))
    return {0, std::min(left.least >= 0 ? left.most : Values::vast, right.least >= 0 ? right.most : Values::vast)};
  const Values both = left.with(right);
  const auto power =
      static_cast<std::int64_t>(std::bit_ceil(static_cast<std::uint64_t>(std::max(both.most + 1, -both.least))));
  return {both.least < 0 ? -power : 0, power - 1};
}

Values of_arithmetic(Op op, const Values& left, const Values& right) {
  constexpr std::int64_t longest_shift = 15;
  const std::int64_t constant = right.least == right.most ? right.least : -1;
  const bool is_shift = constant >= 0 && constant <= longest_shift;
  switch (op) {
    case Op::add:
      return {left.least + right.least, left.most + right.most};
    case Op::subtract:
      return {left.least - right.most, left.most - right.least};
    case Op::multiply:
      return Values::among(
          {left.least * right.least, left.least * right.most, left.most * right.least, left.most * right.most});
    case Op::divide:
      return constant > 0 ? Values{left.least / constant, left.most / constant} : Values{};
    case Op::remainder:
      return constant > 0 ? Values{left.least < 0 ? 1 - constant : 0, constant - 1} : Values{};
    case Op::shift_left:
      return is_shift ? Values{left.least * (1 << constant), left.most * (1 << constant)} : Values{};
    case Op::shift_right:
      return is_shift ? Values{left.least >> constant, left.most >> constant} : Values{};
    case Op::bit_and:
    case Op::bit_or:
    case Op::bit_xor:
      return of_bits(op, left, right);
    default:
      return {};
  }
}

/// Finds what all the nodes of a statement may hold.
class RangeAnalysis {
 public:
  explicit RangeAnalysis(const Statement& statement) : locals_(statement.locals.size(), Values{0, 0}) {
    for (const Assignment& assignment : statement.body) {
      if (assignment.guard) visit(*assignment.guard);
      const Values values = visit(assignment.value);
      if (assignment.local >= 0) locals_[assignment.local] = locals_[assignment.local].with(values);
    }
  }

  Values all{0, 0};

 private:
  Values visit(const Expr& node) {
    Values values = unwrapped(node);
    if (is_floating(node.type) || !values.fits(node.type)) values = Values::of(node.type);
    all = all.with(values);
    return values;
  }

  Values unwrapped(const Expr& node) {
    if (node.op == Op::let) {
      const Values given = visit(node.operands[0]);
      locals_[node.id] = locals_[node.id].with(given);
      return visit(node.operands[1]);
    }
    std::vector<Values> operands;
    for (const Expr& operand : node.operands) operands.push_back(visit(operand));
    if (gives_truth(node)) return {0, 1};
    switch (node.op) {
      case Op::constant:
        return {node.value.integer, node.value.integer};
      case Op::local:
        return locals_[node.id];
      case Op::cast:
        return operands[0];
      case Op::negate:
        return {-operands[0].most, -operands[0].least};
      case Op::bit_not:
        return {~operands[0].most, ~operands[0].least};
      case Op::select:
        return operands[1].with(operands[2]);
      case Op::call:
        // The -1 rules out an unsigned type, whose upper half `abs` would negate.
        return node.name == "abs" ? Values{-1, std::max(operands[0].most, -operands[0].least)} : Values{};
      default:
        return operands.size() == 2 ? of_arithmetic(node.op, operands[0], operands[1]) : Values{};
    }
  }

  std::vector<Values> locals_;
};

void narrow(Expr& node, Type type) {
  if (size_of(node.type) > size_of(type)) node.type = type;
  for (Expr& operand : node.operands) narrow(operand, type);
}

}  // namespace

Program with_narrow_integers(Program program) {
  for (Statement& statement : program.statements) {
    const auto is_wide = [&](const Access& access) { return size_of(program.variables[access.variable].type) > 2; };
    if (std::ranges::any_of(statement.accesses, is_wide)) continue;
    const Values all = RangeAnalysis(statement).all;
    const Type type = all.fits(Type::i16) ? Type::i16 : Type::u16;
    if (!all.fits(type)) continue;
    for (Type& local : statement.locals) local = size_of(local) > size_of(type) ? type : local;
    for (Assignment& assignment : statement.body) {
      narrow(assignment.value, type);
      if (assignment.guard) narrow(*assignment.guard, type);
    }
  }
  return program;
}

}  // namespace loopcast::tiling

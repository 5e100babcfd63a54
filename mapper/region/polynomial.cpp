#include "mapper/region/polynomial.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"
#include "mapper/region/address.hpp"

namespace loopcast::control {

using Op = Expr::Op;

bool may_wrap(const Expr& expr) {
  const bool is_narrow = expr.type == Type::u32 || size_of(expr.type) < size_of(Type::i32);
  return is_narrow || (expr.op == Expr::Op::cast && size_of(expr.type) < size_of(expr.operands[0].type)) ||
         std::ranges::any_of(expr.operands, may_wrap);
}

void add_multiple(Polynomial& total, const Polynomial& part, const Monomial& factors, std::int64_t coefficient) {
  for (const auto& [own, times] : part) {
    Monomial joined;
    std::ranges::merge(own, factors, std::back_inserter(joined));
    const auto addend = static_cast<std::uint64_t>(times) * static_cast<std::uint64_t>(coefficient);
    std::int64_t& sum = total[joined];
    sum = static_cast<std::int64_t>(sum + addend);
    if (sum == 0) total.erase(joined);
  }
}

Polynomial Algebra::expand(const Expr& expr) {
  constexpr std::size_t most_terms = 256;
  const std::vector<Expr>& parts = expr.operands;
  if (expr.op == Op::constant) return is_false(expr) ? Polynomial{} : Polynomial{{{}, expr.value.integer}};
  if (expr.op == Op::cast && !is_floating(parts[0].type) && size_of(expr.type) >= 4) return expand(parts[0]);
  Polynomial result;
  if (expr.op == Op::add || expr.op == Op::subtract || expr.op == Op::negate) {
    if (parts.size() == 2) result = expand(parts[0]);
    add_multiple(result, expand(parts.back()), {}, expr.op == Op::add ? 1 : -1);
    return result;
  }
  if (expr.op == Op::shift_left && parts[1].op == Op::constant &&
      static_cast<std::uint64_t>(parts[1].value.integer) < 32) {
    add_multiple(result, expand(parts[0]), {}, std::int64_t{1} << parts[1].value.integer);
    return result;
  }
  if (expr.op == Op::multiply) {
    const Polynomial left = expand(parts[0]);
    for (const auto& [factors, coefficient] : expand(parts[1])) add_multiple(result, left, factors, coefficient);
    if (result.size() <= most_terms) return result;
  }
  const auto known = std::ranges::find_if(factors_, [&](const Expr& each) { return same(each, expr); });
  const int number = static_cast<int>(known - factors_.begin());
  if (known == factors_.end()) factors_.push_back(expr);
  return {{{number}, 1}};
}

Expr Algebra::expression(const Polynomial& polynomial) const {
  Expr total = number(Type::i64, 0);
  for (const auto& [factors, coefficient] : polynomial) {
    Expr term = number(Type::i64, coefficient);
    for (const int each : factors) term = product(std::move(term), convert(factors_[each], Type::i64));
    total = sum(std::move(total), std::move(term));
  }
  return total;
}

Polynomial quotient(Polynomial dividend, const Polynomial& divisor) {
  const auto degree = [](const auto& term) { return std::pair(term.first.size(), term.first); };
  const auto [highest, leading] = *std::ranges::max_element(divisor, {}, degree);
  Polynomial result;
  while (!dividend.empty()) {
    const auto [factors, coefficient] = *std::ranges::max_element(dividend, {}, degree);
    const bool is_constant = factors.empty() && highest.empty() && leading > 0;
    if (is_constant || (std::ranges::includes(factors, highest) && leading != -1 && coefficient % leading == 0)) {
      Monomial rest;
      std::ranges::set_difference(factors, highest, std::back_inserter(rest));
      // `a[8 * i + j - 1]` is more likely the j - 1 of row i than an element of the row before.
      const std::int64_t times =
          is_constant ? floor_div(coefficient + (coefficient < 0 ? leading / 2 : 0), leading) : coefficient / leading;
      add_multiple(result, {{rest, 1}}, {}, times);
      add_multiple(dividend, divisor, rest, -times);
    }
    dividend.erase(factors);
  }
  return result;
}

}  // namespace loopcast::control

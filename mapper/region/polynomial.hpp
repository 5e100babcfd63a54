#pragma once

// Integer expressions as sums of products, so that a flat subscript can be divided by the length of a row.

#include <cstdint>
#include <map>
#include <vector>

#include "mapper/ir/program.hpp"

namespace loopcast::control {

/// The numbers of its factors, sorted.
using Monomial = std::vector<int>;
/// It has no coefficients of zero.
using Polynomial = std::map<Monomial, std::int64_t>;

/// Keeps the factors, which are all parts of expressions that are no sums or products.
class Algebra {
 public:
  /// As if no integer wrapped around.
  Polynomial expand(const Expr& expr);
  /// In signed 64-bit arithmetic.
  [[nodiscard]] Expr expression(const Polynomial& polynomial) const;
  [[nodiscard]] const Expr& factor(int number) const { return factors_[number]; }

 private:
  std::vector<Expr> factors_;
};

/// Whether C defines an overflow of a part of it, so that it may differ from its polynomial.
bool may_wrap(const Expr& expr);

void add_multiple(Polynomial& total, const Polynomial& part, const Monomial& factors, std::int64_t coefficient);

/// The q for which `dividend - q * divisor` has no multiple of the divisor's highest term. A constant is rounded down.
Polynomial quotient(Polynomial dividend, const Polynomial& divisor);

}  // namespace loopcast::control

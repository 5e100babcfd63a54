#pragma once

// Reads C's integer expressions as isl's piecewise quasi-affine functions.
//
// isl's integers are unbounded and C's are not. The two agree modulo 2^width under +, - and *, so a value need lie in
// the range of its type only where it is compared, divided or widened. There the reader records a hazard: the points
// at which it does not. Each call of the nest tests the hazards at its own sizes.

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "mapper/frontend/outline.hpp"

namespace loopcast::frontend {

/// Positions in the signature, and of the derived sizes and the switches after it.
using Positions = std::set<int>;
/// The integers that an analysis takes as constants, by position.
using KnownArguments = std::map<int, std::int64_t>;

/// Whether this is a derived size for which C defines no value.
bool is_undefined(const Outline& outline, int position, std::int64_t value);

/// Replaces the known arguments by their values, where they have one.
Expr with_arguments(const Outline& outline, const Expr& expr, const KnownArguments& known);

/// Thrown for an expression that isl cannot represent.
struct NotAffine {
  std::string cause;
  Positions cure{};  ///< the arguments whose values would make it affine, if any would
};

/// Points at which an analysis does not hold.
struct Hazard {
  isl::set points;
  Positions cure{};                ///< the arguments with whose values to analyse again; none if the nest is at fault
  std::string refusal{};           ///< if the nest is at fault
  bool is_only_intricate = false;  ///< C defines the value there, but it is not affine
};

/// `times`, multiplied by each factor. A factor is an affine function of the sizes alone, known by its number.
struct Product {
  std::multiset<int> factors;
  isl::pw_aff times;
};

/// The value of an integer expression: an affine part, and products such as the `i * ld` of a flat subscript.
struct Index {
  isl::pw_aff affine;
  std::vector<Product> products{};
  bool is_in_range = false;  ///< of its type, for sure
};

/// Each function takes the points at which C evaluates the expression: a set with one dimension for each open loop.
class AffineReader {
 public:
  AffineReader(isl::ctx context, const Outline& outline, const KnownArguments& known);

  /// The parameter space of all results: the integer arguments that are not known.
  [[nodiscard]] const isl::space& sizes() const { return sizes_; }
  [[nodiscard]] const std::vector<int>& size_positions() const { return size_positions_; }
  /// The sizes that some result depends on.
  [[nodiscard]] const Positions& used() const { return used_; }
  /// With every integer known there is no fallback left, so wrap-around is modelled and not assumed away.
  [[nodiscard]] bool is_exact() const { return size_positions_.empty(); }
  [[nodiscard]] Positions all_sizes() const { return {size_positions_.begin(), size_positions_.end()}; }

  /// As a subscript, it may keep its products.
  Index subscript(const Expr& expr, const isl::set& points);
  /// Equal to the expression modulo 2^width.
  isl::pw_aff congruent(const Expr& expr, const isl::set& points);
  isl::pw_aff value(const Expr& expr, const isl::set& points);
  /// The points at which the expression is not zero.
  isl::set holds(const Expr& expr, const isl::set& points);
  /// The same, or nothing, and no hazard either, if it is not affine.
  std::optional<isl::set> try_holds(const Expr& expr, const isl::set& points);

  /// Gives the `index` of a loop its meaning.
  void define(int loop, const Index& counter) {
    counters_[loop] = [counter] { return counter; };
  }
  /// The same for a meaning that is costly and seldom needed.
  void define_lazily(int loop, const std::function<isl::pw_aff()>& counter) {
    counters_[loop] = [counter] { return Index{counter()}; };
  }
  /// A factor's value, on the parameter space.
  [[nodiscard]] const isl::pw_aff& factor(int number) const { return factors_[number]; }
  [[nodiscard]] const std::vector<isl::pw_aff>& factors() const { return factors_; }
  [[nodiscard]] Positions sizes_in(const isl::pw_aff& function) const;
  [[nodiscard]] Positions sizes_in(const std::vector<Product>& products) const;

  /// The points at which a value is outside the range of a type.
  static isl::set outside(const isl::pw_aff& value, Type type, const isl::set& points);

  std::vector<Hazard> hazards;
  bool has_narrow_products = false;  ///< a flat subscript is computed in 32 unsigned bits, so it wraps in a long array
  SourcePlace place;                 ///< for the refusals of new hazards
  bool is_under_data = false;        ///< a condition on data may keep C from evaluating what is read

 private:
  [[nodiscard]] Expr checked(const Expr& expr) const;
  Index read(const Expr& expr, const isl::set& points);
  Index read_size(int position, const isl::set& points);
  Index read_operation(const Expr& expr, const isl::set& points);
  isl::pw_aff exact(const Expr& expr, const isl::set& points);
  isl::pw_aff plain(const Index& index) const;
  isl::pw_aff in_range(const Index& index, Type type, const isl::set& points);
  isl::set truth(const Expr& expr, const isl::set& points);
  Index cast(const Expr& expr, const isl::set& points);
  Index multiply(const Expr& expr, const isl::set& points);
  Index divide(const Expr& expr, const isl::set& points);
  Index wrap_around(const Expr& expr, const isl::set& points);
  Index bitwise(const Expr& expr, const isl::set& points);
  Product as_product(const isl::pw_aff& function);
  [[noreturn]] void not_affine(const std::string& cause, const Expr& culprit) const;

  const Outline& outline_;
  const KnownArguments& known_;
  isl::space sizes_;
  std::vector<int> size_positions_;
  Positions used_;
  std::map<int, std::function<Index()>> counters_;
  std::vector<isl::pw_aff> factors_;
};

bool has_counters(const isl::pw_aff& function);

/// The constant function on the space of the points.
isl::pw_aff constant_on(const isl::set& points, const isl::val& value);
isl::pw_aff constant_on(const isl::set& points, long value);

}  // namespace loopcast::frontend

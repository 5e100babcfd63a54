#pragma once

// The integer programme for one row. Each member function adds one condition of the paper.
//
// The unknowns are the coefficients of t(J) = tau . J + b . N + a for each statement, and of
// d(F) = eta . F + z . N + y for each array. Among answers of equal cost it prefers small coefficients, loops in
// their own direction, and outer loops and dimensions.

#include <optional>
#include <vector>

#include "mapper/dependences/generators.hpp"
#include "mapper/ilp/integer_program.hpp"
#include "mapper/ilp/mapping.hpp"

namespace loopcast {

/// The weights of the three parts of an access's misalignment.
struct AlignmentWeights {
  double counters = 1;  ///< F: the distance grows with the counters
  double sizes = 1;     ///< G: it grows with the sizes
  double constant = 1;  ///< f: it is fixed
};

class RowProblem {
 public:
  /// A row for these statements, in which all others get zero. An allocation row places the arrays too.
  RowProblem(const Program& program, const std::vector<int>& statements, bool is_allocation);

  /// The vertex conditions: the dependence does not go backward. Its distances are slacks, for time locality.
  void require_forward(const DependencePolyhedron& dependence, double weight);
  /// The row grows along the dependence by at least as much as `other` changes, in either direction.
  void require_to_outrun(const DependencePolyhedron& dependence, const Row& other);
  /// Time locality of an in-dependence, which may go either way.
  void prefer_close(const DependencePolyhedron& dependence, double weight);
  /// The operation should run where the element is. An array is not placed by a subscript that is not affine.
  void prefer_aligned(AccessId access, const Subscripts& subscripts, const AlignmentWeights& weights);
  /// Space locality (Theorem 1): the row should not change along these directions.
  void prefer_constant_along(int statement, const Matrix& directions, double weight);

  /// The rank condition (Proposition 1): |tau . s| >= 1 for some s of this basis, which the solver picks.
  void require_rank(int statement, const Matrix& basis);
  /// The same for a given s and sign, which needs no branching.
  void require_growth(int statement, const Vector& direction);
  /// The array is placed by at most one index, among `dimensions`. With `must_spread`, by exactly one: the rank
  /// condition on arrays.
  void limit_array(int variable, const std::vector<int>& dimensions, bool must_spread);

  void fix_coefficient(int statement, int loop, std::int64_t least, std::int64_t most);
  void fix_statement(int statement, const Affine& function);
  void fix_array(int variable, const Affine& function);
  /// Two statements with the same loops get the same function. It must come before other conditions on them.
  void keep_together(int first, int second);
  /// All statements have one coefficient for the loop at this depth, and none for the sizes.
  void share_coefficient(int loop);

  [[nodiscard]] std::optional<Row> solve() const;

 private:
  /// The unknowns of one function.
  struct Unknowns {
    std::vector<int> linear{};
    std::vector<int> sizes{};
    int constant = -1;
  };

  Unknowns add_function(const std::vector<int>& directions);
  void fix_function(const Unknowns& unknowns, const Affine& function);
  [[nodiscard]] Form distance(const DependencePolyhedron& dependence, const Generator& generator) const;
  [[nodiscard]] Form along(int statement, const Vector& direction) const;

  const Program& program_;
  IntegerProgram problem_;
  std::vector<std::optional<Unknowns>> statements_;
  std::vector<Unknowns> arrays_;
};

}  // namespace loopcast

#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <utility>
#include <vector>

namespace loopcast {

/// A linear form: the coefficient of each unknown that it uses.
using Form = std::map<int, std::int64_t>;

/// Integer unknowns, linear constraints, and a weighted sum of slack variables to minimise.
class IntegerProgram {
 public:
  /// A new unknown with least <= x <= most. Branching takes the unknowns in the order of their creation.
  int add_unknown(std::int64_t least, std::int64_t most);
  void restrict_unknown(int unknown, std::int64_t least, std::int64_t most);

  void require_at_least(Form form, std::int64_t least);
  void require_equal(const Form& form, std::int64_t value);

  /// Adds weight * form to the objective.
  void add_cost(const Form& form, double weight);
  /// Adds weight * |form| to the objective, through a slack variable.
  void add_slack(Form form, double weight);

  /// The best values found within a fixed amount of work, or nothing if there are none. lp_solve computes in
  /// floating point, so its answer is rounded and then checked exactly.
  [[nodiscard]] std::optional<std::vector<std::int64_t>> solve() const;

 private:
  [[nodiscard]] bool holds_at(const std::vector<std::int64_t>& values) const;

  std::vector<std::pair<std::int64_t, std::int64_t>> bounds_;
  std::vector<double> costs_;
  std::map<Form, std::int64_t> at_least_;
  std::map<Form, double> slacks_;
};

}  // namespace loopcast

#include "mapper/ilp/row_problem.hpp"

#include <algorithm>
#include <cstdlib>

namespace loopcast {
namespace {

constexpr std::int64_t largest_coefficient = 16;
constexpr std::int64_t largest_constant = 1 << 20;
/// The cost of a coefficient of 1: far below every weight, so that it only breaks ties.
constexpr double tie_cost = 1e-3;

void add_terms(Form& form, const std::vector<int>& unknowns, std::int64_t factor, const Vector& coefficients) {
  for (std::size_t k = 0; k < unknowns.size(); ++k) form[unknowns[k]] += factor * coefficients[k];
}

}  // namespace

RowProblem::RowProblem(const Program& program, const std::vector<int>& statements, bool is_allocation)
    : program_(program), statements_(program.statements.size()) {
  if (is_allocation) {
    for (const Variable& variable : program.variables) arrays_.push_back(add_function(std::vector(variable.rank, 1)));
  }
  for (const int statement : statements) {
    std::vector<int> directions;
    for (const Loop& loop : program.statements[statement].loops) directions.push_back(loop.direction);
    statements_[statement] = add_function(directions);
  }
}

RowProblem::Unknowns RowProblem::add_function(const std::vector<int>& directions) {
  const auto add = [&](std::int64_t largest, double cost) {
    const int unknown = problem_.add_unknown(-largest, largest);
    problem_.add_slack({{unknown, 1}}, cost * tie_cost);
    return unknown;
  };
  Unknowns function;
  for (std::size_t k = 0; k < directions.size(); ++k) {
    function.linear.push_back(add(largest_coefficient, 4 + (0.25 * static_cast<double>(k))));
    problem_.add_cost({{function.linear.back(), -directions[k]}}, tie_cost);
  }
  for (std::size_t k = 0; k < program_.sizes.size(); ++k) function.sizes.push_back(add(largest_coefficient, 2));
  function.constant = add(largest_constant, 0.1);
  return function;
}

Form RowProblem::distance(const DependencePolyhedron& dependence, const Generator& generator) const {
  Form form;
  const auto add = [&](int statement, std::int64_t sign, const Vector& point) {
    const Unknowns& function = statements_[statement].value();
    add_terms(form, function.linear, sign, point);
    add_terms(form, function.sizes, sign, generator.sizes);
    form[function.constant] += sign * generator.scale;
  };
  add(dependence.sink, 1, generator.sink);
  add(dependence.source, -1, generator.source);
  return form;
}

Form RowProblem::along(int statement, const Vector& direction) const {
  Form form;
  add_terms(form, statements_[statement].value().linear, 1, direction);
  return form;
}

void RowProblem::require_forward(const DependencePolyhedron& dependence, double weight) {
  for (const Generator& generator : dependence.generators) {
    const Form form = distance(dependence, generator);
    problem_.require_at_least(form, 0);
    problem_.add_cost(form, weight);
  }
}

void RowProblem::require_to_outrun(const DependencePolyhedron& dependence, const Row& other) {
  for (const Generator& generator : dependence.generators) {
    const std::int64_t change =
        generator.distance(other.statements[dependence.source], other.statements[dependence.sink]);
    problem_.require_at_least(distance(dependence, generator), std::abs(change));
  }
}

void RowProblem::prefer_close(const DependencePolyhedron& dependence, double weight) {
  for (const Generator& generator : dependence.generators) problem_.add_slack(distance(dependence, generator), weight);
}

void RowProblem::prefer_aligned(AccessId access, const Subscripts& subscripts, const AlignmentWeights& weights) {
  const Unknowns& operation = statements_[access.statement].value();
  const Unknowns& array = arrays_[access_of(program_, access).variable];
  // Each coefficient of t(J) - d(F(J)) is a slack. `pick` takes that coefficient from a subscript.
  const auto add = [&](Form form, double weight, const auto& pick) {
    for (std::size_t d = 0; d < subscripts.size(); ++d) {
      if (subscripts[d]) form[array.linear[d]] -= pick(*subscripts[d]);
    }
    problem_.add_slack(std::move(form), weight);
  };
  for (std::size_t k = 0; k < operation.linear.size(); ++k) {
    add({{operation.linear[k], 1}}, weights.counters, [&](const Affine& subscript) { return subscript.linear[k]; });
  }
  for (std::size_t k = 0; k < operation.sizes.size(); ++k) {
    add({{operation.sizes[k], 1}, {array.sizes[k], -1}}, weights.sizes,
        [&](const Affine& subscript) { return subscript.sizes[k]; });
  }
  add({{operation.constant, 1}, {array.constant, -1}}, weights.constant,
      [](const Affine& subscript) { return subscript.constant; });
  for (std::size_t d = 0; d < subscripts.size(); ++d) {
    if (!subscripts[d]) problem_.add_slack({{array.linear[d], 1}}, weights.counters);
  }
}

void RowProblem::prefer_constant_along(int statement, const Matrix& directions, double weight) {
  for (const Vector& direction : directions) problem_.add_slack(along(statement, direction), weight);
}

void RowProblem::require_rank(int statement, const Matrix& basis) {
  Form chosen;
  for (const Vector& direction : basis) {
    std::int64_t reach = 1;
    for (const std::int64_t entry : direction) reach += largest_coefficient * std::abs(entry);
    for (const int sign : {1, -1}) {
      // sign * tau . s >= 1 if this choice is made, and nothing otherwise.
      const int choice = problem_.add_unknown(0, 1);
      Form form = along(statement, add_multiple(Vector(direction.size()), sign, direction));
      form[choice] = -reach;
      problem_.require_at_least(form, 1 - reach);
      chosen[choice] = 1;
    }
  }
  problem_.require_equal(chosen, 1);
}

void RowProblem::require_growth(int statement, const Vector& direction) {
  problem_.require_at_least(along(statement, direction), 1);
}

void RowProblem::limit_array(int variable, const std::vector<int>& dimensions, bool must_spread) {
  const std::vector<int>& coefficients = arrays_[variable].linear;
  Form minus_count;
  for (int d = 0; d < std::ssize(coefficients); ++d) {
    problem_.restrict_unknown(coefficients[d], 0, std::ranges::count(dimensions, d));
    minus_count[coefficients[d]] = -1;
  }
  problem_.require_at_least(minus_count, -1);
  if (must_spread) problem_.require_equal(minus_count, -1);
}

void RowProblem::fix_coefficient(int statement, int loop, std::int64_t least, std::int64_t most) {
  problem_.restrict_unknown(statements_[statement].value().linear[loop], least, most);
}

void RowProblem::fix_statement(int statement, const Affine& function) {
  fix_function(statements_[statement].value(), function);
}

void RowProblem::fix_array(int variable, const Affine& function) {
  fix_function(arrays_[variable], function);
}

void RowProblem::fix_function(const Unknowns& unknowns, const Affine& function) {
  const auto fix = [&](int unknown, std::int64_t value) { problem_.restrict_unknown(unknown, value, value); };
  for (std::size_t k = 0; k < unknowns.linear.size(); ++k) fix(unknowns.linear[k], function.linear[k]);
  for (std::size_t k = 0; k < unknowns.sizes.size(); ++k) fix(unknowns.sizes[k], function.sizes[k]);
  fix(unknowns.constant, function.constant);
}

void RowProblem::keep_together(int first, int second) {
  statements_[second] = statements_[first];
}

void RowProblem::share_coefficient(int loop) {
  const int shared = problem_.add_unknown(-largest_coefficient, largest_coefficient);
  for (const std::optional<Unknowns>& function : statements_) {
    if (!function) continue;
    problem_.require_equal({{function->linear[loop], 1}, {shared, -1}}, 0);
    for (const int unknown : function->sizes) problem_.restrict_unknown(unknown, 0, 0);
  }
}

std::optional<Row> RowProblem::solve() const {
  const std::optional<Vector> values = problem_.solve();
  if (!values) return std::nullopt;
  const auto read = [&](const Unknowns& unknowns) {
    Affine function{.constant = (*values)[unknowns.constant]};
    for (const int unknown : unknowns.linear) function.linear.push_back((*values)[unknown]);
    for (const int unknown : unknowns.sizes) function.sizes.push_back((*values)[unknown]);
    return function;
  };
  Row row;
  for (std::size_t s = 0; s < statements_.size(); ++s) {
    row.statements.push_back(statements_[s] ? read(*statements_[s])
                                            : Affine::zero(program_.statements[s].loops.size(), program_.sizes.size()));
  }
  for (const Unknowns& array : arrays_) row.arrays.push_back(read(array));
  return row;
}

}  // namespace loopcast

#include "mapper/ilp/integer_program.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "mapper/ilp/perturbations.hpp"
#include "support/budget.hpp"

// Last, because it defines macros such as REAL, LE and EQ.
#include <lpsolve/lp_lib.h>

namespace loopcast {
namespace {

/// Simplex iterations for one programme. Once there is an answer, the rest would mostly go into proving it the best.
constexpr std::uint64_t most_iterations = 30'000;
constexpr std::uint64_t most_iterations_with_answer = 8'000;
/// Nor may one programme take more work than this, so that a large one leaves some for the others.
constexpr std::uint64_t most_work = 3'000'000;
/// An iteration takes about as long as one of isl's operations for each so many rows and columns.
constexpr int lines_for_an_operation = 8;

/// Branch and bound can dive on for ever without a simplex iteration, and takes memory at each level.
constexpr int most_depth = 2000;

std::uint64_t work_of(lprec* problem) {
  return std::max(get_total_iter(problem), get_total_nodes(problem));
}

int is_out_of_work(lprec* problem, void* iterations) {
  const std::uint64_t most = *static_cast<std::uint64_t*>(iterations);
  const std::uint64_t limit = get_solutioncount(problem) > 0 ? std::min(most, most_iterations_with_answer) : most;
  return work_of(problem) > limit ? TRUE : FALSE;
}

Form negated(Form form) {
  for (auto& term : form) term.second = -term.second;
  return form;
}

void drop_zeros(Form& form) {
  std::erase_if(form, [](const auto& term) { return term.second == 0; });
}

void add_row(lprec* problem, const Form& form, int relation, double bound) {
  std::vector<int> columns;
  std::vector<double> coefficients;
  for (const auto& [unknown, coefficient] : form) {
    columns.push_back(unknown + 1);
    coefficients.push_back(static_cast<double>(coefficient));
  }
  add_constraintex(problem, static_cast<int>(columns.size()), coefficients.data(), columns.data(), relation, bound);
}

}  // namespace

int IntegerProgram::add_unknown(std::int64_t least, std::int64_t most) {
  bounds_.emplace_back(least, most);
  costs_.push_back(0);
  return static_cast<int>(bounds_.size()) - 1;
}

void IntegerProgram::restrict_unknown(int unknown, std::int64_t least, std::int64_t most) {
  bounds_[unknown] = {least, most};
}

void IntegerProgram::require_at_least(Form form, std::int64_t least) {
  drop_zeros(form);
  std::int64_t& bound = at_least_.try_emplace(std::move(form), least).first->second;
  bound = std::max(bound, least);
}

void IntegerProgram::require_equal(const Form& form, std::int64_t value) {
  require_at_least(form, value);
  require_at_least(negated(form), -value);
}

void IntegerProgram::add_cost(const Form& form, double weight) {
  for (const auto& [unknown, coefficient] : form) costs_[unknown] += weight * static_cast<double>(coefficient);
}

void IntegerProgram::add_slack(Form form, double weight) {
  drop_zeros(form);
  if (form.empty() || weight == 0) return;
  slacks_[form.begin()->second < 0 ? negated(form) : form] += weight;
}

bool IntegerProgram::holds_at(const std::vector<std::int64_t>& values) const {
  for (std::size_t k = 0; k < values.size(); ++k) {
    if (values[k] < bounds_[k].first || values[k] > bounds_[k].second) return false;
  }
  return std::ranges::all_of(at_least_, [&](const auto& constraint) {
    std::int64_t sum = 0;
    for (const auto& [unknown, coefficient] : constraint.first) sum += coefficient * values[unknown];
    return sum >= constraint.second;
  });
}

std::optional<std::vector<std::int64_t>> IntegerProgram::solve() const {
  const auto unknowns = static_cast<int>(bounds_.size());
  const int columns = unknowns + (2 * static_cast<int>(slacks_.size()));
  const std::uint64_t price = 1 + ((columns + slacks_.size() + at_least_.size()) / lines_for_an_operation);
  std::uint64_t iterations = std::min(most_iterations, Budget::grant(most_work) / price);
  if (iterations == 0) return std::nullopt;
  const std::unique_ptr<lprec, void (*)(lprec*)> owner(make_lp(0, columns), delete_lp);
  lprec* problem = owner.get();
  if (problem == nullptr) throw std::bad_alloc();
  set_verbose(problem, NEUTRAL);
  put_abortfunc(problem, is_out_of_work, &iterations);
  const OwnPerturbations perturbations;

  // A slack is the sum of two non-negative parts whose difference is its form.
  std::vector<double> objective{0};
  objective.insert(objective.end(), costs_.begin(), costs_.end());
  for (const auto& slack : slacks_) objective.insert(objective.end(), 2, slack.second);
  set_add_rowmode(problem, TRUE);
  set_obj_fn(problem, objective.data());
  int next = unknowns;
  for (const auto& slack : slacks_) {
    Form balance = slack.first;
    balance[next++] = -1;
    balance[next++] = 1;
    add_row(problem, balance, EQ, 0);
  }
  for (const auto& [form, least] : at_least_) {
    if (!form.empty()) add_row(problem, form, GE, static_cast<double>(least));
  }
  set_add_rowmode(problem, FALSE);
  for (int k = 0; k < unknowns; ++k) {
    set_bounds(problem, k + 1, static_cast<double>(bounds_[k].first), static_cast<double>(bounds_[k].second));
    set_int(problem, k + 1, TRUE);
  }
  set_bb_depthlimit(problem, most_depth);

  const int outcome = ::solve(problem);
  Budget::charge(work_of(problem) * price);
  double* answer = nullptr;
  const bool has_answer = outcome == OPTIMAL || outcome == SUBOPTIMAL || outcome == PRESOLVED;
  if (!has_answer || get_ptr_variables(problem, &answer) == FALSE) return std::nullopt;
  std::vector<std::int64_t> values(unknowns);
  for (int k = 0; k < unknowns; ++k) values[k] = std::llround(answer[k]);
  if (!holds_at(values)) return std::nullopt;
  return values;
}

}  // namespace loopcast

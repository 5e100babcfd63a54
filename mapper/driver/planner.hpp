#pragma once

// Hysteresis around `make_plan`, for a program that is called many times.

#include "mapper/driver/pipeline.hpp"

namespace loopcast {

/// Candidates are compared for the first call of a class of sizes. Later calls keep its plan, unless their work or the
/// distributions of their arrays speak for another, or measurement asks for one.
///
/// It does not communicate: equal calls in equal order give equal choices on every rank.
class Planner {
 public:
  Planner(std::shared_ptr<const Program> program, int ranks, Settings settings)
      : stages_(std::move(program), ranks, std::move(settings)) {}

  Choice choose(const Sizes& sizes, const InputDistributions& given = {}, const Variant& variant = {});

  /// Whether a call may need the values that a variable has beforehand.
  bool needs_values(const Choice& choice, int variable) {
    return stages_.needs_values(*choice.best().plan->analysis, choice.workload, variable);
  }

 private:
  /// The last comparison of candidates in a class of sizes.
  struct Verdict {
    Choice choice;  ///< without costs
    /// By candidate and doublings; null if there is none.
    std::map<std::pair<int, int>, std::shared_ptr<const Plan>> stretched{};
  };

  /// The earlier choice at these sizes, if it still stands.
  std::optional<Choice> upheld(const Choice& last, const Sizes& sizes, const InputDistributions& inputs,
                               const Variant& variant);
  void impose(const Variant& variant, Choice& choice, Verdict& verdict);

  Stages stages_;
  std::map<SizeClass, Verdict> verdicts_;
};

}  // namespace loopcast

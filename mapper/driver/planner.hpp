#pragma once

// The mapper's driver: from a program and its sizes to the plan that runs.

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "mapper/candidates/candidates.hpp"
#include "mapper/candidates/choice.hpp"

namespace loopcast {

/// Plans the calls of one program. It does not communicate: equal calls in equal order give equal choices on every
/// rank.
///
/// Sizes within a factor of two form a class. Candidates are compared for the first call of a class, and later calls
/// keep its plan, unless their work or the distributions of their arrays speak for another.
class Planner {
 public:
  Planner(std::shared_ptr<const Program> program, int ranks, Settings settings);

  Choice choose(const Sizes& sizes, const InputDistributions& inputs = {}, const Variant& variant = {});

  /// Whether a call may need the values that a variable has beforehand.
  bool needs_values(const Choice& choice, int variable);

 private:
  /// The program in one of its prepared forms, and what has been found out about it.
  struct Version {
    std::shared_ptr<const Analysis> analysis;
    std::optional<std::vector<Conflict>> conflicts{};             ///< absent if they passed the budget
    std::map<Vector, std::shared_ptr<const Plan>> on_one_rank{};  ///< by class of sizes
    std::map<int, std::optional<isl::set>> overwritten{};         ///< by variable; absent if an old value may be read
  };

  /// The last comparison of candidates in a class of sizes.
  struct Verdict {
    Version* version;
    Choice choice;  ///< without costs
    std::map<std::pair<int, int>, std::shared_ptr<const Plan>>
        stretched{};  ///< by candidate and doublings; null if none
  };

  Version& version(bool is_expanded);
  const Candidates& candidates_for(const Version& version, const WorkEstimate& workload,
                                   const InputDistributions& inputs);
  Choice list_candidates(Version& version, const Sizes& sizes, const InputDistributions& inputs);
  /// Throws `Unplannable`, or isl's exception past the budget.
  void check(const std::shared_ptr<const Plan>& plan, const Version& version);
  void pick_winner(Choice& choice, const Version& version, const Plan* incumbent);
  std::pair<Version*, Choice> compare(const Sizes& sizes, const InputDistributions& inputs, const Plan* incumbent);
  [[nodiscard]] bool fits(const Candidate& candidate) const;
  void impose(const Variant& variant, Choice& choice, Verdict& verdict);

  std::shared_ptr<const Program> program_;
  int ranks_;
  Settings settings_;
  std::map<bool, Version> versions_;
  std::vector<Dependence> dependences_;
  std::map<Vector, Candidates> by_size_class_;
  std::map<Vector, Verdict> verdicts_;
  std::set<std::shared_ptr<const Plan>> checked_;
};

}  // namespace loopcast

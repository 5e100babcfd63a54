#pragma once

// The stages of planning for one program on one job. Each is a pure function, and this remembers their results.

#include "mapper/candidates/candidates.hpp"
#include "mapper/candidates/choice.hpp"
#include "mapper/candidates/staying.hpp"

namespace loopcast {

/// Calls whose sizes are within a factor of two, and whose views have the same grids, share their candidates, and so
/// their machine code. Counts of time steps matter less.
using SizeClass = Vector;
SizeClass size_class(const Program& program, const WorkEstimate& workload, const InputDistributions& inputs);

/// A table by class is emptied at this count.
constexpr std::size_t most_size_classes = 16;

class Stages {
 public:
  Stages(std::shared_ptr<const Program> program, int ranks, Settings settings)
      : program_(std::move(program)), ranks_(ranks), settings_(std::move(settings)) {}

  [[nodiscard]] const Program& source() const { return *program_; }
  [[nodiscard]] int ranks() const { return ranks_; }
  [[nodiscard]] const Settings& settings() const { return settings_; }

  /// Program -> Program without false dependences, and its conflicts.
  const std::shared_ptr<const Analysis>& analysis(bool expands_temporaries);
  const std::shared_ptr<const Plan>& plan_on_one_rank(const std::shared_ptr<const Analysis>& analysis,
                                                      const WorkEstimate& workload);
  /// Program -> Mapping -> Schedule -> LoweredPlan, for each candidate. The first call of a class gives the sizes.
  const Candidates& candidates(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload,
                               const InputDistributions& inputs);
  /// The same for the candidate that follows the arguments' layouts. Null if there is none.
  const std::shared_ptr<const Plan>& staying(const std::shared_ptr<const Analysis>& analysis,
                                             const WorkEstimate& workload, const LayoutKind& kind);
  /// Throws `Unplannable`, or isl's exception past the budget.
  void verify(const Candidate& candidate, const WorkEstimate& workload);
  /// Whether a call may need the values that a variable has beforehand.
  bool needs_values(const Analysis& analysis, const WorkEstimate& workload, int variable);

 private:
  std::shared_ptr<const Program> program_;
  int ranks_;
  Settings settings_;

  std::map<bool, std::shared_ptr<const Analysis>> analyses_;
  std::map<std::pair<const Analysis*, SizeClass>, std::shared_ptr<const Plan>> on_one_rank_;
  std::map<std::pair<const Analysis*, SizeClass>, Candidates> candidates_;
  std::map<std::tuple<const Analysis*, SizeClass, LayoutKind>, std::shared_ptr<const Plan>> staying_;
  std::set<std::shared_ptr<const Plan>> verified_;
  std::map<std::pair<const Analysis*, int>, std::optional<isl::set>> overwritten_;
};

}  // namespace loopcast

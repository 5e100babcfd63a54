#pragma once

// The plans that could run one call, with their costs, and the one that does.

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "mapper/cost/cost.hpp"

namespace loopcast {

/// Where a call's arrays are now, by position in the signature. The lists may be empty.
struct InputDistributions {
  std::vector<std::optional<Distribution>> current{};
  std::vector<bool> returns_home{};  ///< it must be moved back if it is written
  std::vector<bool> is_shared{};     ///< another nest has just used it, and so is likely to want it back
  bool keeps_order = false;          ///< the application has spread some array, and so has ordered the ranks

  /// Null if it is not known.
  [[nodiscard]] const Distribution* of(const Variable& variable) const;
};

struct Candidate {
  std::shared_ptr<const Plan> plan;
  Placement placement{};
  Cost cost{};                ///< without ranks until it has been estimated
  double moving_seconds = 0;  ///< to bring the arguments into its layouts, and back
  double own_seconds = 0;     ///< that it would take on arguments in its own layouts

  [[nodiscard]] double seconds() const { return cost.seconds + moving_seconds; }
  [[nodiscard]] double peak_bytes() const { return cost.most(&Cost::Rank::peak_bytes); }
};

struct Choice {
  WorkEstimate workload;
  int ranks = 1;
  Machine machine{};
  std::vector<Candidate> candidates{};
  int winner = 0;  ///< its plan has been checked, and its cost estimated
  std::vector<std::string> notes{};
  InputDistributions inputs{};
  std::vector<Alternative> alternatives{};  ///< the fastest first
  int original = 0;                         ///< the winner, or the candidate that it is a stretched form of
  int doublings = 0;                        ///< of that form
  std::string reason{};                     ///< why it won, in a few words
  std::vector<bool> needs_values{};         ///< by variable; of one that has a distribution
  int staying = -1;                         ///< the candidate that was made for the arguments' layouts, if any
  double ideal_share = 1;                   ///< the least `own_seconds` of a candidate, as a share of the winner's

  [[nodiscard]] const Candidate& best() const { return candidates[winner]; }
};

/// By variable, where the arguments are.
CurrentHomes current_homes(const Program& program, const WorkEstimate& workload, const InputDistributions& inputs);

/// The seconds that it takes to bring the arguments into a placement of a plan, and back where they must return.
double moving_seconds(const Choice& choice, const Plan& plan, const Placement& placement);

/// What becomes of the arguments that are not where a plan's allocation puts them.
enum class Others : std::uint8_t { move, stay };

/// The placement that leaves most of the arguments where they are, if that is not the plain one.
std::optional<Placement> laziest_placement(const Choice& choice, const Plan& plan, double plain_moving_seconds,
                                           Others others);

/// A plan with its cost: at these shares, or without any, in the placement that suits the arguments best.
Candidate costed(const Choice& choice, const std::shared_ptr<const Plan>& plan, const BlockShares& shares = {});

/// Estimates the candidates that have no cost yet.
Choice with_all_costs(Choice choice);

}  // namespace loopcast

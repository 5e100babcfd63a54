#pragma once

// The mapper's driver: from a program and its sizes to the plan that runs.

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "mapper/cost/cost.hpp"
#include "mapper/dependences/dependences.hpp"
#include "mapper/plan/candidates.hpp"

namespace loopcast {

/// Where a call's arrays are now, by position in the signature. The lists may be empty.
struct Whereabouts {
  std::vector<std::optional<Distribution>> current{};
  std::vector<bool> returns_home{};  ///< it must be moved back if it is written
};

struct Candidate {
  std::shared_ptr<const Plan> plan;
  Placement placement{};
  Cost cost{};
  double moving_seconds = 0;  ///< to bring the arguments into its layouts, and back

  [[nodiscard]] double seconds() const { return cost.seconds + moving_seconds; }
};

struct Choice {
  Profile profile;
  int ranks = 1;
  Machine machine{};
  std::vector<Candidate> candidates{};
  int winner = 0;  ///< its plan has been checked
  std::vector<std::string> notes{};
  std::vector<Dependence> dependences{};  ///< with the paper's method

  [[nodiscard]] const Candidate& best() const { return candidates[winner]; }
};

/// Plans the calls of one program. It does not communicate: equal arguments give an equal choice on every rank.
class Planner {
 public:
  Planner(std::shared_ptr<const Program> program, int ranks, Settings settings);

  Choice choose(const Sizes& sizes, const Whereabouts& whereabouts = {});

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

  Version& version(bool is_expanded);
  const Candidates& candidates_for(const Version& version, const Profile& profile, const Whereabouts& whereabouts);
  void add_candidate(Choice& choice, const std::shared_ptr<const Plan>& plan, const Whereabouts& whereabouts) const;
  Choice list_candidates(Version& version, const Sizes& sizes, const Whereabouts& whereabouts);
  void pick_winner(Choice& choice, const Version& version);

  std::shared_ptr<const Program> program_;
  int ranks_;
  Settings settings_;
  std::map<bool, Version> versions_;
  std::vector<Dependence> dependences_;
  std::map<Vector, Candidates> by_size_class_;
  std::set<std::shared_ptr<const Plan>> checked_;
};

}  // namespace loopcast

#pragma once

// Who works when, and who sends to whom: what the pictures of a plan show. Consecutive ranks are taken in groups, and
// long loops of steps are sampled, so that neither many ranks nor many steps make these large.

#include <vector>

#include "mapper/candidates/choice.hpp"

namespace loopcast {

struct StepWork {
  int stage = 0;
  Vector coordinates{};
  double weight = 1;                ///< the number of steps that it stands for
  std::vector<double> instances{};  ///< by group, the mean over its ranks
};

/// The work in about `most_steps` steps of the chosen plan, in their order.
std::vector<StepWork> work_by_step(const Choice& choice, int group_size, double most_steps);

/// By the group of the sender and then of the receiver, the bytes that leave one rank for another.
/// It looks at about `effort` pairs of a rank and a step.
std::vector<std::vector<double>> traffic_between(const Choice& choice, int group_size, double effort);

}  // namespace loopcast

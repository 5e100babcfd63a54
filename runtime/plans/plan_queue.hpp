#pragma once

// The planners of one nest.
//
// What a planner chooses depends on the calls that it has seen. So a request that the cache answers is not dropped,
// but put off until a later one misses, or someone asks for an explanation. A job then gets the same plans, and in
// relaxed mode the same bits, whatever the cache holds.

#include <deque>
#include <map>
#include <memory>

#include "mapper/driver/planner.hpp"
#include "runtime/plans/call_plan.hpp"

namespace loopcast {

struct QueuedPlan {
  struct Outcome {
    Choice choice;
    CallPlan plan;
    std::vector<Vector> typical;  ///< the tiles for which its kernels are shaped
  };

  Request request;
  std::optional<Outcome> outcome{};
};

/// It does not communicate.
class PlanQueue {
 public:
  /// `nest_key` stands for the source and the settings.
  PlanQueue(ParsedNest nest, int ranks, Settings settings, std::string nest_key);

  [[nodiscard]] const Settings& settings() const { return settings_; }

  std::shared_ptr<QueuedPlan> enqueue(Request request);
  /// Works out all queued plans up to this one.
  const QueuedPlan::Outcome& work_out(QueuedPlan& queued);
  /// After a failure, which may have struck the ranks at different points.
  void start_afresh();

 private:
  struct Naming {
    std::string code_key;
    std::vector<Vector> typical;
  };

  QueuedPlan::Outcome outcome_of(const Request& request);
  const Naming& name(const Candidate& chosen, const Request& request);

  ParsedNest nest_;
  Fitter fitter_;
  int ranks_;
  Settings settings_;
  std::string nest_key_;
  std::map<std::shared_ptr<const Program>, Planner> planners_;
  std::map<std::shared_ptr<const Plan>, Naming> names_;
  std::deque<std::shared_ptr<QueuedPlan>> queue_;
};

}  // namespace loopcast

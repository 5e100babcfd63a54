#pragma once

// Ranks for a rehearsal that plan each region, and follow where the arrays would lie.

#include <map>

#include "mapper/control/dispatcher.hpp"
#include "mapper/control/rehearsal.hpp"
#include "mapper/driver/passing.hpp"
#include "mapper/driver/planner.hpp"
#include "mapper/explain/routine_account.hpp"

namespace loopcast {

class PlanningRanks : public control::IdleRanks {
 public:
  /// It adds to the forecast, which gives the number of ranks.
  PlanningRanks(const control::Analysed& analysed, const Settings& settings, Forecast& forecast)
      : analysed_(analysed), settings_(settings), forecast_(forecast) {}

  void run(const control::NestCall& call, std::span<Scalar> results) override;
  void run(const control::OpaqueCall& call, std::span<Scalar> results) override;
  void release(control::Object& object) override;
  void note_serial(const control::Trail& trail, std::int64_t turns, const std::string& cause) override;

 private:
  struct Layout {
    std::optional<Distribution> distribution{};  ///< nothing while it is blank, or on every rank
    const void* last_user = nullptr;
    double bytes = 0;  ///< on a rank
  };

  Layout& layout_of(const control::Operand& operand);
  std::shared_ptr<const Choice> plan(const control::NestCall& call, const Integers& integers);
  RegionForecast& entry(const control::Trail& trail, const void* plan, const std::string& name);
  void move(RegionForecast& region, const control::Operand& operand, const std::optional<Distribution>& to,
            bool keeps_values);

  const control::Analysed& analysed_;
  const Settings& settings_;
  Forecast& forecast_;
  std::map<std::pair<const control::Object*, Type>, Layout> layouts_;
  double live_bytes_ = 0;
  Fitter fitter_;
  std::map<std::shared_ptr<const Program>, Planner> planners_;
  std::map<const control::NestKernel*, std::map<std::uint64_t, std::shared_ptr<const Choice>>> choices_;
  std::map<std::pair<control::Trail, const void*>, std::size_t> entries_;
};

}  // namespace loopcast

#pragma once

// The ranks of a runtime, as the control level of a routine sees them.

#include <set>

#include "runtime/api/nest_state.hpp"
#include "runtime/api/routine/opaque_runner.hpp"

namespace loopcast::detail {

class RegionRanks final : public control::Ranks {
 public:
  /// The routine gives its runtime, name and settings.
  explicit RegionRanks(const Callable& routine)
      : keeper(routine.runtime), routine_(routine), opaque_(*routine.runtime, keeper) {}

  [[nodiscard]] bool is_alone() const override { return routine_.runtime->channel->size() == 1; }
  void gather(control::Object& object) override { keeper.gather(object); }
  void scatter(control::Object& object) override { keeper.scatter(object); }
  Scalar read(control::Object& object, Type type, std::int64_t index) override;
  void write(control::Object& object, Type type, std::int64_t index, const Scalar& value) override;
  void release(control::Object& object) override { keeper.release(object); }
  void run(const control::NestCall& call, std::span<Scalar> results) override;
  void run(const control::OpaqueCall& call, std::span<Scalar> results) override;
  void print(int stream, const std::string& text) override;
  void note_serial(const control::Trail& trail, std::int64_t turns, const std::string& cause) override;

  /// A rehearsal plans and compiles, and ends once it meets nothing new any more.
  void set_rehearsal(bool is_on);
  [[nodiscard]] OneTimeWork one_time_work() const;

  PlaneKeeper keeper;

 private:
  NestState& region_of(control::NestKernel& kernel);
  void note_rehearsed(bool was_new);

  const Callable& routine_;
  OpaqueRunner opaque_;
  std::vector<std::shared_ptr<NestState>> regions_;
  std::set<const control::Node*> noted_loops_;
  int idle_regions_ = 0;
};

}  // namespace loopcast::detail

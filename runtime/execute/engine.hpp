#pragma once

// Plans, compiles and runs the calls of one nest. No header of LLVM or isl is needed to use this one.

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "mapper/explain/explain.hpp"
#include "mapper/frontend/frontend.hpp"
#include "mapper/plan/settings.hpp"
#include "mapper/space/distribution.hpp"
#include "runtime/mpi/channel.hpp"
#include "runtime/storage/patch.hpp"

namespace loopcast {

/// How a plan wants an array argument. Indices are those of `Sizes::boxes`.
struct ArrayNeeds {
  Distribution distribution{};
  std::vector<std::int64_t> margins{};  ///< ghost cells on both sides of each dimension; fewer cost time only
  bool is_accessed = false;             ///< if not, the argument can stay as it is
  bool is_written = false;
  bool needs_values = false;  ///< false if the call overwrites every element and reads no old value
};

/// A rank's storage of an array argument: its home region and any ghost margins, with a last stride of 1.
struct ArrayStorage {
  Patch patch{};  ///< without data on a rank that is the home of nothing
  bool may_write_margins = true;
  bool operator==(const ArrayStorage&) const = default;
};

/// A checked and compiled plan, placed for one set of sizes. Lists go by position in the signature.
class PlannedCall {
 public:
  virtual ~PlannedCall() = default;

  [[nodiscard]] virtual const std::vector<ArrayNeeds>& needs() const = 0;
  [[nodiscard]] virtual Explanation explanation(const Settings& settings) const = 0;
  /// Collective. Makes the communicators that the plan needs, before its first run.
  virtual void connect() = 0;
  /// Collective. The arrays must be distributed as `needs` says.
  virtual void run(const std::vector<Scalar>& arguments, const std::vector<ArrayStorage>& arrays) = 0;
};

/// Seconds of one-time work on this rank so far.
struct PlanningTimes {
  double map = 0;
  double compile = 0;
};

class Engine {
 public:
  Engine(std::shared_ptr<Channel> channel, Settings settings);
  ~Engine();
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;

  /// Does not communicate, and comes to the same plan on every rank. `current` gives the distribution of each
  /// argument that holds values in one already, so that the cost of moving it counts. `returns_home` marks the
  /// arguments that must be moved back if they are written. Plans and code are reused between sizes.
  std::shared_ptr<PlannedCall> plan(const BoundProgram& call, const std::vector<std::optional<Distribution>>& current,
                                    const std::vector<bool>& returns_home);

  [[nodiscard]] PlanningTimes times() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace loopcast

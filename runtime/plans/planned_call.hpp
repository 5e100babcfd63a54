#pragma once

// No header of LLVM or isl is needed to use this one.

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "mapper/driver/passing.hpp"
#include "mapper/explain/explain.hpp"
#include "runtime/array/patch.hpp"
#include "runtime/execute/meter.hpp"
#include "runtime/tuning/plan_summary.hpp"
#include "support/distribution.hpp"

namespace loopcast {

/// All that a plan depends on, apart from its nest and its runtime. Lists go by position in the signature.
struct Request {
  std::vector<std::int64_t> integers{};  ///< with the derived sizes after them, as in `Integers`
  std::vector<Shape> shapes{};
  std::vector<Passing> passings{};
  /// Of each argument that holds values in a distribution already, so that the cost of moving it counts.
  std::vector<std::optional<Distribution>> current{};
  std::vector<bool> returns_home{};  ///< it must be moved back if it is written
  std::vector<bool> is_shared{};     ///< another nest has just used it
  Variant variant{};
  /// If so, ranks are numbered by their grid positions. Otherwise the application has spread some array, and so ordered
  /// them.
  bool may_be_permuted = false;
};

/// How a plan wants an array argument. Indices are those of `Sizes::boxes`.
struct ArrayNeeds {
  Distribution distribution{};
  std::vector<std::int64_t> margins{};  ///< ghost cells on both sides of each dimension; fewer cost time only
  bool is_accessed = false;             ///< if not, the argument can stay as it is
  bool is_written = false;
  bool needs_values = false;  ///< false if the call overwrites every element and reads no old value
};

/// A checked and compiled plan, placed for one set of sizes. Lists go by position in the signature.
class PlannedCall {
 public:
  virtual ~PlannedCall() = default;

  [[nodiscard]] virtual const std::vector<ArrayNeeds>& needs() const = 0;
  [[nodiscard]] virtual const std::shared_ptr<const PlanSummary>& summary() const = 0;
  [[nodiscard]] virtual Explanation explanation() const = 0;
  /// Collective. Makes the communicators that the plan needs, before its first run.
  virtual void connect() = 0;
  /// Gets the memory of its temporaries, and makes sure that there is room for its messages.
  virtual void reserve() = 0;
  /// Whether it has run, and can run again without `reserve`. All ranks get the same answer.
  [[nodiscard]] virtual bool is_warm() const = 0;
  /// Collective, after `reserve`. The arrays must be distributed as `needs` says.
  virtual void run(const std::vector<Scalar>& arguments, const std::vector<ArrayStorage>& arrays, Meter& meter) = 0;

  /// By rank, the number that the plan's distributions have for it. Null if that is its own.
  const std::vector<int>* positions = nullptr;
};

}  // namespace loopcast

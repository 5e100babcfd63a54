#pragma once

// The state behind `Nest`.

#include <list>
#include <memory>
#include <span>
#include <vector>

#include "runtime/api/state.hpp"
#include "runtime/plans/engine.hpp"

namespace loopcast::detail {

/// One argument of the call in progress. It is kept between calls, so that a warm call allocates nothing.
struct Operand {
  ArrayState* array = nullptr;  ///< null for a scalar
  ArrayState variable{};        ///< stands for a pointer to one variable
  int first_use = -1;           ///< the earlier position at which the same array is passed
  bool is_shared = false;       ///< another argument reads the same memory, so its margins must be left alone

  enum class Way : std::uint8_t {
    unused,
    in_place,
    relocated,  ///< an `Array` moves to the spare store for good
    staged,     ///< the nest runs on a copy in the spare store
  };
  Way way = Way::unused;
  Store spare{};

  /// Whether the call may leave it in another ownership.
  [[nodiscard]] bool is_movable() const { return !array->is_view && first_use < 0; }
};

/// A plan, and the calls that it was made for. Lists go by position in the signature.
struct KnownCall {
  std::vector<std::int64_t> key;     ///< the integers, and the shape and kind of each array
  std::vector<std::uint64_t> found;  ///< the digest of each array's ownership at the time
  Variant variant;
  std::shared_ptr<PlannedCall> plan{};
  std::vector<OwnershipPtr> wanted{};  ///< null unless the plan accesses the array
  bool has_run = false;
};

struct NestState {
  NestState(std::shared_ptr<RuntimeState> shared, Source sealed, ParsedNest nest, Settings chosen);

  std::shared_ptr<RuntimeState> runtime;
  Source source;
  ParsedNest parsed;
  Settings settings;
  std::unique_ptr<Engine> engine;  ///< made for the first plan
  Ledger* ledger = nullptr;
  int number = 0;
  std::vector<Nest::Parameter> parameters;
  double planning_seconds = 0;  ///< compiling included
  Nest::Statistics statistics;
  std::list<KnownCall> known;  ///< the latest first

  // The call in progress, by position in the signature.
  std::vector<Scalar> scalars;
  Integers integers;
  std::vector<Operand> operands;
  std::vector<ArrayStorage> storage;
  std::vector<std::int64_t> key;
  std::uint64_t tuning_key = 0;  ///< a digest of the nest and the key
};

/// Checks the arguments against the signature, and sets the scalars, the operands' arrays and the key. It changes no
/// array. Returns a digest of the call.
std::uint64_t take_arguments(NestState& nest, std::span<const Argument> arguments);

/// The known call that suits the arguments that have been taken, or the end of the list.
std::list<KnownCall>::iterator find_known_call(NestState& nest);

/// Collective. Plans the call whose arguments have been taken.
KnownCall plan_call(NestState& nest);

/// The call whose arguments have been taken, in words.
std::string describe_call(const NestState& nest);

/// The shape that the front end sees: an array of any shape is flat to a plain pointer.
Shape shape_as_passed(const NestState& nest, int position);

}  // namespace loopcast::detail

#pragma once

// The state behind a `Nest` that is one affine nest, and behind an affine region of a routine.

#include <list>
#include <memory>
#include <span>
#include <vector>

#include "runtime/api/callable.hpp"
#include "runtime/array/aspects.hpp"
#include "runtime/plans/engine.hpp"

namespace loopcast::detail {

/// One argument of the call in progress. It is kept between calls, so that a warm call allocates nothing.
struct Operand {
  ArrayState* array = nullptr;  ///< null for a scalar
  ArrayState variable{};        ///< stands for a pointer to one variable
  int first_use = -1;           ///< the earlier position at which the same array is passed
  bool is_shared = false;       ///< another argument reads the same memory, so its margins must be left alone
  bool is_alias = false;        ///< it is the array at `first_use`, and the program makes one variable of the two

  /// What the plan sees: the array's own store, or that transposed, or a window on it, or that in rows.
  const Store* store = nullptr;
  Window window{};
  struct InRows {
    Store of{};  ///< what it was made from
    Box frame{};
    std::optional<Store> store{};
  };
  InRows in_rows{};

  enum class Way : std::uint8_t {
    unused,
    in_place,
    relocated,  ///< an `Array` moves to the spare store for good
    staged,     ///< the nest runs on a copy in the spare store
  };
  Way way = Way::unused;
  Store spare{};

  /// Whether the call may leave it in another ownership.
  [[nodiscard]] bool is_movable() const { return !array->keeps_layout && first_use < 0 && !is_window(); }
  [[nodiscard]] bool is_window() const { return store == &window.store(); }
  [[nodiscard]] bool is_transposed() const { return array->transposed && store == &*array->transposed; }
};

/// The number of elements that the plan sees.
inline std::int64_t size_seen(const Operand& operand) {
  return operand.is_window() ? volume(operand.store->ownership->frame) : operand.array->size;
}

/// A plan, and the calls that it was made for. Lists go by position in the signature.
struct KnownCall {
  std::vector<std::int64_t> key;     ///< the integers, and the shape and kind of each array
  std::vector<std::uint64_t> found;  ///< the digest of each array's ownership at the time
  Variant variant;
  std::shared_ptr<PlannedCall> plan{};
  std::vector<OwnershipPtr> wanted{};  ///< null unless the plan accesses the array
  bool has_run = false;
  double lost_seconds = 0;  ///< the sum of its regret; negative once it has claimed its layouts
  /// By position and the digest of an ownership, the meter's count of the moves from there, or null.
  std::map<std::pair<std::size_t, std::uint64_t>, std::int64_t*> moves{};
};

struct NestState final : Callable {
  NestState(std::shared_ptr<RuntimeState> shared, Source sealed, const ParsedNest& nest, Settings chosen);

  void perform(std::span<const Argument> arguments, bool will_run) override;
  [[nodiscard]] OneTimeWork one_time_work() const override;
  [[nodiscard]] Explanation explanation() const override;

  ParsedNest parsed;
  bool is_region = false;              ///< so all ranks are known to make the same calls
  std::vector<std::uint64_t> outputs;  ///< where a region leaves its scalars
  std::unique_ptr<Engine> engine;      ///< made for the first plan
  Ledger* ledger = nullptr;
  double planning_seconds = 0;  ///< compiling included
  std::list<KnownCall> known;   ///< the latest first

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

/// Whether a call has lost enough to its arrays' layouts to move them for good.
bool is_due_to_claim(const NestState& nest, const KnownCall& call);

/// Collective. Plans the call whose arguments have been taken. If `claim_seconds` is positive, it does so as if its
/// `Array`s could move for free.
KnownCall plan_call(NestState& nest, double claim_seconds);

/// Notes who uses the arrays, after a call.
void note_use(NestState& nest, KnownCall& call);

/// Collective. Copies an argument into or out of the layout of its plan, and notes that for the log and the profile.
void move_argument(NestState& nest, KnownCall& call, std::size_t position, const Store& from, const Store& to);

/// The call whose arguments have been taken, in words.
std::string describe_call(const NestState& nest);

/// The shape that the front end sees: an array of any shape is flat to a plain pointer.
Shape shape_as_passed(const NestState& nest, int position);

}  // namespace loopcast::detail

#pragma once

// The state behind `Runtime` and the arrays.

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "runtime/api/internals.hpp"
#include "runtime/array/mover.hpp"
#include "runtime/array/store.hpp"
#include "runtime/execute/meter.hpp"
#include "runtime/machine/context.hpp"
#include "runtime/transport/failure.hpp"
#include "runtime/tuning/adapter.hpp"
#include "support/digest.hpp"
#include "support/record.hpp"

namespace loopcast::detail {

struct RuntimeState {
  explicit RuntimeState(MPI_Comm communicator) : channel(std::make_shared<Channel>(communicator)), mover(*channel) {}
  /// The meter may live on, for a report at MPI_Finalize.
  ~RuntimeState() { meter->events.shrink_to_fit(); }
  RuntimeState(const RuntimeState&) = delete;
  RuntimeState& operator=(const RuntimeState&) = delete;

  std::shared_ptr<Channel> channel;
  Mover mover;
  Settings settings;  ///< as the user gave them, so `threads` may be 0
  bool is_machine_fixed = false;
  bool requires_parallel = false;
  std::map<std::string, std::string> io_hints;
  Journal journal;
  std::shared_ptr<Meter> meter = std::make_shared<Meter>();
  std::unique_ptr<MachineContext>
      context;  ///< made for the first plan, so that a runtime that only moves arrays measures nothing
  std::unique_ptr<Adapter> adapter;
  int objects = 0;  ///< nests and arrays made so far. Their numbers name them alike on all ranks.

  // Tests put their own in the place of what is found and measured.
  std::function<Site(int)> site = find_site;
  std::function<void(const PlanSummary&, Timing&)> edit_timing;
};

/// But for the memory, it is the same on all ranks.
struct ArrayState {
  std::shared_ptr<RuntimeState> runtime{};
  int number = 0;
  Type type = Type::f64;
  Shape shape{};
  Box box{};
  std::int64_t size = 0;
  /// Of elements that are no plain numbers. Then the four above count words, with a last dimension for those of one
  /// element. The fields of a struct are known only once a routine or a file has told them.
  std::optional<Record> record{};
  Shape outer_shape{};  ///< without that dimension
  bool is_view = false;
  bool keeps_layout = false;  ///< a view, or an `Array` that was given a layout
  bool is_constant = false;
  bool is_boolean = false;  ///< its bytes are 0 or 1, and its files hold NumPy's `bool`
  /// An `Array` that has never been written. It may have no store yet, and takes any ownership for free.
  bool is_blank = false;
  bool holds_nothing = false;  ///< a rehearsal lays it out as if it had values, and need not move any
  std::string defect{};  ///< why the boxes of a view do not tile it. Each use reports it, under the argument's name.
  Store store{};
  std::int64_t relocations = 0;       ///< each leaves its margins empty
  std::optional<Store> transposed{};  ///< of a view that is column-major on all ranks

  /// Who uses an `Array`, and who has moved it for the sake of many calls. Nests go by their numbers.
  struct Users {
    int last = -1;
    int claimant = -1;
    double claim_seconds = 0;  ///< that the claimant would lose in each call without its layout
    int calls_since_claimant = 0;
  };
  Users users{};
};

/// As in "array 3 (double[4][5])".
std::string describe(const ArrayState& array);

/// Runs `action`, and lets no exception out but the public one.
template <class Action>
auto guarded(const Action& action) {
  try {
    return action();
  } catch (...) {
    throw as_error(std::current_exception());
  }
}

/// Collective: the start of an operation on an array. `check` refuses bad arguments, and returns their digest.
template <class Check>
void begin(const ArrayState& array, std::string_view verb, const Check& check) {
  const auto digest = [&] {
    if (!array.defect.empty()) throw Error(Error::Kind::bad_input, describe(array) + ": " + array.defect);
    return Digest(verb, array.number, check()).value();
  };
  array.runtime->channel->agree(digest, [&] { return std::string(verb) + " " + describe(array); });
}

/// Collective. Moves an `Array` to another ownership.
void relocate(ArrayState& array, OwnershipPtr ownership, const Shape& margins = {}, Rows rows = Rows::padded);

/// Tells the log and the profile that an opaque region is about to move an array.
void note_move(RuntimeState& runtime, const std::string& region, const std::string& name, const ArrayState& array,
               const Store& to);

/// What an `Array` gets when nothing asks for another ownership.
OwnershipPtr even_ownership(const ArrayState& array);

/// Collective. One number of an array that has a store, by its place in the row-major order.
void read_word(const ArrayState& array, std::int64_t offset, void* value);
void write_word(ArrayState& array, std::int64_t offset, const void* value);

/// Collective. Makes the context, if there is none yet.
MachineContext& context_of(RuntimeState& runtime);

/// Refuses a format that no C type has, or whose words make too large an array of this shape.
void check_format(const ElementFormat& format, Shape shape);

/// Nothing for a number.
std::optional<Record> record_of(const ElementFormat& format);

/// Takes an array whose shape, ownership and patch count elements, and lets them count words.
void split_elements(ArrayState& array, const ElementFormat& format);

/// Collective. Checks a layout, and gives the state of an `Array` that keeps it.
ArrayState make_array(const std::shared_ptr<RuntimeState>& runtime, const ElementFormat& format, const Shape& shape,
                      const Layout& layout);

/// Collective. Checks a layout, and gives the state of a view.
ArrayState make_view(const std::shared_ptr<RuntimeState>& runtime, const ElementFormat& format, const void* data,
                     bool is_constant, const Layout& layout);

}  // namespace loopcast::detail

#pragma once

// What the C++ half of the Fortran module shares: reading Fortran's descriptors, and reporting errors.
//
// Fortran's array u(nx, ny) is C's u[ny][nx]. So each list of extents or indices is reversed here, and an index
// loses 1.

#include <ISO_Fortran_binding.h>
#include <loopcast/loopcast.h>

#include <cstdint>
#include <exception>
#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace loopcast::fortran {

using Given = const CFI_cdesc_t*;  ///< null if the argument is absent
using Indices = std::vector<std::int64_t>;
using Runtime = std::shared_ptr<loopcast_runtime>;

/// The types that a call takes among numbers and arrays. Fortran tells only that they are derived, so they begin with
/// a mark.
struct Marked {
  static constexpr std::int64_t array = 0x6c6f6f7063617331;
  static constexpr std::int64_t members = array + 1;

  std::int64_t mark;
  void* object;
};

struct Array {
  Runtime runtime;
  std::shared_ptr<loopcast_array> handle;
  bool has_indices_of_c = false;  ///< as a matrix of ScaLAPACK has
};

/// A failure of the library, which has its message already.
struct Failed {
  loopcast_status status;
};

void check(loopcast_status status);
[[noreturn]] void refuse(const std::string& cause);

/// The message of this thread's last failure, or the text that it has last asked for.
std::string& text();

/// Runs `action`, and gives its status. With a runtime, a refusal of this rank alone reaches all ranks, which are then
/// in the collective function that this one would have called next.
template <class Action>
int status_of(const loopcast_runtime* runtime, const Action& action) noexcept {
  try {
    try {
      action();
      return LOOPCAST_OK;
    } catch (const std::exception& error) {
      text() = error.what();
      if (runtime != nullptr) check(loopcast_runtime_refuse(runtime, error.what()));
      return LOOPCAST_BAD_INPUT;
    }
  } catch (const Failed& failure) {
    text() = loopcast_last_error();
    return failure.status;
  }
}

/// Refuses a handle that was never made, or has been freed.
template <class Object>
Object& made(Object* object, const char* what) {
  if (object == nullptr) refuse(std::string("the ") + what + " has not been made, or has been freed");
  return *object;
}

/// From integers of any kind, in Fortran's order.
Indices integers_of(Given given, const char* name);
/// In C's order, each less `origin`. It refuses a list without `count` entries, unless that is -1.
Indices indices_of(Given given, const char* name, int count = -1, int origin = 0);
/// The alignment of a derived type is a guess, unless it is given.
loopcast_type type_of(Given given, int alignment = 0);
loopcast_memory memory_of(Given given);
/// Null unless it is one of those types.
const Marked* marked(Given given);
/// Its number of elements. It refuses an array that has gaps.
std::size_t contiguous_size(Given given, const char* name);

}  // namespace loopcast::fortran

#pragma once

// These tests run on every rank. They never ASSERT, since a rank that left a test early would keep the rest waiting.

#include <gmock/gmock.h>

#include <cstdint>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "loopcast/loopcast.hpp"
#include "runtime/machine/topology.hpp"

namespace loopcast::tests {

using Index = std::int64_t;
using ::testing::AllOf;
using ::testing::HasSubstr;

int rank();
int ranks();
Index sum_over_ranks(Index value);
Index count_of(const Shape& shape);

/// Expects an error of this kind, with the same message on all ranks, and returns the message.
std::string error_of(const std::function<void()>& action, Error::Kind kind = Error::Kind::bad_input);

/// How often this process has called operator new.
Index allocations();

/// So many calls of operator new on this thread will throw.
void fail_next_allocations(int count);

/// Bytes that the runtime has sent from this rank so far.
Index bytes_sent(const Runtime& runtime);

/// 0, 1, 2, ... on rank 0, which is what `gather(0)` gives for an array that holds its own offsets.
std::vector<double> offsets_on_root(Index count);

/// A layout, and what each cell of this rank's storage is. That is worked out cell by cell, apart from the library.
struct Described {
  static constexpr Index ghost = -1;      ///< may be overwritten
  static constexpr Index untouched = -2;  ///< padding, or outside the array

  Layout layout;
  std::vector<Index> cells;  ///< the row-major offset of the element that each holds, or one of the two above
  std::string words;
};

/// Even slabs of the first dimension.
Described slabs(const Shape& shape, Index ghosts);

/// All ranks must use generators in the same state.
Described random_layout(const Shape& shape, std::mt19937& random);

Index random_between(Index least, Index most, std::mt19937& random);

/// An application's memory with a view of it.
template <class T>
struct Owned {
  static constexpr T filler = 77;

  Owned(const Runtime& runtime, Described given)
      : described(std::move(given)),
        memory(described.cells.size(), filler),
        view(runtime, memory.data(), described.layout) {}

  void write(const std::function<T(Index)>& value) {
    for (std::size_t cell = 0; cell < memory.size(); ++cell) {
      if (described.cells[cell] >= 0) memory[cell] = value(described.cells[cell]);
    }
  }

  /// Counts elements with another value, and cells that should not have been written.
  [[nodiscard]] Index faults(const std::function<T(Index)>& value, bool may_write_ghosts = false) const {
    Index count = 0;
    for (std::size_t cell = 0; cell < memory.size(); ++cell) {
      const Index offset = described.cells[cell];
      if (offset == Described::ghost && may_write_ghosts) continue;
      count += memory[cell] != (offset >= 0 ? value(offset) : filler) ? 1 : 0;
    }
    return count;
  }

  Described described;
  std::vector<T> memory;
  View<T> view;
};

/// Arithmetic is so slow on this machine that the smallest nest is worth spreading.
inline Options spreading() {
  Options options;
  options.machine = {.latency = 1e-9, .bandwidth = 1e9, .contraction_rate = 1e6, .arithmetic_rate = 1e6};
  return options;
}

/// A runtime that adapts, but keeps the default machine, since its ranks seem to share one core. `edit` may change what
/// a rank finds around it.
Runtime unmeasured(const Options& options = {}, const std::function<void(Site&)>& edit = [](Site&) {});

inline double own_offset(Index offset) {
  return static_cast<double>(offset);
}

}  // namespace loopcast::tests

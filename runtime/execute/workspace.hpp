#pragma once

#include <cstdint>
#include <list>
#include <vector>

#include "runtime/array/pool.hpp"
#include "runtime/execute/execution.hpp"
#include "runtime/execute/trace.hpp"

namespace loopcast {

/// The memory that the calls of one nest use in turn, and the traces of its last few calls, which point into it.
class Workspace {
 public:
  /// Storage for a temporary, with rows that start on cache lines and do not all fall into the same cache sets.
  Patch temporary(int variable, const Region& region, std::size_t element_size);
  void reserve_scratch(std::size_t bytes);
  [[nodiscard]] std::byte* scratch() const { return scratch_.data(); }

  /// If so, the buffers that the planned call of this number needs are there.
  [[nodiscard]] bool has_trace_of(std::uint64_t call) const;
  /// Collective. Replays a trace if the planned call of this number has left one on the same memory.
  void run(std::uint64_t call, const Execution& execution);

  std::uint64_t fitted_to = 0;  ///< the number of the planned call whose temporaries these are

 private:
  struct Recording {
    std::uint64_t call;
    std::vector<ArrayStorage> storage;
    ThreadTeam team;
    Trace trace;
  };

  BufferPool pool_;
  Buffer scratch_;
  std::vector<Buffer> temporaries_;
  std::list<Recording> recordings_;  ///< the latest first
};

}  // namespace loopcast

#pragma once

// loopcast runs plain C loop nests across MPI ranks.
//
// A collective function must be called by all ranks of the runtime, in the same order and with the same arguments.
// One runtime, with its nests and arrays, is for one thread at a time.

#include <mpi.h>

#include <memory>
#include <string>
#include <vector>

#include "loopcast/array.hpp"
#include "loopcast/decision.hpp"
#include "loopcast/error.hpp"
#include "loopcast/export.h"
#include "loopcast/layout.hpp"
#include "loopcast/nest.hpp"
#include "loopcast/options.hpp"

namespace loopcast {

namespace detail {
struct RuntimeState;
}  // namespace detail

/// The ranks that run nests together. Copies are the same runtime, and its nests and arrays keep it alive.
/// All of them may be destroyed in any order, even after MPI_Finalize.
class LOOPCAST_API Runtime {
 public:
  /// Collective. Works on a duplicate of any intracommunicator. MPI must have been initialised.
  explicit Runtime(MPI_Comm communicator, const Options& options = {});

  /// Collective. Reads a function in C or C++, and refuses one that is outside the nest language.
  Nest add_nest(const std::string& text, const SourceOptions& options = {}) const;
  /// Collective. Rank 0 reads the file and its includes for all.
  Nest add_nest_file(const std::string& path, const SourceOptions& options = {}) const;

  /// Collective. For each nest, the seconds in each phase of its calls so far, beside the prediction.
  [[nodiscard]] std::string profile() const;

  /// The latest thousand, the oldest first. They are the same on all ranks.
  [[nodiscard]] std::vector<Decision> decisions() const;
  [[nodiscard]] int rank() const;
  [[nodiscard]] int size() const;

 private:
  friend struct detail::Internals;
  std::shared_ptr<detail::RuntimeState> state_;
};

}  // namespace loopcast

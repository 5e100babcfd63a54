#pragma once

#include <cstddef>
#include <memory>
#include <vector>

namespace loopcast {

class Channel;

/// A stretch of memory for each rank of a host, which all of them can read and write. Pages exist only once they are
/// touched.
///
/// MPI's shared windows would not do: freeing one is collective, and a runtime may end on one rank before the others.
/// These have no name in any file system either, so a job that is killed leaves nothing behind.
class SharedMemory {
 public:
  /// Collective. Null on all ranks if no two share a host, if LOOPCAST_SHARED_MEMORY is 0 on some, or if the system
  /// refuses. A stretch has `bytes`, and `bytes_for_each` more for each rank of its host.
  static std::unique_ptr<SharedMemory> connect(Channel& channel, std::size_t bytes, std::size_t bytes_for_each);

  /// The number of a rank among those of this host; -1 for one elsewhere.
  [[nodiscard]] int neighbour_of(int rank) const;
  [[nodiscard]] int neighbours() const { return static_cast<int>(ranks_.size()); }
  [[nodiscard]] std::byte* stretch_of(int neighbour) const { return stretches_[neighbour].get(); }

 private:
  std::vector<int> ranks_;  ///< ascending, with this one
  std::vector<std::shared_ptr<std::byte>> stretches_;
};

}  // namespace loopcast

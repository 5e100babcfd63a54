#pragma once

// How a grid of ranks lies on hosts. Each host has a box of the grid, so that most neighbours share a host, and a
// line's broadcast enters few hosts.
//
// A rank's position is the sum of its coordinates times the grid's strides. Its slot is its number when the ranks are
// counted host by host. On a 4 x 4 grid with hosts of 2 x 2, the slots 0 to 3 have the positions 0, 1, 4 and 5.

#include <vector>

namespace loopcast {

class HostBlocks {
 public:
  struct Side {
    int parts = 1;
    int stride = 1;
    int on_host = 1;  ///< divides `parts`

    auto operator<=>(const Side&) const = default;
  };

  /// The strides must be those of a dense grid.
  explicit HostBlocks(std::vector<Side> sides = {});

  [[nodiscard]] const std::vector<Side>& sides() const { return sides_; }
  [[nodiscard]] int ranks() const { return hosts_ * per_host_; }
  [[nodiscard]] int hosts() const { return hosts_; }
  [[nodiscard]] int per_host() const { return per_host_; }
  /// Whether some slot differs from its position.
  [[nodiscard]] bool reorders() const;
  /// Beyond the grid, the two are the same.
  [[nodiscard]] int slot_of(int position) const;
  [[nodiscard]] int position_of(int slot) const;
  /// A line or plane along the dimensions with these bits, numbered in row-major order.
  [[nodiscard]] HostBlocks along(unsigned dims) const;

 private:
  /// What a step along a side adds to the number of the host, and within a host to the slot.
  [[nodiscard]] int host_stride(const Side& side) const;
  [[nodiscard]] int local_stride(const Side& side) const;

  std::vector<Side> sides_;
  int hosts_ = 1;
  int per_host_ = 1;
};

/// By side, the `on_host` that is closest to a cube of so many ranks. If there is no such box, or the ranks must
/// `keep_order`, it is the largest box of consecutive positions that never straddles two hosts.
std::vector<int> host_shape_for(const std::vector<HostBlocks::Side>& sides, int ranks_per_host, bool keep_order);

}  // namespace loopcast

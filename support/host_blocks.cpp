#include "support/host_blocks.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <span>

namespace loopcast {
namespace {

using Side = HostBlocks::Side;

struct Shape {
  double surface = std::numeric_limits<double>::infinity();  ///< for each rank inside
  std::vector<int> lengths{};
};

/// Of equal ones, that which is longest along the later sides.
Shape roundest(std::span<const Side> sides, int ranks) {
  if (sides.empty()) return ranks == 1 ? Shape{0} : Shape{};
  Shape best;
  for (int length = 1; length <= ranks; ++length) {
    if (ranks % length != 0 || sides[0].parts % length != 0) continue;
    Shape shape = roundest(sides.subspan(1), ranks / length);
    shape.surface += 1.0 / length;
    shape.lengths.insert(shape.lengths.begin(), length);
    if (shape.surface < 0.999 * best.surface) best = std::move(shape);
  }
  return best;
}

}  // namespace

HostBlocks::HostBlocks(std::vector<Side> sides) : sides_(std::move(sides)) {
  for (const Side& side : sides_) {
    hosts_ *= side.parts / side.on_host;
    per_host_ *= side.on_host;
  }
}

int HostBlocks::host_stride(const Side& side) const {
  return side.stride / local_stride(side);
}

int HostBlocks::local_stride(const Side& side) const {
  int stride = 1;
  for (const Side& other : sides_) stride *= other.stride < side.stride ? other.on_host : 1;
  return stride;
}

bool HostBlocks::reorders() const {
  return std::ranges::any_of(sides_, [&](const Side& side) { return side.on_host > 1 && host_stride(side) > 1; });
}

int HostBlocks::slot_of(int position) const {
  if (position >= ranks()) return position;
  int slot = 0;
  for (const Side& side : sides_) {
    const int c = position / side.stride % side.parts;
    slot += (c / side.on_host * host_stride(side) * per_host_) + (c % side.on_host * local_stride(side));
  }
  return slot;
}

int HostBlocks::position_of(int slot) const {
  if (slot >= ranks()) return slot;
  int position = 0;
  for (const Side& side : sides_) {
    const int host = slot / per_host_ / host_stride(side) % (side.parts / side.on_host);
    position += ((host * side.on_host) + (slot % per_host_ / local_stride(side) % side.on_host)) * side.stride;
  }
  return position;
}

HostBlocks HostBlocks::along(unsigned dims) const {
  std::vector<Side> kept;
  for (std::size_t g = 0; g < sides_.size(); ++g) {
    if ((dims >> g & 1U) == 0) continue;
    for (Side& earlier : kept) earlier.stride *= sides_[g].parts;
    kept.push_back({sides_[g].parts, 1, sides_[g].on_host});
  }
  return HostBlocks(std::move(kept));
}

std::vector<int> host_shape_for(const std::vector<Side>& sides, int ranks_per_host, bool keep_order) {
  if (Shape shape = keep_order ? Shape{} : roundest(sides, ranks_per_host); !shape.lengths.empty())
    return std::move(shape.lengths);
  std::vector<int> lengths;
  for (const Side& side : sides)
    lengths.push_back(ranks_per_host % side.stride == 0 ? std::gcd(side.parts, ranks_per_host / side.stride) : 1);
  return lengths;
}

}  // namespace loopcast

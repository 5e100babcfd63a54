#include "runtime/array/shape.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "support/refusal.hpp"

namespace loopcast::detail {

void check_shape(const Shape& shape) {
  if (shape.empty() || shape.size() > max_array_rank) {
    throw Refusal(fmt::format("an array has 1 to {} dimensions, not {}", max_array_rank, shape.size()));
  }
  std::int64_t room = std::int64_t{1} << 56;  // leaves bits for the element size, padding and sums of indices
  for (const std::int64_t extent : shape) {
    if (extent < 0) throw Refusal(fmt::format("the shape {} has a negative extent", bracketed(shape)));
    room /= std::max<std::int64_t>(extent, 1);
  }
  if (room == 0) throw Refusal(fmt::format("the shape {} has more than 2^56 elements", bracketed(shape)));
}

Box box_of(const Shape& shape) {
  Box box;
  for (const std::int64_t extent : shape) box.push_back({0, extent});
  return box;
}

std::string bracketed(const Shape& shape) {
  return fmt::format("[{}]", fmt::join(shape, "]["));
}

std::int64_t offset_of(const Shape& index, const Box& frame) {
  std::int64_t offset = 0;
  for (std::size_t d = 0; d < frame.size(); ++d) offset = (offset * frame[d].hi) + index[d];
  return offset;
}

void find_index(std::int64_t offset, const Box& frame, Shape& index) {
  index.resize(frame.size());
  for (std::size_t d = frame.size(); d-- > 0;) {
    index[d] = offset % frame[d].hi;
    offset /= frame[d].hi;
  }
}

}  // namespace loopcast::detail

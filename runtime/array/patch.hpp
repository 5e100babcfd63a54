#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "support/region.hpp"

namespace loopcast {

/// Memory that holds a region of an array. It owns nothing.
/// Element i is at data + element_size * the sum of region[d].position(i[d]) * strides[d].
struct Patch {
  std::byte* data = nullptr;
  Region region{};
  std::vector<std::int64_t> strides{};
  std::size_t element_size = 0;
  bool operator==(const Patch&) const = default;
};

/// A rank's storage of a variable: its home region and any ghost margins, with a last stride of 1.
struct ArrayStorage {
  Patch patch{};  ///< without data on a rank that is the home of nothing
  bool may_write_margins = true;
  bool operator==(const ArrayStorage&) const = default;
};

/// A dense row-major patch.
Patch dense_patch(std::byte* data, const Region& region, std::size_t element_size);

// A selection must lie within the patches that it is used with. Packed elements are in row-major order.

void copy(const Selection& selection, const Patch& from, const Patch& to);
void pack(const Selection& selection, const Patch& from, std::byte* packed);
void unpack(const Selection& selection, const std::byte* packed, const Patch& to);

/// The address of the selection if the patch holds it just as it would be packed, and otherwise null.
std::byte* packed_address(const Selection& selection, const Patch& patch);

}  // namespace loopcast

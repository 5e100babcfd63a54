#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "loopcast/array.hpp"
#include "runtime/array/buffer.hpp"
#include "runtime/array/ownership.hpp"
#include "runtime/array/patch.hpp"

namespace loopcast::detail {

/// One rank's storage of a placed array.
struct Store {
  OwnershipPtr ownership{};
  Patch patch{};                 ///< the home and its ghosts; without data if the rank has no home
  bool is_column_major = false;  ///< on some rank; all ranks agree on this
  Shape margins{};               ///< those that it was allocated with
  Buffer buffer{};               ///< empty if the memory is someone else's
};

enum class Rows : std::uint8_t {
  padded,  ///< long rows start on cache lines, and do not all fall in the same cache sets
  dense,
};

/// Row-major storage that holds zeros, with ghost margins on the dimensions that are not cyclic.
Store allocate(OwnershipPtr ownership, int rank, std::size_t element_size, const Shape& margins = {},
               Rows rows = Rows::padded);

/// Whether the store has this ownership, a last stride of 1 and at least these margins.
bool suits(const Store& store, const Ownership& ownership, const Shape& margins);

std::byte* address_of(const Patch& patch, const Shape& index);

/// Whether two patches have a byte in common. Sections of one matrix interleave, and yet have none.
bool shares_memory(const Patch& first, const Patch& second);

/// Visits the home of `rank`, in the indices of `box`, which has the same row-major order as the store's frame.
/// If it `has_cells`, the last dimension of both lies within an element.
void for_each_run(const Store& store, int rank, Box box, const AnyArray::RunVisitor& visit, bool has_cells = false);

/// The home of `rank`, in the indices of the store's frame. If it `has_cells`, the last of those is left out.
std::vector<LocalBox> local_boxes(Store& store, int rank, bool has_cells);

}  // namespace loopcast::detail

#pragma once

// A public `Layout` as its caller wrote it, and what follows from it.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "loopcast/layout.hpp"
#include "runtime/array/ownership.hpp"
#include "runtime/array/patch.hpp"

namespace loopcast::detail {

struct LayoutRecipe {
  /// A layout on one rank is block-cyclic on a grid of one place.
  enum class Kind : std::uint8_t { box, replicated, block_cyclic };
  struct Section {
    Shape first;
    Shape count;
  };

  Kind kind = Kind::box;
  Shape shape{};
  Section own{};  ///< of a box
  Shape grid{};
  Shape block{};
  Shape source{};  ///< the grid coordinates of the first block
  Order grid_order = Order::row_major;
  std::optional<std::vector<int>> ranks{};  ///< by place in the grid
  std::vector<Section> sections{};          ///< each within the one before

  Order storage_order = Order::row_major;
  Shape ghosts{};
  std::optional<std::int64_t> leading_dimension{};

  std::string defect{};  ///< found while it was being made
};

/// Refuses a recipe that makes no sense on this rank. The functions below need one that has passed.
void check_recipe(const LayoutRecipe& recipe, int rank, int ranks);

/// Of what all ranks must have in common.
std::uint64_t digest_of(const LayoutRecipe& recipe);

/// The shape of the array that the layout presents: that of its last section.
Shape presented_shape(const LayoutRecipe& recipe);

/// What a rank holds of the whole array, before sections are cut out. It may be empty.
Region whole_region(const LayoutRecipe& recipe, int rank);
/// Those of all ranks, unless each has a box of its own.
std::vector<Region> whole_regions(const LayoutRecipe& recipe, int ranks);

/// The ownership of the presented array, from the whole regions of all ranks.
OwnershipPtr ownership_of(const LayoutRecipe& recipe, const std::vector<Region>& regions);

/// A rank's storage: its home and those of its ghosts that lie within the presented array.
Patch patch_of(const LayoutRecipe& recipe, int rank, std::byte* data, std::size_t element_size);

/// The extents of a rank's storage.
Shape stored_shape(const LayoutRecipe& recipe, int rank);

}  // namespace loopcast::detail

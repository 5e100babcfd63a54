#include "runtime/array/recipe.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <functional>
#include <numeric>
#include <set>

#include "runtime/array/shape.hpp"
#include "support/digest.hpp"
#include "support/refusal.hpp"

namespace loopcast::detail {
namespace {

using Kind = LayoutRecipe::Kind;

void check_list(const Shape& list, const char* name, const Shape& shape, std::int64_t least) {
  if (list.size() != shape.size()) {
    throw Refusal(fmt::format("the layout's {} has {} entries, but its shape {} has {} dimensions", name, list.size(),
                              bracketed(shape), shape.size()));
  }
  if (std::ranges::min(list) < least) {
    throw Refusal(fmt::format("the layout's {} {} has an entry below {}", name, bracketed(list), least));
  }
}

void check_section(const LayoutRecipe::Section& section, const char* name, const Shape& shape, bool may_be_anywhere) {
  check_list(section.count, "count", shape, 0);
  check_list(section.first, "first index", shape, may_be_anywhere ? INT64_MIN : 0);
  for (std::size_t d = 0; d < shape.size() && !may_be_anywhere; ++d) {
    if (section.count[d] > shape[d] - section.first[d]) {
      throw Refusal(fmt::format("the layout's {} of {} elements from {} on reaches past the shape {}", name,
                                bracketed(section.count), bracketed(section.first), bracketed(shape)));
    }
  }
}

bool is_empty(const LayoutRecipe::Section& section) {
  return std::ranges::count(section.count, 0) > 0;
}

void check_grid(const LayoutRecipe& recipe, int ranks) {
  check_list(recipe.grid, "grid", recipe.shape, 1);
  check_list(recipe.block, "block", recipe.shape, 1);
  check_list(recipe.source, "source process", recipe.shape, 0);
  std::int64_t places = 1;
  for (std::size_t d = 0; d < recipe.grid.size(); ++d) {
    if (recipe.grid[d] > ranks / places) {
      throw Refusal(fmt::format("the layout's grid {} needs more than {} ranks", bracketed(recipe.grid), ranks));
    }
    places *= recipe.grid[d];
    if (recipe.source[d] >= recipe.grid[d]) {
      throw Refusal(fmt::format("the layout's source process {} lies outside its grid {}", bracketed(recipe.source),
                                bracketed(recipe.grid)));
    }
  }
  if (!recipe.ranks) return;
  const std::set<int> distinct(recipe.ranks->begin(), recipe.ranks->end());
  if (std::ssize(*recipe.ranks) != places || std::ssize(distinct) != places) {
    throw Refusal(
        fmt::format("the layout needs {} different ranks, not {{{}}}", places, fmt::join(*recipe.ranks, ", ")));
  }
  for (const int rank : distinct) {
    if (rank < 0 || rank >= ranks) throw Refusal(fmt::format("the layout names rank {} of only {}", rank, ranks));
  }
}

std::size_t fastest_dimension(const LayoutRecipe& recipe) {
  return recipe.storage_order == Order::row_major ? recipe.shape.size() - 1 : 0;
}

std::int64_t ghosts_of(const LayoutRecipe& recipe, std::size_t dimension) {
  return recipe.ghosts.empty() ? 0 : recipe.ghosts[dimension];
}

/// The strides of a dense array in either order.
Shape dense_strides(const Shape& extents, Order order) {
  Shape strides(extents.size());
  if (order == Order::row_major) {
    std::exclusive_scan(extents.rbegin(), extents.rend(), strides.rbegin(), std::int64_t{1}, std::multiplies{});
  } else {
    std::exclusive_scan(extents.begin(), extents.end(), strides.begin(), std::int64_t{1}, std::multiplies{});
  }
  return strides;
}

/// The block-cyclic distribution of the whole array over the places of the grid.
Distribution over_places(const LayoutRecipe& recipe) {
  const Shape strides = dense_strides(recipe.grid, recipe.grid_order);
  Distribution distribution = Distribution::on_rank(box_of(recipe.shape), 0);
  for (std::size_t d = 0; d < recipe.shape.size(); ++d) {
    if (recipe.grid[d] == 1) continue;
    Axis& axis = distribution.axes[d];
    axis.parts = static_cast<int>(recipe.grid[d]);
    axis.rank_stride = static_cast<int>(strides[d]);
    axis.block = std::min(recipe.block[d], recipe.shape[d] + 1);
    axis.phase = -recipe.source[d] * axis.block;
  }
  return distribution;
}

/// What a place of the grid holds of the whole array.
Region region_at(const LayoutRecipe& recipe, std::int64_t place) {
  Region region(recipe.shape.size());
  if (place >= volume(box_of(recipe.grid))) return region;
  std::ranges::transform(over_places(recipe).axes, region.begin(), [&](const Axis& axis) {
    return axis.span(axis.parts == 1 ? 0 : static_cast<int>(place / axis.rank_stride % axis.parts));
  });
  return region;
}

/// Where the presented array starts in the whole one.
Shape origin_of(const LayoutRecipe& recipe) {
  Shape origin(recipe.shape.size(), 0);
  for (const LayoutRecipe::Section& section : recipe.sections) {
    std::ranges::transform(origin, section.first, origin.begin(), std::plus{});
  }
  return origin;
}

/// A region of the whole array in the indices of the presented one.
Region crop(Region region, const Shape& origin, const Shape& shape) {
  for (std::size_t d = 0; d < region.size(); ++d) {
    Span& side = region[d];
    side.lo = std::max<std::int64_t>(side.lo - origin[d], 0);
    side.hi = std::min(side.hi - origin[d], shape[d]);
    if (side.block > 0) side.phase -= origin[d];
  }
  return region;
}

}  // namespace

void check_recipe(const LayoutRecipe& recipe, int rank, int ranks) {
  if (!recipe.defect.empty()) throw Refusal(recipe.defect);
  check_shape(recipe.shape);
  if (recipe.kind == Kind::box) check_section(recipe.own, "box", recipe.shape, is_empty(recipe.own));
  if (recipe.kind == Kind::block_cyclic) {
    check_grid(recipe, ranks);
  } else if (recipe.ranks) {
    throw Refusal("only a block-cyclic layout can be given other ranks");
  }
  const Shape* outer = &recipe.shape;
  for (const LayoutRecipe::Section& section : recipe.sections) {
    check_section(section, "section", *outer, false);
    outer = &section.count;
  }
  if (!recipe.ghosts.empty()) {
    check_list(recipe.ghosts, "ghost margin", recipe.shape, 0);
    check_shape(recipe.ghosts);
  }
  const Region region = whole_region(recipe, rank);
  const std::size_t fastest = fastest_dimension(recipe);
  const std::int64_t needed = region[fastest].size() + (2 * ghosts_of(recipe, fastest));
  if (volume(region) == 0) return;
  if (recipe.leading_dimension.value_or(needed) < needed) {
    throw Refusal(fmt::format("the layout's leading dimension is {}, but each stored {} has {} cells",
                              *recipe.leading_dimension, fastest == 0 ? "column" : "row", needed));
  }
  check_shape(stored_shape(recipe, rank));
}

std::uint64_t digest_of(const LayoutRecipe& recipe) {
  return Digest(recipe.kind, recipe.shape, recipe.grid, recipe.block, recipe.source, recipe.grid_order)
      .add(recipe.ranks.value_or(std::vector<int>{}), origin_of(recipe), presented_shape(recipe))
      .value();
}

Shape presented_shape(const LayoutRecipe& recipe) {
  return recipe.sections.empty() ? recipe.shape : recipe.sections.back().count;
}

Region whole_region(const LayoutRecipe& recipe, int rank) {
  if (recipe.kind == Kind::replicated) return region_of(box_of(recipe.shape));
  Region region(recipe.shape.size());
  if (recipe.kind == Kind::box) {
    for (std::size_t d = 0; d < region.size(); ++d) {
      const std::int64_t first = is_empty(recipe.own) ? 0 : recipe.own.first[d];
      region[d] = {first, first + recipe.own.count[d]};
    }
    return region;
  }
  return region_at(recipe, recipe.ranks ? std::ranges::find(*recipe.ranks, rank) - recipe.ranks->begin() : rank);
}

std::vector<Region> whole_regions(const LayoutRecipe& recipe, int ranks) {
  std::vector<Region> regions(ranks, Region(recipe.shape.size()));
  for (int place = 0; place < (recipe.ranks ? std::ssize(*recipe.ranks) : ranks); ++place) {
    regions[recipe.ranks ? (*recipe.ranks)[place] : place] =
        recipe.ranks ? region_at(recipe, place) : whole_region(recipe, place);
  }
  return regions;
}

OwnershipPtr ownership_of(const LayoutRecipe& recipe, const std::vector<Region>& regions) {
  const Shape shape = presented_shape(recipe);
  const Shape origin = origin_of(recipe);
  if (recipe.kind == Kind::replicated) return replicate(box_of(shape), static_cast<int>(regions.size()));
  Homes homes;
  for (const Region& region : regions) homes.emplace_back(crop(region, origin, shape));
  const auto is_gap = [](int rank, int next) { return next != rank + 1; };
  const std::vector<int> ranks = recipe.ranks.value_or(std::vector{0});
  if (recipe.kind == Kind::box || std::ranges::adjacent_find(ranks, is_gap) != ranks.end()) {
    return place(box_of(shape), std::move(homes));
  }
  Distribution distribution = over_places(recipe);
  distribution.first_rank = ranks.front();
  for (std::size_t d = 0; d < shape.size(); ++d) {
    Axis& axis = distribution.axes[d];
    axis.extent = {0, shape[d]};
    if (axis.block > 0) axis.phase -= origin[d];
  }
  return place(box_of(shape), std::move(homes), std::move(distribution));
}

Patch patch_of(const LayoutRecipe& recipe, int rank, std::byte* data, std::size_t element_size) {
  const Region whole = whole_region(recipe, rank);
  const Shape shape = presented_shape(recipe);
  const Shape origin = origin_of(recipe);
  Patch patch{.region = crop(whole, origin, shape), .element_size = element_size};
  if (volume(patch.region) == 0) return {.element_size = element_size};
  if (data == nullptr) throw Refusal("the view's pointer is null, but its layout gives this rank elements");
  patch.strides = dense_strides(stored_shape(recipe, rank), recipe.storage_order);
  std::int64_t offset = 0;
  for (std::size_t d = 0; d < shape.size(); ++d) {
    Span& side = patch.region[d];
    const std::int64_t ghosts = ghosts_of(recipe, d);
    if (side.block == 0) {
      side = {std::max<std::int64_t>(side.lo - ghosts, 0), std::min(side.hi + ghosts, shape[d])};
    } else {
      side.phase -= floor_div(side.phase, side.period) * side.period;
    }
    offset += (ghosts + whole[d].position(origin[d] + side.lo)) * patch.strides[d];
  }
  patch.data = data + (offset * static_cast<std::int64_t>(element_size));
  return patch;
}

Shape stored_shape(const LayoutRecipe& recipe, int rank) {
  Shape extents;
  for (const Span& side : whole_region(recipe, rank)) {
    extents.push_back(side.size() + (2 * ghosts_of(recipe, extents.size())));
  }
  std::int64_t& leading = extents[fastest_dimension(recipe)];
  leading = std::max(leading, recipe.leading_dimension.value_or(0));
  return extents;
}

}  // namespace loopcast::detail

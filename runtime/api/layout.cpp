#include <fmt/format.h>

#include <algorithm>
#include <limits>
#include <numeric>
#include <tuple>

#include "runtime/api/state.hpp"
#include "runtime/array/matching.hpp"
#include "runtime/array/recipe.hpp"
#include "runtime/array/shape.hpp"
#include "support/refusal.hpp"

namespace loopcast {

using detail::LayoutRecipe;

namespace {

LayoutRecipe cyclic_recipe(Shape shape, Shape grid, Shape block) {
  Shape source(shape.size(), 0);
  return {.kind = LayoutRecipe::Kind::block_cyclic,
          .shape = std::move(shape),
          .grid = std::move(grid),
          .block = std::move(block),
          .source = std::move(source)};
}

}  // namespace

Layout::Layout(LayoutRecipe recipe) : recipe_(std::make_shared<LayoutRecipe>(std::move(recipe))) {}

Layout Layout::box(Shape shape, Shape first, Shape count) {
  return Layout({.shape = std::move(shape), .own = {std::move(first), std::move(count)}});
}

Layout Layout::replicated(Shape shape) {
  return Layout({.kind = LayoutRecipe::Kind::replicated, .shape = std::move(shape)});
}

Layout Layout::on_rank(Shape shape, int rank) {
  const Shape ones(shape.size(), 1);
  return block_cyclic(std::move(shape), ones, ones).with_ranks({rank});
}

Layout Layout::block_cyclic(Shape shape, Shape grid, Shape block) {
  return Layout(cyclic_recipe(std::move(shape), std::move(grid), std::move(block)));
}

Layout Layout::scalapack(const int* descriptor, int grid_rows, int grid_columns, Order grid_order) {
  enum Entry { type, context, rows, columns, block_rows, block_columns, source_row, source_column, leading };
  constexpr int dense_matrix = 1;
  if (descriptor == nullptr || descriptor[type] != dense_matrix) {
    return Layout({.defect = "the ScaLAPACK descriptor is not that of a dense matrix, whose first entry is 1\n"
                             "  fill it in on all ranks, those outside the grid too"});
  }
  LayoutRecipe recipe = cyclic_recipe({descriptor[rows], descriptor[columns]}, {grid_rows, grid_columns},
                                      {descriptor[block_rows], descriptor[block_columns]});
  recipe.source = {descriptor[source_row], descriptor[source_column]};
  recipe.grid_order = grid_order;
  recipe.storage_order = Order::column_major;
  recipe.leading_dimension = descriptor[leading];
  return Layout(std::move(recipe));
}

Layout Layout::with_ghosts(std::int64_t cells) const {
  return with_ghosts(Shape(recipe_->shape.size(), cells));
}

Layout Layout::with_ghosts(Shape cells) const {
  LayoutRecipe recipe = *recipe_;
  recipe.ghosts = std::move(cells);
  return Layout(std::move(recipe));
}

Layout Layout::with_order(Order storage_order) const {
  LayoutRecipe recipe = *recipe_;
  recipe.storage_order = storage_order;
  return Layout(std::move(recipe));
}

Layout Layout::with_leading_dimension(std::int64_t cells) const {
  LayoutRecipe recipe = *recipe_;
  recipe.leading_dimension = cells;
  return Layout(std::move(recipe));
}

Layout Layout::with_ranks(std::vector<int> ranks) const {
  LayoutRecipe recipe = *recipe_;
  recipe.ranks = std::move(ranks);
  return Layout(std::move(recipe));
}

Layout Layout::section(Shape first, Shape count) const {
  LayoutRecipe recipe = *recipe_;
  recipe.sections.push_back({std::move(first), std::move(count)});
  return Layout(std::move(recipe));
}

Shape Layout::stored_shape(int rank) const {
  return detail::guarded([&] {
    if (rank < 0) throw Refusal(fmt::format("there is no rank {}", rank));
    detail::check_recipe(*recipe_, rank, std::numeric_limits<int>::max());
    return detail::stored_shape(*recipe_, rank);
  });
}

Layout relabel(const Layout& layout, const AnyArray& source) {
  detail::ArrayState& array = detail::Internals::state(source);
  const LayoutRecipe& recipe = detail::Internals::recipe(layout);
  Channel& channel = *array.runtime->channel;
  detail::begin(array, "relabels a layout for", [&] {
    detail::check_recipe(recipe, channel.rank(), channel.size());
    if (recipe.kind != LayoutRecipe::Kind::block_cyclic) throw Refusal("only a block-cyclic layout can be relabelled");
    if (detail::presented_shape(recipe) != array.outer_shape) {
      throw Refusal(fmt::format("the layout has the shape {}, but the source has {}",
                                detail::bracketed(detail::presented_shape(recipe)),
                                detail::bracketed(array.outer_shape)));
    }
    return detail::digest_of(recipe);
  });
  if (array.record || !array.store.ownership || array.store.ownership->frame != array.box) return layout;
  std::vector<int> in_order(volume(detail::box_of(recipe.grid)));
  std::iota(in_order.begin(), in_order.end(), 0);
  const std::vector<int> present = recipe.ranks.value_or(in_order);
  const detail::OwnershipPtr target = detail::ownership_of(recipe, detail::whole_regions(recipe, channel.size()));
  const std::vector<std::int64_t> wishes =
      detail::wishes_of(channel.rank(), array.store.ownership->homes[channel.rank()], target->homes, present);
  return layout.with_ranks(
      detail::match_ranks(channel.gather_all(wishes), target->homes, present, array.store.ownership->homes));
}

}  // namespace loopcast

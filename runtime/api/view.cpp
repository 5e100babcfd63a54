#include <fmt/format.h>

#include <algorithm>

#include "runtime/api/state.hpp"
#include "runtime/array/recipe.hpp"
#include "runtime/array/shape.hpp"

namespace loopcast::detail {
namespace {

std::string describe(const Region& box) {
  std::string text;
  for (const Span& side : box) text += fmt::format("[{}..{}]", side.lo, side.hi - 1);
  return text;
}

/// Collective. Each rank compares its own box with the others, so that no rank compares all pairs.
std::string find_tiling_defect(Channel& channel, const std::vector<Region>& boxes, const Shape& shape) {
  std::int64_t overlapped = -1;
  for (int rank = channel.size() - 1; rank > channel.rank(); --rank) {
    if (overlap(boxes[rank], boxes[channel.rank()]) > 0) overlapped = rank;
  }
  const std::vector<std::int64_t> partners = channel.gather_all({overlapped});
  std::int64_t missing = volume(box_of(shape));
  for (std::size_t rank = 0; rank < boxes.size(); ++rank) {
    if (partners[rank] >= 0) {
      return fmt::format(
          "the boxes of ranks {} and {} overlap: {} and {}\n"
          "  give each element to one rank, and declare ghost cells by with_ghosts",
          rank, partners[rank], describe(boxes[rank]), describe(boxes[partners[rank]]));
    }
    missing -= volume(boxes[rank]);
  }
  if (missing == 0) return "";
  return fmt::format("the boxes of the ranks leave a gap: {} of the elements of {} are on no rank", missing,
                     bracketed(shape));
}

}  // namespace

ArrayState make_view(const std::shared_ptr<RuntimeState>& runtime, Type type, const void* data, bool is_constant,
                     const Layout& layout) {
  Channel& channel = *runtime->channel;
  const LayoutRecipe& recipe = Internals::recipe(layout);
  ArrayState view{.runtime = runtime, .type = type, .is_view = true, .is_constant = is_constant};
  channel.agree(
      [&] {
        check_recipe(recipe, channel.rank(), channel.size());
        view.store.patch =
            patch_of(recipe, channel.rank(), static_cast<std::byte*>(const_cast<void*>(data)), size_of(type));
        return Digest("view", type, is_constant, digest_of(recipe)).value();
      },
      [&] {
        return fmt::format("makes a view of {}{} (layout {:04x})", name_of(type), bracketed(presented_shape(recipe)),
                           digest_of(recipe) & 0xffff);
      });
  view.number = ++runtime->objects;
  view.shape = presented_shape(recipe);
  view.box = box_of(view.shape);
  view.size = volume(view.box);

  // Only a rank itself knows the order of its storage, and its box.
  const bool is_box = recipe.kind == LayoutRecipe::Kind::box;
  const Patch& patch = view.store.patch;
  std::vector<std::int64_t> facts{patch.data != nullptr && patch.strides.back() != 1 ? 1 : 0};
  if (is_box) {
    for (const Span& side : whole_region(recipe, channel.rank())) facts.insert(facts.end(), {side.lo, side.hi});
  }
  const std::vector<std::int64_t> all_facts = channel.gather_all(facts);
  std::vector<Region> regions = is_box ? std::vector<Region>(channel.size()) : whole_regions(recipe, channel.size());
  for (int rank = 0; rank < channel.size(); ++rank) {
    const std::int64_t* told = &all_facts[rank * facts.size()];
    view.store.is_column_major |= told[0] != 0;
    for (std::size_t k = 1; k < facts.size(); k += 2) regions[rank].push_back({told[k], told[k + 1]});
  }
  if (is_box) view.defect = find_tiling_defect(channel, regions, recipe.shape);
  if (view.defect.empty()) view.store.ownership = ownership_of(recipe, regions);
  return view;
}

}  // namespace loopcast::detail

#include <fmt/format.h>

#include <algorithm>

#include "runtime/api/state.hpp"
#include "runtime/array/aspects.hpp"
#include "runtime/array/recipe.hpp"
#include "runtime/array/shape.hpp"
#include "support/refusal.hpp"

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

/// Collective. Gives an array its number, shape and ownership.
void take_layout(ArrayState& array, const LayoutRecipe& recipe) {
  Channel& channel = *array.runtime->channel;
  array.number = ++array.runtime->objects;
  array.shape = presented_shape(recipe);
  array.box = box_of(array.shape);
  array.size = volume(array.box);

  // Only a rank itself knows the order of its storage, and its box.
  enum Fact : std::uint8_t { lacks_rows, lacks_columns, sides };
  const bool is_box = recipe.kind == LayoutRecipe::Kind::box;
  const Patch& patch = array.store.patch;
  std::vector<std::int64_t> facts(sides);
  facts[lacks_rows] = patch.data != nullptr && patch.strides.back() != 1 ? 1 : 0;
  facts[lacks_columns] = patch.data != nullptr && patch.strides.front() != 1 ? 1 : 0;
  if (is_box) {
    for (const Span& side : whole_region(recipe, channel.rank())) facts.insert(facts.end(), {side.lo, side.hi});
  }
  const std::vector<std::int64_t> all_facts = channel.gather_all(facts);
  std::vector<Region> regions = is_box ? std::vector<Region>(channel.size()) : whole_regions(recipe, channel.size());
  bool has_columns = true;
  for (int rank = 0; rank < channel.size(); ++rank) {
    const std::int64_t* told = &all_facts[rank * facts.size()];
    array.store.is_column_major |= told[lacks_rows] != 0;
    has_columns &= told[lacks_columns] == 0;
    for (std::size_t k = sides; k < facts.size(); k += 2) regions[rank].push_back({told[k], told[k + 1]});
  }
  if (is_box) array.defect = find_tiling_defect(channel, regions, recipe.shape);
  if (!array.defect.empty()) return;
  array.store.ownership = ownership_of(recipe, regions);
  if (array.store.is_column_major && has_columns) array.transposed = transposed(array.store);
}

}  // namespace

ArrayState make_view(const std::shared_ptr<RuntimeState>& runtime, const ElementFormat& format, const void* data,
                     bool is_constant, const Layout& layout) {
  Channel& channel = *runtime->channel;
  const LayoutRecipe& recipe = Internals::recipe(layout);
  const Type type = type_of(format.part);
  ArrayState view{.runtime = runtime, .type = type, .is_view = true, .keeps_layout = true, .is_constant = is_constant};
  channel.agree(
      [&] {
        check_recipe(recipe, channel.rank(), channel.size());
        check_format(format, presented_shape(recipe));
        view.store.patch =
            patch_of(recipe, channel.rank(), static_cast<std::byte*>(const_cast<void*>(data)), bytes_of(format));
        return Digest("view", type, format.parts, is_constant, digest_of(recipe)).value();
      },
      [&] {
        return fmt::format("makes a view of {}{} (layout {:04x})", name_of(type), bracketed(presented_shape(recipe)),
                           digest_of(recipe) & 0xffff);
      });
  take_layout(view, recipe);
  split_elements(view, format);
  return view;
}

ArrayState make_array(const std::shared_ptr<RuntimeState>& runtime, const ElementFormat& format, const Shape& shape,
                      const Layout& layout) {
  Channel& channel = *runtime->channel;
  const LayoutRecipe& recipe = Internals::recipe(layout);
  const Type type = type_of(format.part);
  ArrayState array{.runtime = runtime, .type = type, .keeps_layout = true};
  channel.agree(
      [&] {
        check_recipe(recipe, channel.rank(), channel.size());
        check_format(format, presented_shape(recipe));
        if (presented_shape(recipe) != shape) {
          throw Refusal(fmt::format("an array of the shape {} cannot have a layout of the shape {}", bracketed(shape),
                                    bracketed(presented_shape(recipe))));
        }
        return Digest("array", type, format.parts, digest_of(recipe)).value();
      },
      [&] {
        return fmt::format("makes an array {}{} (layout {:04x})", name_of(type), bracketed(shape),
                           digest_of(recipe) & 0xffff);
      });
  take_layout(array, recipe);
  split_elements(array, format);
  channel.together([&] {
    if (!array.defect.empty()) throw Refusal(describe(array) + ": " + array.defect);
    array.store = allocate(array.store.ownership, channel.rank(), size_of(type));
  });
  return array;
}

}  // namespace loopcast::detail

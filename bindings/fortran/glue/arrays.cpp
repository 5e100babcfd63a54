// Layouts, arrays and views.

#include <algorithm>
#include <array>
#include <numeric>
#include <span>

#include "bindings/fortran/glue/descriptors.hpp"

namespace loopcast::fortran {
namespace {

struct Layout {
  std::unique_ptr<loopcast_layout, void (*)(loopcast_layout*)> handle;
  int dimensions = 0;
  bool is_column_major = false;  ///< in C's terms, so its storage has the indices of C in Fortran too
};

/// As `loopcast_box` of the module.
struct Box {
  std::array<std::int64_t, LOOPCAST_MAX_DIMENSIONS> first;
  std::array<std::int64_t, LOOPCAST_MAX_DIMENSIONS> last;
  std::array<std::int64_t, LOOPCAST_MAX_DIMENSIONS> strides;
  void* data;
  int dimensions;
  int type;
};

enum LayoutKind : std::uint8_t { box, replicated, on_rank, block_cyclic };

struct Described {
  loopcast_array* handle = nullptr;
  loopcast_type type = LOOPCAST_DOUBLE;
  int dimensions = 0;
  const std::int64_t* shape = nullptr;
  const Array* array = nullptr;

  /// The dimension of C that one of Fortran is.
  [[nodiscard]] int in_c(int d) const { return array->has_indices_of_c ? d : dimensions - 1 - d; }
};

Described describe(const Marked* array) {
  Described all{made(static_cast<Array*>(array->object), "array").handle.get()};
  check(loopcast_array_describe(all.handle, &all.type, &all.dimensions, &all.shape));
  all.array = static_cast<Array*>(array->object);
  return all;
}

/// Runs a collective function on an array.
template <class Action>
int on_array(const Marked* array, const Action& action) {
  const auto* object = static_cast<const Array*>(array->object);
  return status_of(object != nullptr ? object->runtime.get() : nullptr, [&] { action(describe(array)); });
}

/// Fortran tells neither the sign of an integer nor the alignment of a struct.
void require_type(Given given, int type, const char* name) {
  const auto kind = [](int each) {
    return each < LOOPCAST_FLOAT ? each / 2 * 2 : each < 256 ? each : each / 256 * 256;
  };
  if (kind(type_of(given)) != kind(type))
    refuse(std::string(name) + " must have the type and kind of the array's elements");
}

loopcast_type element_type(Given given, int is_unsigned, const int* alignment) {
  const loopcast_type type = type_of(given, alignment != nullptr ? *alignment : 0);
  return type < LOOPCAST_FLOAT && is_unsigned != 0 ? static_cast<loopcast_type>(type | 1) : type;
}

/// In Fortran's order.
Indices stored_shape(const Layout& layout, int rank) {
  Indices extents(layout.dimensions);
  check(loopcast_layout_stored_shape(layout.handle.get(), rank, extents.data()));
  if (!layout.is_column_major) std::ranges::reverse(extents);
  return extents;
}

std::string text_of(const Indices& shape) {
  std::string text;
  for (const std::int64_t extent : shape) text += (text.empty() ? "(" : ", ") + std::to_string(extent);
  return text + ")";
}

void require_storage(Given data, const Layout& layout, int rank) {
  Indices needed(layout.dimensions);
  // Making the view reports a faulty layout on all ranks.
  if (loopcast_layout_stored_shape(layout.handle.get(), rank, needed.data()) != LOOPCAST_OK) return;
  needed = stored_shape(layout, rank);
  const auto count =
      static_cast<std::size_t>(std::reduce(needed.begin(), needed.end(), std::int64_t{1}, std::multiplies{}));
  const std::size_t size = contiguous_size(data, "the data of a view");
  Indices shape;
  for (int d = 0; d < data->rank; ++d) shape.push_back(data->dim[d].extent);
  if (count > 0 && shape != needed && (data->rank != 1 || size < count))
    refuse("the layout needs storage of the shape " + text_of(needed) + ", but the data has " + text_of(shape));
}

/// Gathers or scatters a matrix whose first index varies fastest on the root.
void move_columns(const Described& all, bool gathers, void* whole, std::size_t count, int root) {
  const loopcast_runtime* runtime = all.array->runtime.get();
  int rank = 0;
  check(loopcast_runtime_describe(runtime, &rank, nullptr));
  if (rank == root && std::cmp_not_equal(count, all.shape[0] * all.shape[1]))
    refuse("whole must have the array's size");
  loopcast_layout* handle = nullptr;
  check(loopcast_layout_on_rank(all.dimensions, all.shape, root, &handle));
  const Layout layout{{handle, loopcast_layout_free}};
  check(loopcast_layout_set_order(handle, LOOPCAST_COLUMN_MAJOR));
  loopcast_array* view = nullptr;
  check(loopcast_view_create(runtime, all.type, whole, handle, &view));
  const std::shared_ptr<loopcast_array> owner(view, loopcast_array_free);
  check(gathers ? loopcast_redistribute(all.handle, view) : loopcast_redistribute(view, all.handle));
}

int point(const Box* box, CFI_cdesc_t* pointer) {
  return status_of(nullptr, [&] {
    require_type(pointer, box->type, "the pointer");
    if (pointer->rank != box->dimensions)
      refuse("the pointer must have " + std::to_string(box->dimensions) + " dimensions");
    pointer->base_addr = box->data;
    for (int d = 0; d < box->dimensions; ++d) {
      pointer->dim[d].lower_bound = box->first[d];
      pointer->dim[d].extent = box->last[d] - box->first[d] + 1;
      pointer->dim[d].sm = box->strides[d] * static_cast<CFI_index_t>(pointer->elem_len);
    }
  });
}

}  // namespace

// The module declares these.
extern "C" {

/// What the two lists mean depends on the kind.
int loopcast_fortran_make_layout(int kind, Given shape, Given first, Given second, Given ghosts, Given leading,
                                 Layout** layout) {
  return status_of(nullptr, [&] {
    const Indices whole = indices_of(shape, "shape");
    const auto count = static_cast<int>(whole.size());
    loopcast_layout* handle = nullptr;
    if (kind == box) {
      check(loopcast_layout_box(count, whole.data(), indices_of(first, "first", count, 1).data(),
                                indices_of(second, "count", count).data(), &handle));
    } else if (kind == block_cyclic) {
      check(loopcast_layout_block_cyclic(count, whole.data(), indices_of(first, "grid", count).data(),
                                         indices_of(second, "block", count).data(), &handle));
    } else if (kind == on_rank) {
      check(loopcast_layout_on_rank(count, whole.data(), static_cast<int>(indices_of(first, "rank", 1)[0]), &handle));
    } else {
      check(loopcast_layout_replicated(count, whole.data(), &handle));
    }
    Layout result{{handle, loopcast_layout_free}, count};
    if (ghosts != nullptr) {
      Indices cells = indices_of(ghosts, "ghosts", ghosts->rank == 0 ? 1 : count);
      cells.resize(count, cells[0]);
      check(loopcast_layout_set_ghosts(handle, cells.data()));
    }
    if (leading != nullptr)
      check(loopcast_layout_set_leading_dimension(handle, indices_of(leading, "leading_dimension", 1)[0]));
    *layout = new Layout(std::move(result));
  });
}

int loopcast_fortran_make_scalapack_layout(const int* descriptor, int rows, int columns, int is_by_columns,
                                           Layout** layout) {
  return status_of(nullptr, [&] {
    loopcast_layout* handle = nullptr;
    check(loopcast_layout_scalapack(descriptor, rows, columns,
                                    is_by_columns != 0 ? LOOPCAST_COLUMN_MAJOR : LOOPCAST_ROW_MAJOR, &handle));
    *layout = new Layout{{handle, loopcast_layout_free}, 2, true};
  });
}

int loopcast_fortran_take_section(Layout* layout, Given first, Given count) {
  return status_of(nullptr, [&] {
    const int dimensions = made(layout, "layout").dimensions;
    Indices start = indices_of(first, "first", dimensions, 1);
    Indices extents = indices_of(count, "count", dimensions);
    if (layout->is_column_major) {
      std::ranges::reverse(start);
      std::ranges::reverse(extents);
    }
    check(loopcast_layout_take_section(layout->handle.get(), start.data(), extents.data()));
  });
}

int loopcast_fortran_set_ranks(Layout* layout, int count, const int* ranks) {
  return status_of(nullptr,
                   [&] { check(loopcast_layout_set_ranks(made(layout, "layout").handle.get(), count, ranks)); });
}

int loopcast_fortran_relabel(Layout* layout, const Marked* source) {
  return on_array(source, [&](const Described& all) {
    check(loopcast_layout_relabel(made(layout, "layout").handle.get(), all.handle));
  });
}

int loopcast_fortran_stored_shape(const Layout* layout, int rank, std::int64_t* extents, int* dimensions) {
  return status_of(nullptr, [&] {
    std::ranges::copy(stored_shape(made(layout, "layout"), rank), extents);
    *dimensions = layout->dimensions;
  });
}

void loopcast_fortran_free_layout(Layout* layout) {
  delete layout;
}

/// With a shape, or else in the layout.
int loopcast_fortran_make_array(Runtime* runtime, Given shape, const Layout* layout, Given mold, int is_unsigned,
                                const int* alignment, Marked* array) {
  return status_of(runtime != nullptr ? runtime->get() : nullptr, [&] {
    const loopcast_runtime* ranks = made(runtime, "runtime").get();
    const loopcast_type type = mold != nullptr ? element_type(mold, is_unsigned, alignment) : LOOPCAST_DOUBLE;
    loopcast_array* handle = nullptr;
    if (shape != nullptr) {
      const Indices whole = indices_of(shape, "shape");
      check(loopcast_array_create(ranks, type, static_cast<int>(whole.size()), whole.data(), &handle));
    } else {
      check(loopcast_array_create_with_layout(ranks, type, made(layout, "layout").handle.get(), &handle));
    }
    array->object = new Array{*runtime, {handle, loopcast_array_free}, shape == nullptr && layout->is_column_major};
  });
}

int loopcast_fortran_make_view(Runtime* runtime, Given data, const Layout* layout, int is_unsigned,
                               const int* alignment, Marked* array) {
  return status_of(runtime != nullptr ? runtime->get() : nullptr, [&] {
    int rank = 0;
    check(loopcast_runtime_describe(made(runtime, "runtime").get(), &rank, nullptr));
    require_storage(data, made(layout, "layout"), rank);
    loopcast_array* handle = nullptr;
    check(loopcast_view_create(runtime->get(), element_type(data, is_unsigned, alignment), data->base_addr,
                               layout->handle.get(), &handle));
    array->object = new Array{*runtime, {handle, loopcast_array_free}, layout->is_column_major};
  });
}

int loopcast_fortran_shape(const Marked* array, std::int64_t* extents, int* dimensions) {
  return status_of(nullptr, [&] {
    const Described all = describe(array);
    for (int d = 0; d < all.dimensions; ++d) extents[d] = all.shape[all.in_c(d)];
    *dimensions = all.dimensions;
  });
}

int loopcast_fortran_move_whole(const Marked* array, int gathers, Given whole, int root) {
  return on_array(array, [&](const Described& all) {
    require_type(whole, all.type, "whole");
    const std::size_t count = contiguous_size(whole, "whole");
    if (all.array->has_indices_of_c) return move_columns(all, gathers != 0, whole->base_addr, count, root);
    check(gathers != 0 ? loopcast_array_gather(all.handle, whole->base_addr, count, root)
                       : loopcast_array_scatter(all.handle, whole->base_addr, count, root));
  });
}

int loopcast_fortran_move_element(const Marked* array, int reads, Given index, Given value) {
  return on_array(array, [&](const Described& all) {
    require_type(value, all.type, "value");
    if (value->rank != 0) refuse("value must be a scalar");
    Indices where = indices_of(index, "index", all.dimensions, 1);
    if (all.array->has_indices_of_c) std::ranges::reverse(where);
    check(reads != 0 ? loopcast_array_get(all.handle, where.data(), value->base_addr)
                     : loopcast_array_set(all.handle, where.data(), value->base_addr));
  });
}

int loopcast_fortran_move_file(const Marked* array, int loads, const char* path) {
  return on_array(array, [&](const Described& all) {
    check(loads != 0 ? loopcast_array_load(all.handle, path) : loopcast_array_save(all.handle, path));
  });
}

int loopcast_fortran_redistribute(const Marked* from, const Marked* to) {
  return on_array(from, [&](const Described& all) { check(loopcast_redistribute(all.handle, describe(to).handle)); });
}

int loopcast_fortran_find_boxes(const Marked* array, loopcast_boxes** boxes, std::int64_t* count) {
  return on_array(array, [&](const Described& all) {
    check(loopcast_array_local_boxes(all.handle, boxes));
    *count = (*boxes)->count;
  });
}

/// It frees them.
void loopcast_fortran_take_boxes(const Marked* array, loopcast_boxes* boxes, Box* list) {
  const Described all = describe(array);
  for (const loopcast_box& each : std::span(boxes->list, boxes->count)) {
    Box& made = *list++ = {{}, {}, {}, each.data, all.dimensions, all.type};
    for (int d = 0; d < all.dimensions; ++d) {
      const int c = all.in_c(d);
      made.first[d] = each.first[c] + 1;
      made.last[d] = each.first[c] + each.count[c];
      made.strides[d] = each.strides[c];
    }
  }
  loopcast_boxes_free(boxes);
}

/// Fortran wants an interface for each type of pointer, and allows only one for a name.
auto loopcast_fortran_pointing() -> int (*)(const Box*, CFI_cdesc_t*) {
  return point;
}

void loopcast_fortran_free_array(Marked* array) {
  delete static_cast<Array*>(std::exchange(array->object, nullptr));
}
}

}  // namespace loopcast::fortran

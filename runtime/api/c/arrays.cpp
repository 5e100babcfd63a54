// The C interface: layouts, arrays and views.

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <utility>

#include "runtime/api/c/handles.hpp"
#include "runtime/api/internals.hpp"
#include "runtime/array/recipe.hpp"

using namespace loopcast;
using detail::create;
using detail::format_from;
using detail::required;
using detail::status_of;

namespace {

Shape list_from(std::int64_t dimensions, const std::int64_t* values, const char* name) {
  if (dimensions < 1 || dimensions > max_array_rank) {
    throw Refusal(fmt::format("an array has 1 to {} dimensions, not {}", max_array_rank, dimensions));
  }
  return {required(values, name), values + dimensions};
}

Shape list_for(const Layout& layout, const std::int64_t* values, const char* name) {
  return list_from(std::ssize(detail::Internals::recipe(layout).shape), values, name);
}

Shape index_for(const loopcast_array* array, const std::int64_t* index) {
  return list_from(std::ssize(array->shape()), index, "index");
}

loopcast_type type_from(const ElementFormat& format) {
  if (format.kind == ElementFormat::Kind::number) return static_cast<loopcast_type>(format.part);
  if (format.kind == ElementFormat::Kind::complex)
    return format.part == ElementType::float32 ? LOOPCAST_FLOAT_COMPLEX : LOOPCAST_DOUBLE_COMPLEX;
  return static_cast<loopcast_type>((256 * detail::bytes_of(format)) + (16 * size_of(detail::type_of(format.part))));
}

Order order_from(loopcast_order order) {
  return order == LOOPCAST_COLUMN_MAJOR ? Order::column_major : Order::row_major;
}

template <class Make>
loopcast_status create_layout(loopcast_layout** layout, const Make& make) {
  return create(layout, [&] { return loopcast_layout{make()}; });
}

template <class Change>
loopcast_status change_layout(loopcast_layout* layout, const Change& change) {
  return status_of([&] { layout->layout = change(required(layout, "layout")->layout); });
}

template <class Pointer>
loopcast_status create_view(const loopcast_runtime* runtime, loopcast_type type, Pointer data,
                            const loopcast_layout* layout, loopcast_array** view) {
  return create(view, [&] {
    return loopcast_array(required(runtime, "runtime")->runtime, format_from(type), data,
                          required(layout, "layout")->layout);
  });
}

}  // namespace

ElementType detail::checked_type(loopcast_type type) {
  static_assert(static_cast<ElementType>(LOOPCAST_DOUBLE) == ElementType::float64);
  if (static_cast<unsigned>(type) > LOOPCAST_DOUBLE)
    throw Refusal(fmt::format("{} is no loopcast_type", static_cast<int>(type)));
  return static_cast<ElementType>(type);
}

ElementFormat detail::format_from(loopcast_type type) {
  using Kind = ElementFormat::Kind;
  if (type == LOOPCAST_FLOAT_COMPLEX) return element_format_of<std::complex<float>>();
  if (type == LOOPCAST_DOUBLE_COMPLEX) return element_format_of<std::complex<double>>();
  const auto bytes = static_cast<unsigned>(type) / 256;
  const auto word = static_cast<unsigned>(type) % 256 / 16;
  if (bytes == 0 || type % 16 != 0 || !std::has_single_bit(word) || bytes % word != 0) return checked_type(type);
  return {Kind::structure, static_cast<ElementType>((2 * std::countr_zero(word)) + 1), bytes / word};
}

loopcast_status loopcast_layout_box(int dimensions, const int64_t* shape, const int64_t* first, const int64_t* count,
                                    loopcast_layout** layout) {
  return create_layout(layout, [&] {
    return Layout::box(list_from(dimensions, shape, "shape"), list_from(dimensions, first, "first"),
                       list_from(dimensions, count, "count"));
  });
}

loopcast_status loopcast_layout_replicated(int dimensions, const int64_t* shape, loopcast_layout** layout) {
  return create_layout(layout, [&] { return Layout::replicated(list_from(dimensions, shape, "shape")); });
}

loopcast_status loopcast_layout_on_rank(int dimensions, const int64_t* shape, int rank, loopcast_layout** layout) {
  return create_layout(layout, [&] { return Layout::on_rank(list_from(dimensions, shape, "shape"), rank); });
}

loopcast_status loopcast_layout_block_cyclic(int dimensions, const int64_t* shape, const int64_t* grid,
                                             const int64_t* block, loopcast_layout** layout) {
  return create_layout(layout, [&] {
    return Layout::block_cyclic(list_from(dimensions, shape, "shape"), list_from(dimensions, grid, "grid"),
                                list_from(dimensions, block, "block"));
  });
}

loopcast_status loopcast_layout_scalapack(const int* descriptor, int grid_rows, int grid_columns,
                                          loopcast_order grid_order, loopcast_layout** layout) {
  return create_layout(layout,
                       [&] { return Layout::scalapack(descriptor, grid_rows, grid_columns, order_from(grid_order)); });
}

loopcast_status loopcast_layout_copy(const loopcast_layout* original, loopcast_layout** layout) {
  return create_layout(layout, [&] { return required(original, "original")->layout; });
}

loopcast_status loopcast_layout_set_ghosts(loopcast_layout* layout, const int64_t* cells) {
  return change_layout(layout, [&](const Layout& old) { return old.with_ghosts(list_for(old, cells, "cells")); });
}

loopcast_status loopcast_layout_set_order(loopcast_layout* layout, loopcast_order storage_order) {
  return change_layout(layout, [&](const Layout& old) { return old.with_order(order_from(storage_order)); });
}

loopcast_status loopcast_layout_set_leading_dimension(loopcast_layout* layout, int64_t cells) {
  return change_layout(layout, [&](const Layout& old) { return old.with_leading_dimension(cells); });
}

loopcast_status loopcast_layout_set_ranks(loopcast_layout* layout, int count, const int* ranks) {
  return change_layout(layout, [&](const Layout& old) {
    return old.with_ranks({required(ranks, "ranks"), ranks + std::max(count, 0)});
  });
}

loopcast_status loopcast_layout_take_section(loopcast_layout* layout, const int64_t* first, const int64_t* count) {
  return change_layout(layout, [&](const Layout& old) {
    return old.section(list_for(old, first, "first"), list_for(old, count, "count"));
  });
}

loopcast_status loopcast_layout_relabel(loopcast_layout* layout, const loopcast_array* source) {
  return change_layout(layout, [&](const Layout& old) { return relabel(old, *required(source, "source")); });
}

loopcast_status loopcast_layout_stored_shape(const loopcast_layout* layout, int rank, int64_t* extents) {
  return status_of(
      [&] { std::ranges::copy(required(layout, "layout")->layout.stored_shape(rank), required(extents, "extents")); });
}

void loopcast_layout_free(loopcast_layout* layout) {
  delete layout;
}

loopcast_status loopcast_array_create(const loopcast_runtime* runtime, loopcast_type type, int dimensions,
                                      const int64_t* shape, loopcast_array** array) {
  return create(array, [&] {
    return loopcast_array(required(runtime, "runtime")->runtime, format_from(type),
                          list_from(dimensions, shape, "shape"));
  });
}

loopcast_status loopcast_array_create_with_layout(const loopcast_runtime* runtime, loopcast_type type,
                                                  const loopcast_layout* layout, loopcast_array** array) {
  return create(array, [&] {
    const Layout& given = required(layout, "layout")->layout;
    return loopcast_array(required(runtime, "runtime")->runtime, format_from(type),
                          detail::presented_shape(detail::Internals::recipe(given)), given);
  });
}

loopcast_status loopcast_view_create(const loopcast_runtime* runtime, loopcast_type type, void* data,
                                     const loopcast_layout* layout, loopcast_array** view) {
  return create_view(runtime, type, data, layout, view);
}

loopcast_status loopcast_const_view_create(const loopcast_runtime* runtime, loopcast_type type, const void* data,
                                           const loopcast_layout* layout, loopcast_array** view) {
  return create_view(runtime, type, data, layout, view);
}

loopcast_status loopcast_array_describe(const loopcast_array* array, loopcast_type* type, int* dimensions,
                                        const int64_t** shape) {
  return status_of([&] {
    detail::set_if_wanted(type, type_from(required(array, "array")->element_format()));
    detail::set_if_wanted(dimensions, static_cast<int>(array->shape().size()));
    detail::set_if_wanted(shape, array->shape().data());
  });
}

loopcast_status loopcast_array_size(const loopcast_array* array, int64_t* elements) {
  return status_of([&] { *required(elements, "elements") = required(array, "array")->size(); });
}

void loopcast_array_free(loopcast_array* array) {
  delete array;
}

loopcast_status loopcast_array_gather(const loopcast_array* array, void* whole, size_t count, int root) {
  const auto place = [&] {
    if (std::cmp_less(count, array->size())) {
      throw Refusal(fmt::format("there is room to gather {} elements, but the array has {}", count, array->size()));
    }
    return count == 0 ? whole : required(whole, "whole");
  };
  return status_of([&] { required(array, "array")->gather_to(place, root); });
}

loopcast_status loopcast_array_scatter(loopcast_array* array, const void* whole, size_t count, int root) {
  return status_of([&] { required(array, "array")->scatter_from(whole, whole == nullptr ? 0 : count, root); });
}

loopcast_status loopcast_array_get(const loopcast_array* array, const int64_t* index, void* value) {
  return status_of([&] { required(array, "array")->read_element(index_for(array, index), required(value, "value")); });
}

loopcast_status loopcast_array_set(loopcast_array* array, const int64_t* index, const void* value) {
  return status_of([&] { required(array, "array")->write_element(index_for(array, index), required(value, "value")); });
}

loopcast_status loopcast_array_load(loopcast_array* array, const char* path) {
  return status_of([&] { required(array, "array")->load(required(path, "path")); });
}

loopcast_status loopcast_array_save(const loopcast_array* array, const char* path) {
  return status_of([&] { required(array, "array")->save(required(path, "path")); });
}

loopcast_status loopcast_redistribute(const loopcast_array* from, loopcast_array* to) {
  return status_of([&] { redistribute(*required(from, "from"), *required(to, "to")); });
}

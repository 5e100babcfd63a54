// Layouts, arrays and views. The package has checked the lengths of lists, and the memory behind each address.

#include <string>
#include <tuple>

#include "bindings/python/core/handles.hpp"

namespace loopcast::python {
namespace {

using Layout = Owner<loopcast_layout, loopcast_layout_free>;
using Boxes = Owner<loopcast_boxes, loopcast_boxes_free>;

void* at(std::uintptr_t address) {
  return reinterpret_cast<void*>(address);
}

int length(const Indices& list) {
  return static_cast<int>(list.size());
}

/// `make` is a function of the C interface whose last parameter takes the handle.
template <class Made, class Make, class... Arguments>
std::unique_ptr<Made> made_by(Make make, Arguments... arguments) {
  auto made = std::make_unique<Made>();
  collective(make, arguments..., &made->handle);
  return made;
}

template <class Change, class... Arguments>
std::unique_ptr<Layout> changed(const Layout& original, Change change, Arguments... arguments) {
  std::unique_ptr<Layout> copy = made_by<Layout>(loopcast_layout_copy, original.handle);
  collective(change, copy->handle, arguments...);
  return copy;
}

loopcast_order order_of(bool is_column_major) {
  return is_column_major ? LOOPCAST_COLUMN_MAJOR : LOOPCAST_ROW_MAJOR;
}

void define_layouts(py::module_& module) {
  using List = const Indices&;
  py::class_<Layout>(module, "Layout")
      .def_static("box",
                  [](List shape, List first, List count) {
                    return made_by<Layout>(loopcast_layout_box, length(shape), shape.data(), first.data(),
                                           count.data());
                  })
      .def_static("replicated",
                  [](List shape) { return made_by<Layout>(loopcast_layout_replicated, length(shape), shape.data()); })
      .def_static("on_rank",
                  [](List shape, int rank) {
                    return made_by<Layout>(loopcast_layout_on_rank, length(shape), shape.data(), rank);
                  })
      .def_static("block_cyclic",
                  [](List shape, List grid, List block) {
                    return made_by<Layout>(loopcast_layout_block_cyclic, length(shape), shape.data(), grid.data(),
                                           block.data());
                  })
      .def_static("scalapack",
                  [](const std::array<int, 9>& descriptor, int rows, int columns, bool is_column_major) {
                    return made_by<Layout>(loopcast_layout_scalapack, descriptor.data(), rows, columns,
                                           order_of(is_column_major));
                  })
      .def("with_ghosts",
           [](const Layout& old, List cells) { return changed(old, loopcast_layout_set_ghosts, cells.data()); })
      .def("with_order",
           [](const Layout& old, bool is_column_major) {
             return changed(old, loopcast_layout_set_order, order_of(is_column_major));
           })
      .def("with_leading_dimension",
           [](const Layout& old, std::int64_t cells) {
             return changed(old, loopcast_layout_set_leading_dimension, cells);
           })
      .def("with_ranks",
           [](const Layout& old, const std::vector<int>& ranks) {
             return changed(old, loopcast_layout_set_ranks, static_cast<int>(ranks.size()), ranks.data());
           })
      .def("section", [](const Layout& old, List first,
                         List count) { return changed(old, loopcast_layout_take_section, first.data(), count.data()); })
      .def("relabel",
           [](const Layout& old, const Array& source) { return changed(old, loopcast_layout_relabel, source.handle); })
      .def("stored_shape", [](const Layout& layout, int rank, std::size_t dimensions) {
        Indices extents(LOOPCAST_MAX_DIMENSIONS);
        check(loopcast_layout_stored_shape(layout.handle, rank, extents.data()));
        extents.resize(dimensions);
        return extents;
      });
}

}  // namespace

void define_arrays(py::module_& module) {
  py::class_<Array> arrays(module, "Array");
  define_layouts(module);
  py::class_<Boxes>(module, "Boxes").def("describe", [](const Boxes& boxes, int dimensions) {
    std::vector<std::tuple<Indices, Indices, Indices, std::uintptr_t>> all;
    for (std::int64_t k = 0; k < boxes.handle->count; ++k) {
      const loopcast_box& box = boxes.handle->list[k];
      all.emplace_back(Indices(box.first, box.first + dimensions), Indices(box.count, box.count + dimensions),
                       Indices(box.strides, box.strides + dimensions), reinterpret_cast<std::uintptr_t>(box.data));
    }
    return all;
  });
  arrays
      .def_static("of_shape",
                  [](const Runtime& runtime, int type, const Indices& shape) {
                    return made_by<Array>(loopcast_array_create, runtime.handle, static_cast<loopcast_type>(type),
                                          length(shape), shape.data());
                  })
      .def_static("in_layout",
                  [](const Runtime& runtime, int type, const Layout& layout) {
                    return made_by<Array>(loopcast_array_create_with_layout, runtime.handle,
                                          static_cast<loopcast_type>(type), layout.handle);
                  })
      .def_static("view",
                  [](const Runtime& runtime, int type, std::uintptr_t data, bool is_constant, const Layout& layout) {
                    const auto element = static_cast<loopcast_type>(type);
                    return is_constant
                               ? made_by<Array>(loopcast_const_view_create, runtime.handle, element, at(data),
                                                layout.handle)
                               : made_by<Array>(loopcast_view_create, runtime.handle, element, at(data), layout.handle);
                  })
      .def("boxes", [](Array& array) { return made_by<Boxes>(loopcast_array_local_boxes, array.handle); })
      .def("gather", [](const Array& array, std::uintptr_t whole, std::size_t count,
                        int root) { collective(loopcast_array_gather, array.handle, at(whole), count, root); })
      .def("scatter", [](Array& array, std::uintptr_t whole, std::size_t count,
                         int root) { collective(loopcast_array_scatter, array.handle, at(whole), count, root); })
      .def("get", [](const Array& array, const Indices& index,
                     std::uintptr_t value) { collective(loopcast_array_get, array.handle, index.data(), at(value)); })
      .def("set", [](Array& array, const Indices& index,
                     std::uintptr_t value) { collective(loopcast_array_set, array.handle, index.data(), at(value)); })
      .def("load",
           [](Array& array, const std::string& path) { collective(loopcast_array_load, array.handle, path.c_str()); })
      .def("save", [](const Array& array,
                      const std::string& path) { collective(loopcast_array_save, array.handle, path.c_str()); })
      .def("copy_to", [](const Array& from, Array& to) { collective(loopcast_redistribute, from.handle, to.handle); });
}

}  // namespace loopcast::python

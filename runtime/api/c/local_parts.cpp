// The C interface: the elements that a rank holds.

#include <fmt/format.h>

#include <algorithm>
#include <memory>

#include "runtime/api/c/handles.hpp"
#include "runtime/api/internals.hpp"
#include "runtime/array/shape.hpp"

using namespace loopcast;
using detail::required;
using detail::status_of;

namespace {

struct OwnedBoxes : loopcast_boxes {
  std::vector<LocalBox> boxes;
  std::vector<loopcast_box> views;
};

/// Calls `visit` with the address and the index of each element of a run.
template <class Visit>
AnyArray::RunVisitor by_elements(const loopcast_array& array, Visit visit) {
  return [visit, index = array.shape(), bytes = detail::bytes_of(array.element_format())](const LocalRun& run) mutable {
    std::copy_n(run.first, index.size(), index.begin());
    for (std::int64_t k = 0; k < run.count; ++k, ++index[run.dimension])
      visit(static_cast<std::byte*>(run.data) + (k * bytes), index);
  };
}

template <class Handle>
loopcast_status visit_runs(Handle* array, void (*visit)(const loopcast_run*, void*), void* context) {
  return status_of([&] {
    required(visit, "visit");
    required(array, "array")->for_each_run([&](const LocalRun& run) {
      const loopcast_run same{run.first, static_cast<int>(run.dimension), run.count, run.data};
      visit(&same, context);
    });
  });
}

template <class Handle>
loopcast_status take_boxes(Handle* array, loopcast_boxes** boxes) {
  return status_of([&] {
    required(boxes, "boxes");
    auto made = std::make_unique<OwnedBoxes>();
    made->boxes = required(array, "array")->local_boxes();
    for (const LocalBox& box : made->boxes)
      made->views.push_back({box.first.data(), box.count.data(), box.strides.data(), box.data});
    made->count = std::ssize(made->views);
    made->list = made->views.data();
    *boxes = made.release();
  });
}

}  // namespace

loopcast_status loopcast_array_for_each_local(loopcast_array* array, void (*visit)(void*, const int64_t*, void*),
                                              void* context) {
  return status_of([&] {
    required(array, "array");
    required(visit, "visit");
    array->for_each_run(
        by_elements(*array, [&](void* element, const Shape& index) { visit(element, index.data(), context); }));
  });
}

loopcast_status loopcast_array_fill(loopcast_array* array, int (*set)(void*, const int64_t*, void*), void* context) {
  const auto set_or_refuse = [&](void* element, const Shape& index) {
    if (const int code = set(element, index.data(), context); code != 0)
      throw Refusal(fmt::format("the function that fills the array returns {} at {}", code, detail::bracketed(index)));
  };
  return status_of([&] {
    required(array, "array");
    required(set, "set");
    array->overwrite(by_elements(*array, set_or_refuse), true);
  });
}

loopcast_status loopcast_array_for_each_run(loopcast_array* array, void (*visit)(const loopcast_run*, void*),
                                            void* context) {
  return visit_runs(array, visit, context);
}

loopcast_status loopcast_const_array_for_each_run(const loopcast_array* array,
                                                  void (*visit)(const loopcast_run*, void*), void* context) {
  return visit_runs(array, visit, context);
}

loopcast_status loopcast_array_local_boxes(loopcast_array* array, loopcast_boxes** boxes) {
  return take_boxes(array, boxes);
}

loopcast_status loopcast_const_array_local_boxes(const loopcast_array* array, loopcast_boxes** boxes) {
  return take_boxes(array, boxes);
}

void loopcast_boxes_free(loopcast_boxes* boxes) {
  delete static_cast<OwnedBoxes*>(boxes);
}

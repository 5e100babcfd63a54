#pragma once

// The extension `loopcast._core`: the C interface, with owners for its handles and exceptions for its statuses.
// What users call is in the package around it.

#include <loopcast/loopcast.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>
#include <vector>

namespace loopcast::python {

namespace py = pybind11;

using Indices = std::vector<std::int64_t>;

/// Raises the package's exception for a status that is not OK.
void check(loopcast_status status);

/// The same for a function that may wait for other ranks, during which other threads may run.
template <class Function, class... Arguments>
void collective(Function function, Arguments... arguments) {
  loopcast_status status = LOOPCAST_OK;
  {
    const py::gil_scoped_release unlocked;
    status = function(arguments...);
  }
  check(status);
}

template <class Handle, void (*release)(Handle*)>
struct Owner {
  Owner() = default;
  Owner(const Owner&) = delete;
  Owner& operator=(const Owner&) = delete;
  ~Owner() { release(handle); }

  Handle* handle = nullptr;
};

using Runtime = Owner<loopcast_runtime, loopcast_runtime_free>;
using Array = Owner<loopcast_array, loopcast_array_free>;

void define_arrays(py::module_& module);
void define_nests(py::module_& module);

}  // namespace loopcast::python

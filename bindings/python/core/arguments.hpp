#pragma once

// From Python's objects to the arguments of a call. Arrays come through the buffer protocol, so the extension does not
// depend on a version of NumPy.

#include <list>
#include <string>

#include "bindings/python/core/handles.hpp"

namespace loopcast::python {

/// It holds all that its arguments refer to.
class Arguments {
 public:
  Arguments() = default;
  Arguments(const Arguments&) = delete;
  Arguments& operator=(const Arguments&) = delete;
  ~Arguments();

  /// Throws `std::invalid_argument` for an object that cannot be passed.
  loopcast_argument from(py::handle object, const char* name);

 private:
  struct Buffer {
    Py_buffer view{};
    loopcast_memory memory{};
  };
  struct Struct {
    std::list<std::string> names;
    std::vector<loopcast_member> members;
  };

  loopcast_argument from_buffer(py::handle object, const char* name);
  loopcast_argument from_members(const py::dict& members, const char* name);

  std::list<Buffer> buffers_;
  std::list<Struct> structs_;
  std::vector<py::object> arrays_;
  int depth_ = 0;
};

}  // namespace loopcast::python

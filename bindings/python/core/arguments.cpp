#include "bindings/python/core/arguments.hpp"

#include <algorithm>
#include <bit>
#include <optional>
#include <stdexcept>
#include <string_view>

namespace loopcast::python {
namespace {

[[noreturn]] void refuse(const char* name, const std::string& cause) {
  throw std::invalid_argument("'" + std::string(name) + "' " + cause);
}

/// From a format of the module `struct`.
std::optional<loopcast_type> type_of(std::string_view format, Py_ssize_t bytes) {
  constexpr char own_order = std::endian::native == std::endian::little ? '<' : '>';
  if (format.starts_with("T{")) {
    // Between each pair of colons stands a member's name.
    bool is_name = false;
    for (const char letter : format) {
      is_name ^= letter == ':';
      if (!is_name && (letter == 'O' || letter == (own_order == '<' ? '>' : '<'))) return std::nullopt;
    }
    return bytes > 0 && bytes < (1 << 23) ? std::optional(static_cast<loopcast_type>(256 * bytes)) : std::nullopt;
  }
  if (format.starts_with('@') || format.starts_with('=') || format.starts_with(own_order)) format.remove_prefix(1);
  if (format == "d" || format == "f") return format == "d" ? LOOPCAST_DOUBLE : LOOPCAST_FLOAT;
  if (format == "Zd" || format == "Zf") return format == "Zd" ? LOOPCAST_DOUBLE_COMPLEX : LOOPCAST_FLOAT_COMPLEX;
  const std::size_t kind =
      format.size() == 1 ? std::string_view("bhilqnBHILQN?").find(format[0]) : std::string_view::npos;
  if (kind == std::string_view::npos) return std::nullopt;
  constexpr std::size_t first_unsigned = 6;
  return static_cast<loopcast_type>((2 * std::countr_zero(static_cast<unsigned>(bytes))) +
                                    (kind >= first_unsigned ? 1 : 0));
}

loopcast_argument from_integer(py::handle object, const char* name) {
  int overflow = 0;
  const long long value = PyLong_AsLongLongAndOverflow(object.ptr(), &overflow);
  if (overflow == 0) return loopcast_pass_integer(value);
  const unsigned long long large = PyLong_AsUnsignedLongLong(object.ptr());
  if (PyErr_Occurred() == nullptr) return loopcast_pass_unsigned(large);
  PyErr_Clear();
  refuse(name, "does not fit in 64 bits");
}

}  // namespace

Arguments::~Arguments() {
  for (Buffer& buffer : buffers_) PyBuffer_Release(&buffer.view);
}

loopcast_argument Arguments::from_buffer(py::handle object, const char* name) {
  auto& [view, memory] = buffers_.emplace_back();
  const bool has_buffer = PyObject_GetBuffer(object.ptr(), &view, PyBUF_RECORDS_RO) == 0;
  PyErr_Clear();
  const std::optional<loopcast_type> type =
      has_buffer ? type_of(view.format != nullptr ? view.format : "B", view.itemsize) : std::nullopt;
  if (!type) {
    refuse(name, "has elements of the type " +
                     std::string(py::str(py::getattr(object, "dtype", py::str("that C lacks")))) +
                     "\n  convert it to integers, floats or complex numbers in this machine's byte order");
  }
  if (view.ndim > LOOPCAST_MAX_DIMENSIONS)
    refuse(name, "has more than " + std::to_string(LOOPCAST_MAX_DIMENSIONS) + " dimensions");
  memory = {view.buf, *type, view.ndim, view.readonly, {}, {}};
  std::copy_n(view.shape, view.ndim, memory.shape);
  // An exporter may leave out the strides of dense rows.
  for (Py_ssize_t d = view.ndim, stride = view.itemsize; d-- > 0; stride *= view.shape[d])
    memory.strides[d] = view.strides != nullptr ? view.strides[d] : stride;
  return loopcast_pass_memory(&memory);
}

loopcast_argument Arguments::from_members(const py::dict& members, const char* name) {
  constexpr int most_depth = 16;
  if (++depth_ > most_depth) refuse(name, "is nested too deeply, or holds itself");
  Struct& made = structs_.emplace_back();
  for (const auto& [key, value] : members) {
    const char* member = made.names.emplace_back(py::str(key)).c_str();
    made.members.push_back({member, from(value, (std::string(name) + "." + member).c_str())});
  }
  --depth_;
  return loopcast_pass_members(static_cast<int>(made.members.size()), made.members.data());
}

loopcast_argument Arguments::from(py::handle object, const char* name) {
  PyObject* given = object.ptr();
  if (PyLong_Check(given)) return from_integer(object, name);
  if (PyFloat_Check(given)) return loopcast_pass_real(PyFloat_AsDouble(given));
  if (PyComplex_Check(given))
    return loopcast_pass_complex(PyComplex_RealAsDouble(given), PyComplex_ImagAsDouble(given));
  if (PyObject_CheckBuffer(given) != 0) return from_buffer(object, name);
  if (object.is_none()) return loopcast_pass_array(nullptr);
  if (PyDict_Check(given)) return from_members(py::reinterpret_borrow<py::dict>(object), name);
  if (const py::object handle = py::getattr(object, "_handle", py::none()); py::isinstance<Array>(handle)) {
    arrays_.push_back(py::reinterpret_borrow<py::object>(object));
    return loopcast_pass_array(handle.cast<Array&>().handle);
  }
  if (py::hasattr(object, "__dataclass_fields__")) {
    const py::dict members;
    for (const py::handle field : object.attr("__dataclass_fields__")) members[field] = object.attr(field);
    return from_members(members, name);
  }
  refuse(name, "is of the type " + std::string(Py_TYPE(given)->tp_name) +
                   "\n  pass a number, a NumPy array, an Array, a View, or a dict or dataclass for a struct");
}

}  // namespace loopcast::python

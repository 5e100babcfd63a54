#pragma once

// What the handles of the C interface point to, and what all its functions share.

#include <cstdint>
#include <exception>
#include <string>
#include <vector>

#include "loopcast/loopcast.h"
#include "loopcast/loopcast.hpp"
#include "runtime/api/c/marshaller.hpp"
#include "support/refusal.hpp"

struct loopcast_options {
  loopcast::Options options;
};

struct loopcast_runtime {
  loopcast::Runtime runtime;
  std::string text{};
  std::vector<loopcast::Decision> decisions{};
  std::vector<loopcast_decision> decision_list{};  ///< it points into those
};

struct loopcast_layout {
  loopcast::Layout layout;
};

struct loopcast_array : loopcast::AnyArray {
  using AnyArray::AnyArray;
  using AnyArray::gather_to;
  using AnyArray::overwrite;
  using AnyArray::read_element;
  using AnyArray::scatter_from;
  using AnyArray::write_element;
};

struct loopcast_nest {
  loopcast::Nest nest;
  loopcast::detail::Marshaller marshaller;
  std::vector<loopcast_parameter> parameters{};
  std::vector<const char*> argument_names{};
  std::string explanation{};
};

namespace loopcast::detail {

/// Keeps the message for `loopcast_last_error`.
loopcast_status report(const std::exception_ptr& failure) noexcept;

template <class Action>
loopcast_status status_of(const Action& action) noexcept {
  try {
    action();
    return LOOPCAST_OK;
  } catch (...) {
    return report(std::current_exception());
  }
}

template <class T>
T* required(T* pointer, const char* name) {
  if (pointer == nullptr) throw Refusal(std::string("the argument '") + name + "' is NULL");
  return pointer;
}

/// Sets `*result` to a new handle on what `make` returns.
template <class Handle, class Make>
loopcast_status create(Handle** result, const Make& make) noexcept {
  return status_of([&] {
    Handle*& place = *required(result, "result");
    place = new Handle(make());  // NOLINT(bugprone-unhandled-exception-at-new): status_of catches it
  });
}

template <class T>
void set_if_wanted(T* result, const T& value) {
  if (result != nullptr) *result = value;
}

/// Refuses a number that is no member of the enumeration.
ElementType checked_type(loopcast_type type);
/// The same for the elements of an array.
ElementFormat format_from(loopcast_type type);

}  // namespace loopcast::detail

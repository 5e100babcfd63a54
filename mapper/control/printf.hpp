#pragma once

#include <span>
#include <string>

#include "mapper/region/memory.hpp"

namespace loopcast::control {

struct Printed {
  Scalar value{};
  Type type = Type::i32;
  bool is_pointer = false;
};

/// The characters up to the first zero.
std::string string_at(Memory& memory, Pointer pointer);

/// What `printf` would write. A conversion that does not fit its argument is a `BadAccess`.
std::string formatted(Memory& memory, const std::string& format, std::span<const Printed> arguments);

}  // namespace loopcast::control

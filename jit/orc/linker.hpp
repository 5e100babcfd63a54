#pragma once

// From object code to callable code. No header of LLVM is needed to use this one.

#include <memory>
#include <string>

namespace loopcast {

/// An object file. Any process with the same `code_kind` can link it.
struct ObjectCode {
  std::string entry{};
  std::string bytes{};
};

/// Machine code, which is freed with the last copy of `owner`.
struct Code {
  void* entry = nullptr;
  std::shared_ptr<const void> owner;
};

/// If LOOPCAST_SYMBOLS is 1, it also tells gdb and perf the names of the functions.
Code link(const ObjectCode& object);

}  // namespace loopcast

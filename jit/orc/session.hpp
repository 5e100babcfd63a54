#pragma once

// From an LLVM module to callable code for the host. No header of LLVM is needed to use this one.

#include <cstdint>
#include <memory>
#include <string>

#include "jit/orc/linker.hpp"

namespace llvm {
class Module;
}

namespace loopcast {

/// How hard LLVM works on a module.
enum class Effort : std::uint8_t {
  none,   ///< variables go to registers and instructions are selected quickly: for code that does little work
  lean,   ///< a few scalar and loop passes: for code whose vectors and unrolling are already explicit
  brief,  ///< the same with all of the back end, which steps addresses down columns; loops that run once go
  full,   ///< LLVM's own -O3 pipeline with its vectorisers
};

/// One module on its way to machine code. Threads may each have their own.
///
///     Session session;
///     ... add the function "main" to session.module() ...
///     const Code code = link(session.compile("main", Effort::lean));
///
/// The module may call the C library, its mathematics and their vector forms by name. Failures throw
/// std::runtime_error.
class Session {
 public:
  Session();
  ~Session();
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  /// Empty at first, with the host's data layout.
  [[nodiscard]] llvm::Module& module();

  /// Verifies, optimises and compiles the module, whose function `entry` is the way in. Call it once.
  [[nodiscard]] ObjectCode compile(const std::string& entry, Effort effort);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace loopcast

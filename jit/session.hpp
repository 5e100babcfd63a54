#pragma once

// From an LLVM module to callable code for the host. No header of LLVM is needed to use this one.

#include <cstdint>
#include <memory>
#include <string>

namespace llvm {
class Module;
}

namespace loopcast {

/// How hard LLVM works on a module.
enum class Effort : std::uint8_t {
  none,  ///< variables go to registers and instructions are selected quickly: for code that does little work
  lean,  ///< a few scalar and loop passes: for code whose vectors and unrolling are already explicit
  full,  ///< LLVM's own -O2 pipeline with its vectorisers
};

/// Machine code, which is freed with the last copy of `owner`.
struct Code {
  void* entry = nullptr;
  std::shared_ptr<const void> owner;
};

/// One module on its way to machine code. Sessions share nothing, so threads may each have their own.
///
///     Session session;
///     ... add the function "main" to session.module() ...
///     const Code code = session.compile("main", Effort::lean);
///
/// The module may call the C library and its mathematics by name. Failures throw std::runtime_error.
class Session {
 public:
  Session();
  ~Session();
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  /// Empty at first, with the host's data layout.
  [[nodiscard]] llvm::Module& module();

  /// Lets the module call a function of this process by `name`.
  void define(const std::string& name, void* address);

  /// Verifies, optimises and links the module, and finds its function `entry`. Call it once.
  [[nodiscard]] Code compile(const std::string& entry, Effort effort);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace loopcast

#pragma once

// Shows what LLVM makes of a module. No header of LLVM is needed to use this one.

#include <cstdint>
#include <string>

#include "jit/orc/session.hpp"

namespace loopcast {

/// While it lives, it collects the text of each module that its thread compiles. Taps do not nest.
class Tap {
 public:
  enum class Form : std::uint8_t { llvm, assembly };

  explicit Tap(Form form);
  ~Tap();
  Tap(const Tap&) = delete;
  Tap& operator=(const Tap&) = delete;

  [[nodiscard]] const std::string& text() const { return text_; }

  /// A session calls this with its optimised module. Without a tap it does nothing.
  static void offer(const llvm::Module& module, Effort effort);

 private:
  Form form_;
  std::string text_;
};

}  // namespace loopcast

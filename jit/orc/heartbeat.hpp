#pragma once

// A long kernel calls back now and then, so that messages can move on while it runs. No header of LLVM is needed to use
// this one.

#include <exception>

namespace loopcast {

/// While it lives, the kernels that this thread runs call the listener.
class Heartbeat {
 public:
  using Listener = void (*)(const void* context);

  Heartbeat(Listener listener, const void* context);
  ~Heartbeat();
  Heartbeat(const Heartbeat&) = delete;
  Heartbeat& operator=(const Heartbeat&) = delete;

  /// Calls the listener, or throws what it threw within a kernel. No exception can pass through one.
  void between_kernels();

  /// What kernels call.
  static void beat() noexcept;
  static constexpr const char* symbol = "loopcast_heartbeat";

 private:
  void listen();

  Listener listener_;
  const void* context_;
  std::exception_ptr failure_;
};

}  // namespace loopcast

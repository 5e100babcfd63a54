#include "jit/orc/heartbeat.hpp"

#include <utility>

namespace loopcast {
namespace {

thread_local Heartbeat* current = nullptr;

}  // namespace

Heartbeat::Heartbeat(Listener listener, const void* context) : listener_(listener), context_(context) {
  current = this;
}

Heartbeat::~Heartbeat() {
  current = nullptr;
}

// Simulated ranks take turns on one thread, and another may run while this one is in MPI.
void Heartbeat::listen() {
  current = nullptr;
  listener_(context_);
  current = this;
}

void Heartbeat::between_kernels() {
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  listen();
}

void Heartbeat::beat() noexcept {
  Heartbeat* const own = current;
  try {
    if (own != nullptr) own->listen();
  } catch (...) {
    own->failure_ = std::current_exception();
  }
}

}  // namespace loopcast

#pragma once

// An application may call the library from an `atexit` handler or from the destructor of a static object. By then
// `exit` has destroyed the main thread's thread-local objects, and each static one that was made after the handler was
// registered. So no such object of the library has a destructor.

#include <pthread.h>

#include <atomic>
#include <cstdlib>
#include <memory>
#include <new>
#include <stdexcept>
#include <string>
#include <utility>

namespace loopcast {

/// For a static reference: the object is never destroyed.
template <class Value>
Value& lasting(Value value) {
  return *new Value(std::move(value));
}

/// The calling thread's own object for the purpose `Tag`. It is destroyed when its thread ends, but not by `exit`.
template <class Value, class Tag>
Value& own_of_thread() {
  thread_local Value* own = nullptr;
  if (own != nullptr) return *own;
  static const pthread_key_t key = [] {
    pthread_key_t made{};
    if (pthread_key_create(&made, [](void*) { delete std::exchange(own, nullptr); }) != 0) throw std::bad_alloc();
    return made;
  }();
  auto made = std::make_unique<Value>();
  if (pthread_setspecific(key, made.get()) != 0) throw std::bad_alloc();
  return *(own = made.release());
}

/// Spans a use of Clang or LLVM, whose static objects do have destructors. They make those in the first use of each
/// kind `Tag`, and a handler that is registered just after it runs just before they are destroyed.
template <class Tag>
class UseOfStatics {
 public:
  /// `purpose` completes "loopcast cannot".
  explicit UseOfStatics(const char* purpose) {
    if (!are_gone) return;
    throw std::runtime_error(std::string("the process is exiting and LLVM has shut down, so loopcast cannot ") +
                             purpose +
                             "\n  do this earlier, or register the atexit handler after the first call of a nest");
  }
  ~UseOfStatics() {
    if (!is_watched.exchange(true)) std::atexit([] { are_gone = true; });
  }
  UseOfStatics(const UseOfStatics&) = delete;
  UseOfStatics& operator=(const UseOfStatics&) = delete;

 private:
  static inline std::atomic<bool> is_watched = false;
  static inline std::atomic<bool> are_gone = false;
};

}  // namespace loopcast

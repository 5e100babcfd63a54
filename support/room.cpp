#include "support/room.hpp"

#include <pthread.h>
#include <sys/mman.h>

#include <cerrno>
#include <exception>
#include <mutex>
#include <new>
#include <system_error>
#include <vector>

namespace loopcast {
namespace {

/// Returns 0 or the number of the error. `work` must outlive the thread, and must not throw.
int start_thread(pthread_t& thread, std::size_t stack_bytes, std::function<void()>& work) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  if (stack_bytes > 0) pthread_attr_setstacksize(&attributes, stack_bytes);
  const auto enter = [](void* function) -> void* {
    (*static_cast<std::function<void()>*>(function))();
    return nullptr;
  };
  const int error = pthread_create(&thread, &attributes, enter, &work);
  pthread_attr_destroy(&attributes);
  return error;
}

}  // namespace

Reservation::Reservation(std::size_t bytes)
    : bytes_(bytes), start_(mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)) {
  if (start_ == MAP_FAILED) start_ = nullptr;
}

Reservation::~Reservation() {
  if (start_ != nullptr) munmap(start_, bytes_);
}

void require_address_space(std::size_t bytes) {
  if (Reservation(bytes).has_failed()) throw std::bad_alloc();
}

void run_on_stack(std::size_t least_bytes, std::size_t most_bytes, const std::function<void(std::size_t)>& work) {
  std::size_t bytes = most_bytes;
  std::exception_ptr failure;
  std::function<void()> guarded = [&] {
    try {
      work(bytes);
    } catch (...) {
      failure = std::current_exception();
    }
  };
  int error = ENOMEM;
  for (; bytes >= least_bytes; bytes /= 2) {
    pthread_t thread{};
    // A large stack is seldom used, so it takes at most half of what is left.
    const std::size_t needed = (bytes / 2 >= least_bytes ? 2 * bytes : bytes) + working_room;
    const bool has_room = !Reservation(needed).has_failed();  // it must be gone before the thread needs the room
    error = has_room ? start_thread(thread, bytes, guarded) : ENOMEM;
    if (error != 0) continue;
    pthread_join(thread, nullptr);
    if (failure) std::rethrow_exception(failure);
    return;
  }
  if (error == ENOMEM) throw std::bad_alloc();
  throw std::system_error(error, std::generic_category(), "cannot start a thread; see ulimit -u");
}

int count_startable_threads(int wanted, std::size_t stack_bytes) {
  const Reservation room(2 * working_room);
  std::vector<pthread_t> threads;
  threads.reserve(wanted);
  std::mutex gate;
  std::function<void()> wait = [&] { const std::scoped_lock pass(gate); };
  {
    const std::scoped_lock closed(gate);
    pthread_t thread{};
    while (!room.has_failed() && std::ssize(threads) < wanted && start_thread(thread, stack_bytes, wait) == 0)
      threads.push_back(thread);
  }
  for (const pthread_t thread : threads) pthread_join(thread, nullptr);
  return static_cast<int>(threads.size());
}

}  // namespace loopcast

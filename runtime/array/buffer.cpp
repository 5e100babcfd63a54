#include "runtime/array/buffer.hpp"

#include <sys/mman.h>

#include <atomic>
#include <cstdint>
#include <cstring>
#include <limits>
#include <map>
#include <new>

#include "runtime/array/allowance.hpp"
#include "runtime/transport/simulation.hpp"
#include "support/lasting.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

constexpr std::align_val_t cache_line{64};
constexpr std::size_t huge_page = std::size_t{2} << 20;
constexpr std::size_t page = std::size_t{64} << 10;  // a multiple of the page size of any system

/// Arrays that start at the same offset in their huge pages compete for the same cache sets, element by element.
/// So each large buffer starts at another of these offsets.
constexpr std::size_t stagger = 4096 + 320;
constexpr std::size_t staggers = 13;
static_assert(stagger * staggers < page);

struct Tally {
  std::atomic<std::size_t> held{0};
  std::atomic<std::size_t> peak{0};

  void add(std::size_t bytes) {
    const std::size_t now = held += bytes;
    std::size_t known = peak;
    while (known < now && !peak.compare_exchange_weak(known, now)) {
    }
  }
};

Tally real_tally;
std::atomic<std::size_t> mappings{0};

Tally& own_tally() {
  if (simulation::process() == 0) return real_tally;
  static auto& by_process = lasting(std::map<int, Tally>{});
  return by_process[simulation::process()];
}

bool is_mapped(std::size_t bytes) {
  return bytes >= huge_page;
}

std::size_t mapped_length(std::size_t bytes) {
  return ((bytes / page) + 2) * page;
}

/// Fresh pages, which hold zeros, from the start of a huge page on.
std::byte* map_pages(std::size_t bytes) {
  if (bytes > std::numeric_limits<std::size_t>::max() / 2) throw std::bad_alloc();
  const std::size_t length = mapped_length(bytes);
  void* mapping = mmap(nullptr, length + huge_page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapping == MAP_FAILED) throw std::bad_alloc();
  const std::size_t skipped = -reinterpret_cast<std::uintptr_t>(mapping) % huge_page;
  std::byte* start = static_cast<std::byte*>(mapping) + skipped;
  if (skipped > 0) munmap(mapping, skipped);
  munmap(start + length, huge_page - skipped);
#ifdef MADV_HUGEPAGE
  madvise(start, length, MADV_HUGEPAGE);
#endif
  try {
    Allowance::of_process().admit(start, length);
  } catch (...) {
    munmap(start, length);
    throw;
  }
  return start + (mappings++ % staggers * stagger);
}

}  // namespace

Buffer::Buffer(std::size_t bytes) {
  if (bytes == 0) return;
  const std::size_t held = own_tally().held;
  // Many small buffers can reach a control group's limit too.
  constexpr std::size_t stretch = working_room / 4;
  if (!is_mapped(bytes) && (held + bytes) / stretch > held / stretch) Allowance::of_process().require(bytes);
  auto* memory = is_mapped(bytes) ? map_pages(bytes) : static_cast<std::byte*>(operator new(bytes, cache_line));
  memory_ = {memory, Release{bytes, nullptr}};
  own_tally().add(bytes);
}

Buffer Buffer::borrowed(std::shared_ptr<std::byte> memory, std::size_t bytes) {
  Buffer buffer;
  std::byte* const start = memory.get();
  buffer.memory_ = {start, Release{bytes, std::move(memory)}};
  own_tally().add(bytes);
  return buffer;
}

Buffer Buffer::zeroed(std::size_t bytes) {
  Buffer buffer(bytes);
  if (bytes > 0 && !is_mapped(bytes)) std::memset(buffer.data(), 0, bytes);
  return buffer;
}

std::shared_ptr<const void> Buffer::share() {
  if (memory_) {
    shared_ = std::make_shared<Buffer>();
    shared_->memory_ = std::move(memory_);
  }
  return shared_;
}

void Buffer::Release::operator()(std::byte* memory) {
  own_tally().held -= bytes;
  if (lender) {
    lender.reset();
  } else if (is_mapped(bytes)) {
    std::byte* start = memory - (reinterpret_cast<std::uintptr_t>(memory) % huge_page);
    Allowance::of_process().forget(start);
    munmap(start, mapped_length(bytes));
  } else {
    operator delete(memory, cache_line);
  }
}

void require_room(std::size_t bytes) {
  require_address_space(bytes);
  Allowance::of_process().require(bytes);
}

std::size_t peak_bytes() {
  return own_tally().peak;
}

void reset_peak_bytes() {
  own_tally().peak = own_tally().held.load();
}

}  // namespace loopcast

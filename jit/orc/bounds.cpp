#include "jit/orc/bounds.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "support/environment.hpp"

namespace loopcast {
namespace {

thread_local std::span<const MemoryBox> allowed_now;

/// The bytes from an address to the end of its row of the box; 0 if it lies outside.
std::int64_t room_in(const MemoryBox& box, std::intptr_t address) {
  if (address < box.first) return 0;
  std::int64_t rest = address - box.first;
  for (std::size_t d = 0; d + 1 < box.counts.size(); ++d) {
    const std::int64_t stride = box.strides[d] * box.element_size;
    if (box.counts[d] <= 0 || stride <= 0 || rest / stride >= box.counts[d]) return 0;
    rest %= stride;
  }
  return std::max<std::int64_t>(0, ((box.counts.empty() ? 1 : box.counts.back()) * box.element_size) - rest);
}

[[noreturn]] void report(std::intptr_t address, bool is_write) {
  std::string text = fmt::format("loopcast: a kernel {} out of bounds at {:#x}. Its tile may touch {} boxes\n",
                                 is_write ? "writes" : "reads", address, allowed_now.size());
  for (const MemoryBox& box : allowed_now) {
    text +=
        fmt::format("  {} [{}] elements of {} bytes from {:#x}, with strides {}\n", box.is_writable ? "write" : "read",
                    fmt::join(box.counts, "]["), box.element_size, box.first, fmt::join(box.strides, ", "));
  }
  fmt::print(stderr, "{}", text);
  std::abort();
}

}  // namespace

bool checks_bounds() {
  static const bool is_on = environment("LOOPCAST_CHECK_BOUNDS") == "1";
  return is_on;
}

BoundsScope::BoundsScope(std::span<const MemoryBox> allowed) : outer_(std::exchange(allowed_now, allowed)) {}

BoundsScope::~BoundsScope() {
  allowed_now = outer_;
}

void check_bounds(const std::intptr_t* addresses, const std::int64_t* sizes, std::int64_t lanes,
                  std::int64_t is_write) noexcept {
  for (std::int64_t lane = 0; lane < lanes; ++lane) {
    for (std::int64_t done = 0; done < sizes[lane];) {
      const std::int64_t before = done;
      for (const MemoryBox& box : allowed_now) {
        if (box.is_writable || is_write == 0) done += room_in(box, addresses[lane] + done);
        if (done >= sizes[lane]) break;
      }
      if (done == before) report(addresses[lane] + done, is_write != 0);
    }
  }
}

}  // namespace loopcast

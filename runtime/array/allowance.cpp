#include "runtime/array/allowance.hpp"

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <new>

#include "runtime/transport/launcher.hpp"
#include "support/control_group.hpp"
#include "support/lasting.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

constexpr std::size_t piece = std::size_t{4} << 20;

void touch(std::byte* start, std::size_t bytes) {
  const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  // A write that changes nothing, even if another thread is using the memory. A read would map the page of zeros.
  for (std::size_t offset = 0; offset < bytes; offset += page) {
    std::byte zero{};
    std::atomic_ref(start[offset]).compare_exchange_strong(zero, std::byte{});
  }
}

}  // namespace

Allowance& Allowance::of_process() {
  static Allowance* const own = [] {
    const ControlGroups& groups = lasting(ControlGroups());
    auto* made = new Allowance;
    if (groups.memory_limit()) {
      made->set_gauge([&groups](std::int64_t wanted) { return groups.memory_left(wanted); },
                      find_launch().ranks_on_host.value_or(sysconf(_SC_NPROCESSORS_ONLN)));
    }
    return made;
  }();
  return *own;
}

void Allowance::set_gauge(Gauge gauge, std::int64_t sharers) {
  const std::scoped_lock lock(mutex_);
  gauge_ = std::move(gauge);
  sharers_ = sharers;
  noted_.clear();
}

void Allowance::admit(std::byte* start, std::size_t bytes) {
  const std::scoped_lock lock(mutex_);
  if (!gauge_) return;
  settle(bytes);
  noted_[start] = bytes;
  try {
    settle(0);
  } catch (...) {
    noted_.erase(start);
    throw;
  }
}

void Allowance::forget(std::byte* start) {
  const std::scoped_lock lock(mutex_);
  noted_.erase(start);
}

void Allowance::require(std::size_t bytes) {
  const std::scoped_lock lock(mutex_);
  if (gauge_) settle(bytes);
}

/// Unless the limit is far, touches the noted mappings, and requires the further bytes.
void Allowance::settle(std::size_t further_bytes) {
  auto owed = static_cast<double>(further_bytes + working_room);
  for (const auto& entry : noted_) owed += static_cast<double>(entry.second);
  // Twice the claims of all, so that a rank which takes more than its share still leaves the others theirs.
  const auto far = static_cast<std::int64_t>(std::min(0x1p62, 2 * owed * static_cast<double>(sharers_)));
  if (gauge_(0).value_or(far) >= far) return;
  for (auto& [start, untouched] : noted_) {
    while (untouched > 0) {
      const std::size_t rest = (untouched - 1) / piece * piece;
      require_now(piece);
      touch(start + rest, untouched - rest);
      untouched = rest;
    }
  }
  noted_.clear();
  require_now(further_bytes);
}

void Allowance::require_now(std::size_t bytes) const {
  const auto wanted = static_cast<std::int64_t>(bytes + working_room) + (sharers_ * static_cast<std::int64_t>(piece));
  if (gauge_(wanted).value_or(wanted) < wanted) throw std::bad_alloc();
}

}  // namespace loopcast

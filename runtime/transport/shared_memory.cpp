#include "runtime/transport/shared_memory.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <filesystem>
#include <fstream>

#include "runtime/transport/channel.hpp"
#include "runtime/transport/simulation.hpp"
#include "support/descriptor.hpp"
#include "support/digest.hpp"
#include "support/environment.hpp"

namespace loopcast {
namespace {

/// What a rank tells the others.
enum Field : std::uint8_t { host, process, descriptor, stamp, fields };

/// Equal for processes that know each other by their numbers, and that are not set up as different hosts.
std::int64_t digest_of_host() {
  std::string names;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> names;
  std::error_code unknown;
  for (const char* kind : {"pid", "net", "uts"})
    names += std::filesystem::read_symlink(fmt::format("/proc/self/ns/{}", kind), unknown);
  return static_cast<std::int64_t>(detail::Digest(names).value());
}

bool is_limited(int resource) {
  rlimit limit{};
  return getrlimit(resource, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY;
}

/// Under a limit on addresses, the arrays need them more. One on the size of files would end the process by a signal.
bool is_wanted() {
  return environment("LOOPCAST_SHARED_MEMORY") != "0" && !is_limited(RLIMIT_AS) && !is_limited(RLIMIT_FSIZE);
}

std::string name_of(std::int64_t stamp) {
  return fmt::format("loopcast-{:x}", stamp);
}

/// Null unless the descriptor of that process is the memory that it has told of.
std::shared_ptr<std::byte> map(const std::int64_t* told, std::size_t bytes) {
  const std::string path = fmt::format("/proc/{}/fd/{}", told[process], told[descriptor]);
  std::error_code absent;
  if (!std::filesystem::read_symlink(path, absent).string().starts_with("/memfd:" + name_of(told[stamp])))
    return nullptr;
  const Descriptor file(open(path.c_str(), O_RDWR | O_CLOEXEC));
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  if (start == MAP_FAILED) return nullptr;
  return {static_cast<std::byte*>(start), [bytes](std::byte* mapped) { munmap(mapped, bytes); }};
}

}  // namespace

std::unique_ptr<SharedMemory> SharedMemory::connect(Channel& channel, std::size_t bytes, std::size_t bytes_for_each) {
  if (channel.size() == 1 || is_simulated()) return nullptr;
  const std::int64_t now = std::chrono::steady_clock::now().time_since_epoch().count();
  const Descriptor own(is_wanted() ? memfd_create(name_of(now).c_str(), MFD_CLOEXEC) : -1);
  const std::vector<std::int64_t> mine{digest_of_host(), getpid(), own.get(), now};
  const std::vector<std::int64_t> all = channel.gather_all(mine);
  auto memory = std::make_unique<SharedMemory>();
  const auto told_by = [&](int rank) { return &all[static_cast<std::size_t>(rank) * fields]; };
  for (int rank = 0; rank < channel.size(); ++rank) {
    if (told_by(rank)[descriptor] < 0) return nullptr;
    if (told_by(rank)[host] == mine[host]) memory->ranks_.push_back(rank);
  }
  bytes += bytes_for_each * memory->ranks_.size();
  for (const int rank : memory->ranks_) memory->stretches_.push_back(map(told_by(rank), bytes));
  const bool has_failed =
      ftruncate(own.get(), static_cast<off_t>(bytes)) != 0 || std::ranges::count(memory->stretches_, nullptr) > 0;
  // It also keeps each descriptor open until all have used it.
  std::array<std::int64_t, 2> worst{has_failed ? 1 : 0, memory->neighbours()};
  channel.reduce_all(worst, Reduction::max);
  return worst[0] == 0 && worst[1] > 1 ? std::move(memory) : nullptr;
}

int SharedMemory::neighbour_of(int rank) const {
  const auto found = std::ranges::lower_bound(ranks_, rank);
  return found != ranks_.end() && *found == rank ? static_cast<int>(found - ranks_.begin()) : -1;
}

}  // namespace loopcast

#pragma once

// Under a control group's limit, mapping memory succeeds, and the process is killed later, when it touches the pages.
// The group's account shows only touched pages, and other ranks draw on it too. So while the limit is far, a mapping
// is only noted. Once it is near, all noted mappings are touched, piece by piece, for as long as the account allows.

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <optional>

namespace loopcast {

class Allowance {
 public:
  /// As `ControlGroups::memory_left`.
  using Gauge = std::function<std::optional<std::int64_t>(std::int64_t wanted)>;

  /// Heeds the process's control groups.
  static Allowance& of_process();

  /// `sharers` is how many processes may be taking as much at the same time.
  void set_gauge(Gauge gauge, std::int64_t sharers);

  /// Throws std::bad_alloc, and forgets the mapping, if its pages cannot be had. They keep their contents.
  void admit(std::byte* start, std::size_t bytes);
  void forget(std::byte* start);
  /// Throws std::bad_alloc unless this much more could be touched now.
  void require(std::size_t bytes);

 private:
  void settle(std::size_t further_bytes);
  void require_now(std::size_t bytes) const;

  std::mutex mutex_;
  Gauge gauge_;
  std::int64_t sharers_ = 1;
  std::map<std::byte*, std::size_t> noted_;  ///< the bytes from the start of each mapping that may be untouched
};

}  // namespace loopcast

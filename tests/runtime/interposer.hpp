#pragma once

// What the library asks of MPI, as seen from between the two.

#include <cstdint>
#include <functional>
#include <string>

namespace loopcast::tests {

/// Those that were made, less those that were freed or completed.
struct Handles {
  std::int64_t communicators = 0;
  std::int64_t requests = 0;
  std::int64_t datatypes = 0;
  std::int64_t operations = 0;
};

Handles live_handles();

struct Message {
  bool is_sent = false;
  bool is_persistent = false;
  const void* data = nullptr;
  int count = 0;  ///< of bytes, if it holds an array's elements
};

struct Watch {
  std::function<void(const Message&)> on_message{};  ///< before a request for one partner is made
  std::function<void()> on_poll{};                   ///< before the library asks whether requests have ended
  /// Before a file is opened, with the hint "striping_factor", or "" without one.
  std::function<void(const std::string& name, bool creates, const std::string& stripes)> on_open{};
};

void watching(const Watch& given, const std::function<void()>& action);

}  // namespace loopcast::tests

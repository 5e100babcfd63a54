#pragma once

// The limits that Linux's control groups, of version 1 or 2, put on this process. Slurm and containers use them.

#include <cstdint>
#include <filesystem>
#include <optional>
#include <vector>

namespace loopcast {

class ControlGroups {
 public:
  /// `root` is where /proc and /sys lie.
  explicit ControlGroups(std::filesystem::path root = "/");

  /// In whole cores, and at least one.
  [[nodiscard]] std::optional<std::int64_t> core_quota() const;
  [[nodiscard]] std::optional<std::int64_t> memory_limit() const;
  /// How many more bytes the group's processes can touch before one is killed. It counts what the kernel could free or
  /// swap out only if the rest is less than `wanted`, since that is slow to find.
  [[nodiscard]] std::optional<std::int64_t> memory_left(std::int64_t wanted) const;

 private:
  /// The process's own group and those above it, in the hierarchies that may have this controller.
  [[nodiscard]] std::vector<std::filesystem::path> groups_of(const std::string& controller) const;

  std::filesystem::path root_;
  std::vector<std::filesystem::path> limiting_memory_;
};

}  // namespace loopcast

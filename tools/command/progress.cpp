#include "tools/command/progress.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string_view>

namespace loopcast::command {
namespace {

constexpr std::chrono::milliseconds pause{500};
constexpr const char* erase_line = "\r\x1b[K";

bool is_launcher(std::string_view name) {
  constexpr std::array starts{"hydra_pmi_proxy", "mpiexec", "mpirun", "orterun", "prterun"};
  return std::ranges::any_of(starts, [&](const char* start) { return name.starts_with(start); });
}

/// A launcher puts pipes between its ranks and its own output. So on its host, ask where that goes.
bool reaches_terminal() {
  std::string target;
  for (pid_t process = getppid(); process > 1;) {
    const std::filesystem::path folder = fmt::format("/proc/{}", process);
    std::ifstream status(folder / "stat");
    std::string name;  // in brackets
    char state = 0;
    if (!(status >> process >> name >> state >> process) || !is_launcher(name.substr(1))) break;
    std::error_code ignored;
    target = std::filesystem::read_symlink(folder / "fd/2", ignored);
  }
  return target.empty() ? isatty(STDERR_FILENO) != 0
                        : target.starts_with("/dev/pts/") || target.starts_with("/dev/tty");
}

bool is_wanted() {
  const auto variable = [](const char* name) {
    const char* value = std::getenv(name);
    return std::string_view(value == nullptr ? "" : value);
  };
  if (const std::string_view wish = variable("LOOPCAST_PROGRESS"); !wish.empty()) return wish != "0";
  return variable("TERM") != "dumb" && reaches_terminal();
}

}  // namespace

Progress::Progress(std::string activity, bool speaks) : activity_(std::move(activity)) {
  if (speaks && is_wanted()) thread_ = std::thread(&Progress::keep_drawing, this);
}

Progress::~Progress() {
  if (!thread_.joinable()) return;
  {
    const std::lock_guard lock(mutex_);
    is_over_ = true;
  }
  wake_.notify_one();
  thread_.join();
}

void Progress::show(std::string activity) {
  const std::lock_guard lock(mutex_);
  activity_ = std::move(activity);
}

void Progress::keep_drawing() {
  std::unique_lock lock(mutex_);
  std::chrono::milliseconds passed{0};
  while (!wake_.wait_for(lock, pause, [&] { return is_over_; })) {
    passed += pause;
    std::fputs(fmt::format("{}{:.64} ({} s)", erase_line, activity_, passed.count() / 1000).c_str(), stderr);
  }
  if (passed.count() > 0) std::fputs(erase_line, stderr);
}

}  // namespace loopcast::command

#include <fmt/chrono.h>
#include <fmt/format.h>

#include "loopcast/error.hpp"
#include "runtime/cache/folder.hpp"
#include "tools/command/subcommands.hpp"

namespace loopcast::command {
namespace {

std::tm local_time(std::time_t time) {
  std::tm parts{};
  localtime_r(&time, &parts);
  return parts;
}

}  // namespace
namespace {

std::string summary_of(const std::vector<CacheFolder::Entry>& entries) {
  std::uintmax_t bytes = 0;
  for (const CacheFolder::Entry& entry : entries) bytes += entry.bytes;
  return fmt::format("{} {}, {} bytes", entries.size(), entries.size() == 1 ? "entry" : "entries", bytes);
}

}  // namespace

std::string list_cache() {
  const CacheFolder folder = CacheFolder::from_environment();
  const std::vector<CacheFolder::Entry> entries = folder.entries();
  std::string text =
      fmt::format("{}: {}, of at most {}\n", folder.path().string(), summary_of(entries), folder.limit());
  if (const std::string objection = folder.objection(); !objection.empty())
    text += fmt::format("It is not used: {}\n", objection);
  for (const CacheFolder::Entry& entry : entries) {
    const std::time_t used = std::chrono::system_clock::to_time_t(std::chrono::file_clock::to_sys(entry.last_used));
    text += fmt::format("{:%F %R} {:>9}  {}\n", local_time(used), entry.bytes,
                        entry.label.empty() ? "unfinished, damaged or of another version" : entry.label);
  }
  return text;
}

std::string clear_cache() {
  const CacheFolder folder = CacheFolder::from_environment();
  const std::vector<CacheFolder::Entry> entries = folder.entries();
  for (const CacheFolder::Entry& entry : entries) {
    std::error_code error;
    std::filesystem::remove(entry.file, error);
    if (error)
      throw Error(Error::Kind::failure, fmt::format("{}: cannot remove it: {}", entry.file.string(), error.message()));
  }
  return fmt::format("{}: removed {}\n", folder.path().string(), summary_of(entries));
}

}  // namespace loopcast::command

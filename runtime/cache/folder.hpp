#pragma once

// The plan cache on disk: one file for each entry, in a folder that only its owner can write.
//
// An entry is written under a name of its own and then renamed, so any number of jobs may share the folder without
// locks. Its checksum covers its key. So a file that is cut off, damaged, renamed or of another version is a miss.

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace loopcast {

class CacheFolder {
 public:
  struct Entry {
    std::filesystem::path file;
    std::string label{};  ///< empty unless it is an entry of this version
    std::uintmax_t bytes = 0;
    std::filesystem::file_time_type last_used{};
  };

  /// As LOOPCAST_CACHE_DIR, XDG_CACHE_HOME, HOME and LOOPCAST_CACHE_LIMIT say.
  static CacheFolder from_environment();
  CacheFolder(std::filesystem::path path, std::uintmax_t limit) : path_(std::move(path)), limit_(limit) {}

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] std::uintmax_t limit() const { return limit_; }
  /// Why the folder is not used; empty if it is, or will be once it has been made.
  [[nodiscard]] std::string objection() const;

  // A key is a `fingerprint`. A failure to read or write is a miss, and never an error.

  [[nodiscard]] std::optional<std::string> load(const std::string& key) const;
  /// Removes the entries that were used least recently, if they pass the limit. `label` is for people.
  void store(const std::string& key, std::string label, const std::string& payload);

  /// The latest first, with what interrupted jobs have left. Other files are none of the cache's business.
  [[nodiscard]] std::vector<Entry> entries() const;

 private:
  void trim() const;

  std::filesystem::path path_;
  std::uintmax_t limit_;
  std::optional<std::uintmax_t> written_since_trim_;
};

}  // namespace loopcast

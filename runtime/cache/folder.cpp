#include "runtime/cache/folder.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <random>
#include <utility>

#include "jit/orc/identity.hpp"
#include "support/descriptor.hpp"
#include "support/environment.hpp"

namespace loopcast {
namespace {

namespace fs = std::filesystem;

/// A file is this line, a line with the checksum, a line with the label, and the payload.
constexpr std::string_view first_line = "loopcast cache, version 1\n";
constexpr std::string_view suffix = ".loopcast";
constexpr std::size_t fingerprint_length = 32;
constexpr std::size_t longest_label = 400;
constexpr std::uintmax_t default_limit = 256 << 20;

/// Its size, if it is of this type and no other user can write it. That holds for what is then read, whatever happens
/// to its name meanwhile.
std::optional<std::size_t> size_if_private(const Descriptor& file, mode_t type) {
  struct stat status{};
  if (fstat(file.get(), &status) != 0 || (status.st_mode & S_IFMT) != type || status.st_uid != geteuid() ||
      (status.st_mode & (S_IWGRP | S_IWOTH)) != 0)
    return std::nullopt;
  return status.st_size;
}

Descriptor open_folder(const fs::path& path) {
  return Descriptor(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
}

bool write_all(const Descriptor& file, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = write(file.get(), bytes.data(), bytes.size());
    if (written <= 0) return false;
    bytes.remove_prefix(written);
  }
  return true;
}

void make_private_folders(const fs::path& path) {
  fs::path part;
  for (const fs::path& name : path) mkdir((part /= name).c_str(), 0700);
}

std::string head_of(const std::string& key, std::string_view rest) {
  return fmt::format("{}{}\n", first_line, fingerprint(key + std::string(rest)));
}

std::string printable(std::string text) {
  std::ranges::replace_if(text, [](unsigned char c) { return c < ' ' || c == 0x7f; }, ' ');
  return text;
}

std::string label_in(const fs::path& path) {
  std::string start(first_line.size() + fingerprint_length + longest_label + 2, '\n');
  std::ifstream(path, std::ios::binary).read(start.data(), std::ssize(start));
  if (!start.starts_with(first_line)) return {};
  start.erase(0, first_line.size() + fingerprint_length + 1);
  return printable(start.substr(0, start.find('\n')));
}

std::vector<CacheFolder::Entry> files_in(const fs::path& folder) {
  std::vector<CacheFolder::Entry> found;
  std::error_code error;
  for (fs::directory_iterator file(folder, error), end; !error && file != end; file.increment(error)) {
    const std::string name = file->path().filename();
    if (name.find_first_not_of("0123456789abcdef") != fingerprint_length || name.find(suffix) != fingerprint_length)
      continue;
    std::error_code gone;
    const CacheFolder::Entry entry{file->path(), {}, file->file_size(gone), file->last_write_time(error)};
    if (!std::exchange(error, {}) && !gone) found.push_back(entry);
  }
  std::ranges::sort(found, std::greater{}, &CacheFolder::Entry::last_used);
  return found;
}

}  // namespace

CacheFolder CacheFolder::from_environment() {
  fs::path path = environment("LOOPCAST_CACHE_DIR");
  if (const fs::path caches = environment("XDG_CACHE_HOME"); path.empty() && caches.is_absolute())
    path = caches / "loopcast";
  if (const fs::path home = environment("HOME"); path.empty() && !home.empty()) path = home / ".cache" / "loopcast";
  std::error_code ignored;
  if (!path.empty()) path = fs::absolute(path, ignored);

  const std::string given = environment("LOOPCAST_CACHE_LIMIT");
  char* end = nullptr;
  const double limit = std::strtod(given.c_str(), &end);
  const bool is_number = !given.empty() && *end == '\0' && limit >= 0 && limit < 1e18;
  return {path, is_number ? static_cast<std::uintmax_t>(limit) : default_limit};
}

std::string CacheFolder::objection() const {
  if (limit_ == 0) return "LOOPCAST_CACHE_LIMIT is 0";
  if (path_.empty()) return "neither LOOPCAST_CACHE_DIR nor HOME is set";
  const Descriptor folder = open_folder(path_);
  if (folder.get() < 0)
    return errno == ENOENT ? "" : fmt::format("{}: {}", path_.string(), std::generic_category().message(errno));
  return size_if_private(folder, S_IFDIR) ? "" : fmt::format("other users can write to {}", path_.string());
}

std::optional<std::string> CacheFolder::load(const std::string& key) const {
  const Descriptor folder = open_folder(path_);
  if (!size_if_private(folder, S_IFDIR)) return std::nullopt;
  const Descriptor file(
      openat(folder.get(), (key + std::string(suffix)).c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
  const std::size_t size = size_if_private(file, S_IFREG).value_or(0);
  const std::size_t head_size = first_line.size() + fingerprint_length + 1;
  if (size <= head_size || size > limit_) return std::nullopt;
  std::string bytes(size, '\0');
  if (read(file.get(), bytes.data(), size) != std::ssize(bytes) ||
      !bytes.starts_with(head_of(key, std::string_view(bytes).substr(head_size))))
    return std::nullopt;
  futimens(file.get(), nullptr);
  return bytes.substr(bytes.find('\n', head_size) + 1);
}

void CacheFolder::store(const std::string& key, std::string label, const std::string& payload) {
  label.resize(std::min(label.size(), longest_label));
  std::string bytes = printable(std::move(label)) + '\n' + payload;
  bytes.insert(0, head_of(key, bytes));
  if (bytes.size() > limit_) return;
  if (!written_since_trim_) make_private_folders(path_);
  const Descriptor folder = open_folder(path_);
  if (!size_if_private(folder, S_IFDIR)) return;

  const std::string name = key + std::string(suffix);
  const std::string temporary = fmt::format("{}.{:x}", name, std::random_device()());
  const Descriptor file(openat(folder.get(), temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (file.get() < 0) return;
  if (!write_all(file, bytes) || renameat(folder.get(), temporary.c_str(), folder.get(), name.c_str()) != 0)
    unlinkat(folder.get(), temporary.c_str(), 0);

  // Listing a large folder takes long, so a trim leaves room for a sixteenth of the limit.
  written_since_trim_ = written_since_trim_.value_or(limit_) + bytes.size();
  if (*written_since_trim_ < limit_ / 16) return;
  written_since_trim_ = 0;
  trim();
}

void CacheFolder::trim() const {
  std::uintmax_t total = 0;
  std::error_code ignored;
  for (const Entry& entry : files_in(path_)) {
    total += entry.bytes;
    if (total > limit_ - (limit_ / 16)) fs::remove(entry.file, ignored);
  }
}

std::vector<CacheFolder::Entry> CacheFolder::entries() const {
  std::vector<Entry> found = files_in(path_);
  for (Entry& entry : found) {
    if (entry.file.extension() == suffix) entry.label = label_in(entry.file);
  }
  return found;
}

}  // namespace loopcast

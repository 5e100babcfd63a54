#include "runtime/io/file.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <filesystem>
#include <random>

#include "runtime/transport/simulation.hpp"
#include "support/refusal.hpp"

namespace loopcast::detail {

namespace fs = std::filesystem;

namespace {

/// A path without a colon that leads to the same file. ROMIO takes all before a colon for the name of a driver, and
/// naming one for it could pick the wrong one: `ufs:` takes no locks on NFS. A new file's own name must have no colon.
class PlainPath {
 public:
  PlainPath(const fs::path& path, bool is_new) : text_(path) {
    if (text_.find(':') == std::string::npos) return;
    descriptor_ = open((is_new ? path.parent_path() : path).c_str(), O_PATH | O_CLOEXEC);
    if (descriptor_ < 0) throw std::runtime_error(fmt::format("{}: cannot open it: {}", text_, std::strerror(errno)));
    text_ = fmt::format("/proc/self/fd/{}{}", descriptor_, is_new ? "/" + path.filename().string() : "");
  }
  ~PlainPath() {
    if (descriptor_ >= 0) close(descriptor_);
  }
  PlainPath(const PlainPath&) = delete;
  PlainPath& operator=(const PlainPath&) = delete;

  [[nodiscard]] const char* get() const { return text_.c_str(); }

 private:
  std::string text_;
  int descriptor_ = -1;
};

}  // namespace

void check_hints(const Hints& hints) {
  const auto fits = [](const std::string& text, std::size_t limit) { return !text.empty() && text.size() < limit; };
  for (const auto& [name, value] : hints) {
    if (fits(name, MPI_MAX_INFO_KEY) && fits(value, MPI_MAX_INFO_VAL)) continue;
    throw Refusal(fmt::format("the I/O hint '{}' needs a name of 1 to {} bytes, and a value of 1 to {}", name,
                              MPI_MAX_INFO_KEY - 1, MPI_MAX_INFO_VAL - 1));
  }
}

SharedFile::SharedFile(const std::string& path, int mode, const Hints& hints) : path_(path) {
  if (is_simulated()) {
    const int flags =
        ((mode & MPI_MODE_RDONLY) != 0 ? O_RDONLY : O_WRONLY) | ((mode & MPI_MODE_CREATE) != 0 ? O_CREAT | O_EXCL : 0);
    descriptor_ = open(path.c_str(), flags | O_CLOEXEC, 0666);
    if (descriptor_ < 0) throw std::runtime_error(fmt::format("{}: cannot open it: {}", path, std::strerror(errno)));
    return;
  }
  const auto name = std::make_shared<PlainPath>(path, (mode & MPI_MODE_CREATE) != 0);
  name_ = name;
  MPI_Info info = MPI_INFO_NULL;
  check(MPI_Info_create(&info), "open");
  for (const auto& [key, value] : hints) MPI_Info_set(info, key.c_str(), value.c_str());
  const int code = MPI_File_open(MPI_COMM_SELF, name->get(), mode, info, &file_);
  MPI_Info_free(&info);
  check(code, "open");
  MPI_File_set_errhandler(file_, MPI_ERRORS_RETURN);
}

SharedFile::~SharedFile() {
  if (descriptor_ >= 0) ::close(descriptor_);
  if (file_ != MPI_FILE_NULL) MPI_File_close(&file_);
}

template <class Byte, class Call>
void SharedFile::transfer(const Call& call, std::int64_t offset, Byte* data, int bytes, const char* action) {
  // Open MPI passes on a short count from the system. Only the next call shows whether that was a failure.
  for (int done = 0, count = 0; done < bytes; done += count) {
    if (descriptor_ < 0) {
      MPI_Status status;
      check(call(file_, offset + done, data + done, bytes - done, MPI_BYTE, &status), action);
      MPI_Get_count(&status, MPI_BYTE, &count);
    } else if constexpr (std::is_const_v<Byte>) {
      count = static_cast<int>(pwrite(descriptor_, data + done, bytes - done, offset + done));
    } else {
      count = static_cast<int>(pread(descriptor_, data + done, bytes - done, offset + done));
    }
    if (count <= 0)
      throw std::runtime_error(fmt::format("{}: could {} only {} of {} bytes", path_, action, done, bytes));
  }
}

void SharedFile::read(std::int64_t offset, std::byte* data, int bytes) {
  transfer(MPI_File_read_at, offset, data, bytes, "read");
}

void SharedFile::write(std::int64_t offset, const std::byte* data, int bytes) {
  transfer(MPI_File_write_at, offset, data, bytes, "write");
}

void SharedFile::close() {
  if (descriptor_ >= 0) return;
  const int code = MPI_File_close(&file_);
  file_ = MPI_FILE_NULL;
  check(code, "close");
}

void SharedFile::check(int code, const char* action) const {
  if (code == MPI_SUCCESS) return;
  char text[MPI_MAX_ERROR_STRING] = {};
  int length = 0;
  MPI_Error_string(code, text, &length);
  throw std::runtime_error(fmt::format("{}: cannot {} it: {}", path_, action, static_cast<const char*>(text)));
}

TemporaryFile::TemporaryFile(const std::string& final_path) {
  const auto refuse = [&](const std::string& cause) {
    throw Refusal(fmt::format("{}: cannot write it: {}", final_path, cause));
  };
  std::error_code error;
  const fs::path target = fs::weakly_canonical(fs::absolute(final_path, error), error);  // through symbolic links
  if (error || !target.has_filename()) refuse(error ? error.message() : "not the name of a file");
  const fs::file_status earlier = fs::status(target, error);
  if (fs::exists(earlier) && !fs::is_regular_file(earlier)) refuse("not a regular file");
  if (fs::exists(earlier) && access(target.c_str(), W_OK) != 0) refuse(std::strerror(errno));
  final_path_ = target;
  std::string name = fmt::format("{}.{:08x}.tmp", target.filename().string(), std::random_device{}());
  std::ranges::replace(name, ':', '_');
  const std::string path = target.parent_path() / name;
  const int descriptor = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  if (descriptor < 0) refuse(std::strerror(errno));
  ::close(descriptor);
  path_ = path;
  if (fs::exists(earlier)) fs::permissions(path_, earlier.permissions(), error);
}

TemporaryFile::~TemporaryFile() {
  if (!path_.empty()) unlink(path_.c_str());
}

void TemporaryFile::remake(const std::function<void(const std::string&)>& create) {
  const fs::perms permissions = fs::status(path_).permissions();
  fs::remove(path_);
  create(path_);
  std::error_code unsupported;
  fs::permissions(path_, permissions, unsupported);
}

void TemporaryFile::commit() {
  fs::rename(path_, final_path_);
  path_.clear();
}

}  // namespace loopcast::detail

#include "runtime/npy/file.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <random>

#include "mapper/support/refusal.hpp"

namespace loopcast::detail {

namespace fs = std::filesystem;

SharedFile::SharedFile(const std::string& path, int mode) : path_(path) {
  std::string name = path;
#ifdef ROMIO_VERSION
  // ROMIO takes all that comes before a colon for the name of a file system.
  if (name.find(':') != std::string::npos) name.insert(0, "ufs:");
#endif
  check(MPI_File_open(MPI_COMM_SELF, name.c_str(), mode, MPI_INFO_NULL, &file_), "open");
  MPI_File_set_errhandler(file_, MPI_ERRORS_RETURN);
}

SharedFile::~SharedFile() {
  if (file_ != MPI_FILE_NULL) MPI_File_close(&file_);
}

template <class Byte, class Call>
void SharedFile::transfer(const Call& call, std::int64_t offset, Byte* data, int bytes, const char* action) {
  // Open MPI passes on a short count from the system. Only the next call shows whether that was a failure.
  for (int done = 0, count = 0; done < bytes; done += count) {
    MPI_Status status;
    check(call(file_, offset + done, data + done, bytes - done, MPI_BYTE, &status), action);
    MPI_Get_count(&status, MPI_BYTE, &count);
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
  const std::string path = fmt::format("{}.{:08x}.tmp", final_path_, std::random_device{}());
  const int descriptor = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  if (descriptor < 0) refuse(std::strerror(errno));
  ::close(descriptor);
  path_ = path;
  if (fs::exists(earlier)) fs::permissions(path_, earlier.permissions(), error);
}

TemporaryFile::~TemporaryFile() {
  if (!path_.empty()) unlink(path_.c_str());
}

void TemporaryFile::commit() {
  fs::rename(path_, final_path_);
  path_.clear();
}

}  // namespace loopcast::detail

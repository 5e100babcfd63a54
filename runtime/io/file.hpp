#pragma once

#include <mpi.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>

namespace loopcast::detail {

/// For MPI-IO, by name.
using Hints = std::map<std::string, std::string>;

/// Refuses what an MPI_Info cannot hold.
void check_hints(const Hints& hints);

/// One rank's handle on a file that all ranks share, through MPI-IO. It is opened by each rank for itself, since
/// MPI's collective opening spins while it waits and cannot report a failure on one rank to the rest.
class SharedFile {
 public:
  SharedFile(const std::string& path, int mode, const Hints& hints);
  ~SharedFile();
  SharedFile(const SharedFile&) = delete;
  SharedFile& operator=(const SharedFile&) = delete;

  void read(std::int64_t offset, std::byte* data, int bytes);
  void write(std::int64_t offset, const std::byte* data, int bytes);
  /// Some file systems report a failed write only now.
  void close();

 private:
  void check(int code, const char* action) const;
  template <class Byte, class Call>
  void transfer(const Call& call, std::int64_t offset, Byte* data, int bytes, const char* action);

  std::string path_;
  std::shared_ptr<const void> name_;  ///< keeps valid the name that MPI was given
  MPI_File file_ = MPI_FILE_NULL;
  int descriptor_ = -1;  ///< in its place in a simulation, since SMPI's files hold no data
};

/// A new file beside its final place. It is removed unless it is committed, so an earlier file is never harmed.
class TemporaryFile {
 public:
  /// Refuses a path that cannot be written.
  explicit TemporaryFile(const std::string& final_path);
  ~TemporaryFile();
  TemporaryFile(const TemporaryFile&) = delete;
  TemporaryFile& operator=(const TemporaryFile&) = delete;

  [[nodiscard]] const std::string& path() const { return path_; }
  /// Has `create` make the file anew, and keeps its permissions.
  void remake(const std::function<void(const std::string&)>& create);
  void commit();

 private:
  std::string final_path_;
  std::string path_;
};

}  // namespace loopcast::detail

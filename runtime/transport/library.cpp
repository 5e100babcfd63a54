#include "runtime/transport/library.hpp"

#include <mpi.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <set>
#include <string_view>

namespace loopcast {
namespace {

/// Of MPICH and its descendants, Open MPI, libfabric, UCX and PSM.
constexpr std::string_view prefixes[] = {
    "MPIR_CVAR_",   "MPIR_PARAM_",  "MPICH_",        "I_MPI_FABRICS", "I_MPI_OFI", "I_MPI_SHM", "MV2_", "OMPI_MCA_pml",
    "OMPI_MCA_btl", "OMPI_MCA_mtl", "OMPI_MCA_smsc", "FI_",           "UCX_",      "PSM2_",     "PSM3_"};
/// Launchers set variables with these in their names anew for each job or host.
constexpr std::string_view passing[] = {"HOSTNAME", "UUID", "JOB", "KEY", "SVC_ID", "VNI"};

bool tunes_transport(std::string_view name) {
  return std::ranges::any_of(prefixes, [&](std::string_view prefix) { return name.starts_with(prefix); }) &&
         std::ranges::none_of(passing, [&](std::string_view part) { return name.find(part) != name.npos; });
}

}  // namespace

int world_rank() {
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  return rank;
}

int world_size() {
  int size = 1;
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  return size;
}

bool allows_threads() {
  int level = MPI_THREAD_SINGLE;
  MPI_Query_thread(&level);
  return level != MPI_THREAD_SINGLE;
}

std::string mpi_library() {
  std::array<char, MPI_MAX_LIBRARY_VERSION_STRING> text{};
  int length = 0;
  MPI_Get_library_version(text.data(), &length);
  return text.data();
}

std::string describe_transport() {
  std::set<std::string> lines;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view setting = *entry;
    if (tunes_transport(setting.substr(0, setting.find('=')))) lines.emplace(setting);
  }
  for (const char* folder : {"/sys/class/infiniband", "/sys/class/cxi"}) {
    std::error_code absent;
    for (const auto& adapter : std::filesystem::directory_iterator(folder, absent)) lines.insert(adapter.path());
  }
  std::string text = mpi_library();
  for (const std::string& line : lines) text += '\n' + line;
  return text;
}

}  // namespace loopcast

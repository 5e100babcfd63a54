#include "runtime/transport/library.hpp"

#include <dlfcn.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <link.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <set>
#include <string_view>
#include <vector>

#include "loopcast/error.hpp"
#include "runtime/transport/channel.hpp"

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

/// The file that gives MPI to a loaded library, or nothing. Profilers replace MPI's functions, but not their twins.
std::string mpi_of(const std::string& path) {
  void* library = dlopen(path.c_str(), RTLD_LAZY | RTLD_NOLOAD);
  if (library == nullptr) return {};
  Dl_info provider{};
  const bool has_mpi = dladdr(dlsym(library, "PMPI_Initialized"), &provider) != 0;
  std::string file = has_mpi ? provider.dli_fname : "";
  dlclose(library);
  return file;
}

}  // namespace

void require_one_mpi() {
  std::vector<std::string> loaded;
  dl_iterate_phdr(
      [](dl_phdr_info* object, std::size_t, void* list) {
        if (*object->dlpi_name != 0) static_cast<std::vector<std::string>*>(list)->emplace_back(object->dlpi_name);
        return 0;
      },
      &loaded);
  std::set<std::string> libraries;
  for (const std::string& path : loaded) libraries.insert(mpi_of(path));
  libraries.erase("");
  if (libraries.size() < 2) return;
  Dl_info own{};
  dladdr(reinterpret_cast<void*>(&mpi_of), &own);
  const std::string used = mpi_of(own.dli_fname);
  libraries.erase(used);
  throw Error(Error::Kind::failure,
              fmt::format("this process has loaded two different MPIs: loopcast uses {}, and another part uses {}\n"
                          "  build loopcast and that part, such as mpi4py, on the same MPI, or install both from "
                          "conda-forge into one environment",
                          used.empty() ? "its own" : used, fmt::join(libraries, " and ")));
}

void require_mpi() {
  int initialized = 0;
  MPI_Initialized(&initialized);
  if (initialized == 0) {
    require_one_mpi();
    throw Error(Error::Kind::bad_input, "loopcast is used before MPI_Init; call that first");
  }
  if (is_finalized()) throw Error(Error::Kind::bad_input, "loopcast is used after MPI_Finalize");
}

MPI_Comm from_fortran(MPI_Fint communicator) {
  require_mpi();
  return MPI_Comm_f2c(communicator);
}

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

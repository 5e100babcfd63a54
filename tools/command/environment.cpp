#include "tools/command/environment.hpp"

#include <fmt/chrono.h>
#include <isl/version.h>
#include <llvm/Config/llvm-config.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <nlohmann/json.hpp>
#include <sstream>

#include "runtime/machine/topology.hpp"
#include "runtime/transport/library.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast::command {
namespace {

/// The words of the first line, in ASCII and with single spaces.
std::string tidied(const std::string& text) {
  std::istringstream words(text.substr(0, text.find('\n')));
  std::string tidy;
  for (std::string word; words >> word;) tidy += (tidy.empty() ? "" : " ") + word;
  std::ranges::replace_if(tidy, [](unsigned char c) { return c < ' ' || c > '~'; }, '?');
  return tidy;
}

std::string processor_name() {
  std::ifstream file("/proc/cpuinfo");
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with("model name")) return tidied(line.substr(line.find(':') + 1));
  }
  return "unknown";
}

}  // namespace

nlohmann::ordered_json environment_of(Channel& channel) {
  utsname system{};
  uname(&system);
  const std::string host = system.nodename;
  Site site;
  channel.together([&] { site = find_site(channel.size()); });
  const Topology topology = survey(channel, site);
  nlohmann::ordered_json environment{
      {"date", fmt::format("{:%Y-%m-%dT%H:%M:%SZ}", fmt::gmtime(std::time(nullptr)))},
      {"hosts", topology.hosts},
      {"host", tidied(host)},
      {"processor", processor_name()},
      {"cores", site.hardware.host_cores},
      {"cores_per_rank", topology.own_cores},
      {"memory_bytes", sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)},
      {"system", tidied(fmt::format("{} {} {}", system.sysname, system.release, system.machine))},
      {"loopcast", LOOPCAST_VERSION},
      {"mpi", tidied(mpi_library())},
      {"llvm", LLVM_VERSION_STRING},
      {"isl", tidied(isl_version())}};
  if (is_simulated()) environment["simulated"] = true;
  return environment;
}

}  // namespace loopcast::command

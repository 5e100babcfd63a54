// `loopcast-simulate`: a launcher that runs all ranks in its own process, on a simulated cluster.

#include <fmt/format.h>
#include <smpi/smpi.h>
#include <sys/mman.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <filesystem>
#include <system_error>

#include "tools/simulate/cluster.hpp"

namespace loopcast::simulate {
namespace {

namespace fs = std::filesystem;

constexpr int bad_input = 2;
constexpr int failure = 3;
constexpr int most_ranks = 1 << 14;

constexpr const char* footer = R"(PROGRAM is `loopcast`, or a shared object with a `main` that is built on SMPI.

Examples:
  loopcast-simulate -n 256 loopcast run lu.c n=8192 --repeat 2
  loopcast scale lu.c n=8192 --ranks 16,64,256 --launcher 'loopcast-simulate --cores 32')";

constexpr const char* settings[] = {
    // Plain max-min fairness, without the corrections for TCP.
    "network/model:CM02", "network/crosstraffic:0", "network/TCP-gamma:0", "surf/precision:1e-9",
    // A core is as fast as the real one.
    "smpi/host-speed:1Gf", "smpi/cpu-threshold:1e-7", "smpi/send-is-detached-thresh:0", "smpi/test:0", "smpi/wtime:0",
    "smpi/grow-injected-times:no", "smpi/coll-selector:mpich", "contexts/stack-size:8192"};

/// The path of a file that has this text, and ends with the process.
std::string in_memory(const std::string& text) {
  const int descriptor = memfd_create("loopcast-simulate", MFD_CLOEXEC);
  if (descriptor < 0 || write(descriptor, text.data(), text.size()) != std::ssize(text))
    throw std::system_error(errno, std::generic_category(), "cannot describe the cluster");
  return fmt::format("/proc/self/fd/{}", descriptor);
}

int simulate(const Cluster& cluster, bool computes, const std::vector<std::string>& command) {
  // Any build's command stands for this one's, so that `loopcast scale` can name itself.
  const bool is_command = fs::path(command[0]).filename() == "loopcast";
  const fs::path program =
      is_command ? fs::read_symlink("/proc/self/exe").replace_filename("loopcast.so") : fs::absolute(command[0]);
  if (!is_regular_file(program)) throw CLI::ValidationError(fmt::format("there is no program {}", program.string()));
  std::vector<std::string> words{"loopcast-simulate", "--log=root.thres:critical"};
  for (const char* setting : settings) words.push_back(fmt::format("--cfg={}", setting));
  // The command has no global variables that need a copy for each rank.
  words.insert(words.end(),
               {fmt::format("--cfg=smpi/privatization:{}", is_command ? "no" : "dlopen"),
                fmt::format("--cfg=smpi/simulate-computation:{}", computes ? "yes" : "no"),
                fmt::format("--cfg=smpi/np:{}", cluster.ranks), "--cfg=smpi/hostfile:" + in_memory(cores_of(cluster)),
                in_memory(platform_of(cluster)), "--"});
  words.insert(words.end(), command.begin() + 1, command.end());
  std::vector<char*> arguments;
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  return smpi_main(program.c_str(), static_cast<int>(words.size()), arguments.data());
}

int perform(int argc, char** argv) {
  Cluster cluster;
  bool computes = true;
  CLI::App app("Runs an MPI program on a simulated cluster: loopcast-simulate [OPTIONS] PROGRAM [ARGUMENT...]",
               "loopcast-simulate");
  app.footer(footer)->prefix_command();
  app.option_defaults()->always_capture_default();
  const CLI::Validator figure = CLI::Range(1e-12, 1e18).description("");
  app.add_option("-n", cluster.ranks, "Ranks")->check(CLI::Range(1, most_ranks));
  app.add_option("--cores", cluster.cores, "Ranks on each host")->check(CLI::Range(1, most_ranks));
  app.add_option("--latency", cluster.latency, "Seconds for a message within a host")->check(figure);
  app.add_option("--bandwidth", cluster.bandwidth, "Bytes a second that a rank sends, and receives")->check(figure);
  app.add_option("--network-latency", cluster.network_latency, "Seconds for a message between hosts")->check(figure);
  app.add_option("--network-bandwidth", cluster.network_bandwidth, "Bytes a second on a host's link, each way")
      ->check(figure);
  app.add_flag_callback("--only-messages", [&] { computes = false; }, "Computing takes no simulated time");
  try {
    app.parse(argc, argv);
    const std::vector<std::string> command = app.remaining();
    if (command.empty()) throw CLI::ValidationError("expected a program, such as loopcast");
    if (command[0].starts_with('-')) throw CLI::ValidationError("there is no option " + command[0]);
    if (cluster.network_latency < cluster.latency)
      throw CLI::ValidationError("--network-latency must be at least --latency");
    return simulate(cluster, computes, command);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : bad_input;
  }
}

}  // namespace
}  // namespace loopcast::simulate

int main(int argc, char** argv) {
  try {
    return loopcast::simulate::perform(argc, argv);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "loopcast-simulate: error: %s\n", error.what());
    return loopcast::simulate::failure;
  }
}

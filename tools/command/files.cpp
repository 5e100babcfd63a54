#include "tools/command/files.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <cerrno>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <map>
#include <nlohmann/json.hpp>
#include <sstream>

#include "support/refusal.hpp"
#include "support/spelling.hpp"

namespace loopcast::command {
namespace {

/// Version 1 has no hosts.
constexpr int machine_version = 2;

Options::Machine parse_machine(const std::string& text, const std::string& path) {
  nlohmann::json json;
  try {
    json = nlohmann::json::parse(text);
  } catch (const nlohmann::json::exception& error) {
    const std::string cause = error.what();  // starts with the exception's name in brackets
    throw Refusal(fmt::format("{} is not JSON in UTF-8: {}", path, cause.substr(cause.find(' ') + 1)));
  }
  if (!json.contains("version") || (json["version"] != 1 && json["version"] != machine_version)) {
    throw Refusal(fmt::format("{}: a machine file must be an object with \"version\": 1 or {}", path, machine_version));
  }
  const bool has_hosts = json["version"] == machine_version;
  json.erase("version");

  Options::Machine machine;
  double ranks_per_host = 0;
  std::map<std::string, double*> figures = {{"latency", &machine.latency},
                                            {"bandwidth", &machine.bandwidth},
                                            {"memory_bandwidth", &machine.memory_bandwidth},
                                            {"contraction_rate", &machine.contraction_rate},
                                            {"arithmetic_rate", &machine.arithmetic_rate}};
  std::map<std::string, double*> of_hosts = {{"ranks_per_host", &ranks_per_host},
                                             {"network_latency", &machine.network_latency},
                                             {"network_bandwidth", &machine.network_bandwidth}};
  if (has_hosts) figures.merge(of_hosts);
  std::vector<std::string> names;
  for (const auto& figure : figures) names.push_back(figure.first);
  for (const auto& [name, value] : json.items()) {
    if (of_hosts.contains(name))
      throw Refusal(fmt::format("{}: {} needs \"version\": {}", path, name, machine_version));
    if (!figures.contains(name)) {
      throw Refusal(fmt::format("{}: a machine has no figure '{}'{}\n  its figures are: {}", path, name,
                                suggestion(name, names), fmt::join(names, ", ")));
    }
    if (!value.is_number() || value.get<double>() <= 0) {
      throw Refusal(fmt::format("{}: {} must be a positive number, not {}", path, name, value.dump()));
    }
    *figures.at(name) = value.get<double>();
  }
  if (ranks_per_host != std::floor(ranks_per_host) || ranks_per_host > std::numeric_limits<int>::max())
    throw Refusal(fmt::format("{}: ranks_per_host must be a whole number of ranks, not {}", path, ranks_per_host));
  if (ranks_per_host == 0 && (machine.network_latency > 0 || machine.network_bandwidth > 0))
    throw Refusal(fmt::format("{}: the figures of the network need ranks_per_host", path));
  machine.ranks_per_host = static_cast<int>(ranks_per_host);
  return machine;
}

}  // namespace

std::string read_file(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) throw Refusal(fmt::format("cannot read {}: {}", path, std::strerror(errno)));
  if (std::filesystem::is_directory(path)) throw Refusal(fmt::format("cannot read {}: it is a folder", path));
  std::ostringstream text;
  text << file.rdbuf();
  return text.str();
}

Options read_options(const CommandLine& line) {
  Options options = line.options;
  if (line.machine == "default") {
    options.machine = Options::Machine{};
  } else if (!line.machine.empty()) {
    options.machine = parse_machine(read_file(line.machine), line.machine);
  }
  return options;
}

void require_writable(const std::string& path) {
  const std::filesystem::path folder = std::filesystem::absolute(path).parent_path();
  if (access(folder.c_str(), W_OK) != 0) throw Refusal(fmt::format("cannot write {}: {}", path, std::strerror(errno)));
  if (std::filesystem::is_directory(path)) throw Refusal(fmt::format("cannot write {}: it is a folder", path));
}

void require_apart(const std::string& output, const std::string& input, const std::string& what) {
  std::error_code ignored;
  if (std::filesystem::is_regular_file(input, ignored) && std::filesystem::equivalent(output, input, ignored))
    throw Refusal(fmt::format("writing {} would overwrite {}", output, what));
}

void write_file(const std::string& path, const std::string& text) {
  // A rename would put a file in the place of a link, a pipe or a device such as /dev/stdout.
  const std::filesystem::file_status status = std::filesystem::symlink_status(path);
  const bool is_direct = exists(status) && !is_regular_file(status);
  const std::string draft = is_direct ? path : fmt::format("{}.{}.part", path, getpid());
  std::ofstream file(draft, std::ios::binary);
  file << text;
  file.close();
  if (file && (is_direct || std::rename(draft.c_str(), path.c_str()) == 0)) return;
  const std::string cause = std::strerror(errno);
  if (!is_direct) std::remove(draft.c_str());
  throw std::runtime_error(fmt::format("cannot write {}: {}", path, cause));
}

}  // namespace loopcast::command

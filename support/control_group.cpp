#include "support/control_group.hpp"

#include <algorithm>
#include <fstream>
#include <iterator>
#include <sstream>
#include <string>

namespace loopcast {
namespace {

namespace fs = std::filesystem;
using Amount = std::optional<std::int64_t>;

/// Version 1 gives a huge number where version 2 says "max".
constexpr std::int64_t no_limit = std::int64_t{1} << 60;

/// The number that starts the file, unless it stands for no limit.
Amount number_in(const fs::path& path) {
  std::int64_t number = -1;
  return std::ifstream(path) >> number && number >= 0 && number < no_limit ? Amount(number) : std::nullopt;
}

/// The sum of the numbers that follow these words.
std::int64_t sum_in(const fs::path& path, std::initializer_list<std::string_view> names) {
  std::int64_t sum = 0;
  std::ifstream file(path);
  for (std::string word; file >> word;) {
    std::int64_t number = 0;
    if (std::ranges::count(names, word) > 0 && file >> number) sum += number;
  }
  return sum;
}

void lower(Amount& least, const Amount& amount) {
  if (amount && (!least || *amount < *least)) least = amount;
}

Amount left_under(const fs::path& limit, const fs::path& usage) {
  const Amount most = number_in(limit);
  return most ? Amount(*most - number_in(usage).value_or(0)) : std::nullopt;
}

bool is_in_list(const std::string& word, const std::string& list) {
  return ("," + list + ",").find("," + word + ",") != std::string::npos;
}

Amount memory_limit_of(const fs::path& group) {
  const Amount limit = number_in(group / "memory.max");
  return limit ? limit : number_in(group / "memory.limit_in_bytes");
}

}  // namespace

ControlGroups::ControlGroups(fs::path root) : root_(std::move(root)), limiting_memory_(groups_of("memory")) {
  std::erase_if(limiting_memory_, [](const fs::path& group) { return !memory_limit_of(group); });
}

std::vector<fs::path> ControlGroups::groups_of(const std::string& controller) const {
  // A line is "number:controllers:path", and has no controllers in version 2.
  fs::path own_in_version[2];
  std::ifstream memberships(root_ / "proc/self/cgroup");
  for (std::string number, controllers, path; std::getline(memberships, number, ':') &&
                                              std::getline(memberships, controllers, ':') &&
                                              std::getline(memberships, path);) {
    if (controllers.empty() || is_in_list(controller, controllers)) own_in_version[controllers.empty() ? 1 : 0] = path;
  }
  // Fields 4 and 5 of a mount are the group that it shows, and where. The last three are its type, source and options.
  std::vector<fs::path> groups;
  std::ifstream mounts(root_ / "proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    std::istringstream words(line);
    const std::vector<std::string> fields{std::istream_iterator<std::string>(words), {}};
    constexpr std::size_t least_fields = 10;
    if (fields.size() < least_fields) continue;
    const std::string& type = fields[fields.size() - 3];
    if (type != "cgroup2" && (type != "cgroup" || !is_in_list(controller, fields.back()))) continue;
    const fs::path below = own_in_version[type == "cgroup2" ? 1 : 0].lexically_relative(fields[3]);
    if (below.empty() || *below.begin() == "..") continue;
    groups.push_back(root_ / fs::path(fields[4]).relative_path());
    for (const fs::path& part : below) {
      if (part != ".") groups.push_back(groups.back() / part);
    }
  }
  return groups;
}

Amount ControlGroups::core_quota() const {
  Amount least;
  for (const fs::path& group : groups_of("cpu")) {
    std::int64_t quota = number_in(group / "cpu.cfs_quota_us").value_or(0);
    std::int64_t period = number_in(group / "cpu.cfs_period_us").value_or(0);
    std::ifstream(group / "cpu.max") >> quota >> period;
    if (quota > 0 && period > 0) lower(least, std::max<std::int64_t>(1, quota / period));
  }
  return least;
}

Amount ControlGroups::memory_limit() const {
  Amount least;
  for (const fs::path& group : limiting_memory_) lower(least, memory_limit_of(group));
  return least;
}

Amount ControlGroups::memory_left(std::int64_t wanted) const {
  Amount least;
  for (const fs::path& group : limiting_memory_) {
    Amount left = left_under(group / "memory.max", group / "memory.current");
    const bool is_version_2 = left.has_value();
    if (!is_version_2) left = left_under(group / "memory.limit_in_bytes", group / "memory.usage_in_bytes");
    if (left && *left < wanted) {
      Amount with_swap = *left + (1024 * sum_in(root_ / "proc/meminfo", {"SwapFree:"}));
      if (const Amount swap = left_under(group / "memory.swap.max", group / "memory.swap.current"))
        lower(with_swap, *left + *swap);
      lower(with_swap, left_under(group / "memory.memsw.limit_in_bytes", group / "memory.memsw.usage_in_bytes"));
      left = *with_swap + (is_version_2
                               ? sum_in(group / "memory.stat", {"active_file", "inactive_file", "slab_reclaimable"})
                               : sum_in(group / "memory.stat", {"total_active_file", "total_inactive_file"}));
    }
    lower(least, left);
  }
  return least;
}

}  // namespace loopcast

#include "mapper/explain/units.hpp"

#include <fmt/format.h>

#include <vector>

namespace loopcast {
namespace {

/// About three digits, in the largest unit that leaves one before the point. Each unit is `base` times the last.
std::string in_units(double value, double base, const std::vector<const char*>& units) {
  std::size_t unit = 0;
  for (; value >= base && unit + 1 < units.size(); ++unit) value /= base;
  return fmt::format("{:.{}f} {}", value, unit == 0 || value >= 100 ? 0 : value >= 10 ? 1 : 2, units[unit]);
}

}  // namespace

std::string bytes_text(double bytes) {
  return in_units(bytes, 1024, {"B", "KiB", "MiB", "GiB", "TiB", "PiB"});
}

std::string seconds_text(double seconds) {
  return in_units(1e9 * seconds, 1000, {"ns", "us", "ms", "s"});
}

std::string describe(const Distribution& distribution) {
  std::string text;
  bool is_spread = false;
  for (const Axis& axis : distribution.axes) {
    is_spread |= axis.parts > 1;
    text += axis.parts == 1  ? "[whole]"
            : axis.block > 0 ? fmt::format("[blocks of {} on {}]", axis.block, axis.parts)
                             : fmt::format("[{} blocks]", axis.parts);
  }
  return is_spread ? "as " + text : fmt::format("on rank {}", distribution.first_rank);
}

std::string counted(std::int64_t count, const std::string& noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace loopcast

#include "tools/scale/growth.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "mapper/driver/forecast.hpp"
#include "support/refusal.hpp"
#include "support/spelling.hpp"
#include "tools/command/arguments.hpp"

namespace loopcast::scale {
namespace {

using command::Binding;

class Growth {
 public:
  Growth(const Signature& nest, const std::vector<Binding>& scalars, const std::vector<std::string>& names,
         bool keeps_memory)
      : nest_(nest), scalars_(scalars), keeps_memory_(keeps_memory) {
    const command::Arguments arguments = command::find_arguments(nest, scalars, {}, true);
    std::vector<std::string> integers;
    for (int position = 0; const Parameter& parameter : nest.parameters()) {
      const std::int64_t value = arguments.scalars[position++].integer;
      if (parameter.rank > 0 || is_floating(parameter.type)) continue;
      integers.push_back(parameter.name);
      if (std::ranges::count(names, parameter.name) > 0) starts_[parameter.name] = static_cast<double>(value);
    }
    for (const std::string& name : names) {
      if (!starts_.contains(name)) {
        throw Refusal(fmt::format("--weak {}: {} has no such integer{}\n  its integers are: {}", name, nest.name(),
                                  suggestion(name, integers), fmt::join(integers, ", ")));
      }
      if (starts_.at(name) <= 0) throw Refusal(fmt::format("--weak {0}: {0} must be positive to grow", name));
    }
  }

  [[nodiscard]] std::vector<Binding> at(double factor) const {
    std::vector<Binding> scalars = scalars_;
    for (Binding& scalar : scalars) {
      if (starts_.contains(scalar.name)) scalar.value = fmt::format("{:.0f}", starts_.at(scalar.name) * factor);
    }
    return scalars;
  }

  [[nodiscard]] double amount(double factor) const {
    const command::Arguments arguments = command::find_arguments(nest_, at(factor), {}, true);
    if (!keeps_memory_) return instances_of(nest_, arguments);
    double bytes = 0;
    for (int position = 0; const Parameter& parameter : nest_.parameters()) {
      double own = parameter.rank > 0 ? static_cast<double>(nest_.detail(position).record.bytes) : 0;
      for (const std::int64_t extent : arguments.shapes[position++]) own *= static_cast<double>(extent);
      bytes += own;
    }
    return bytes;
  }

  /// Whether two factors give sizes that are at most 1 apart.
  [[nodiscard]] bool are_close(double low, double high) const {
    return std::ranges::all_of(starts_, [&](const auto& start) { return start.second * (high - low) < 0.5; });
  }

 private:
  const Signature& nest_;
  const std::vector<Binding>& scalars_;
  bool keeps_memory_;
  std::map<std::string, double> starts_;
};

}  // namespace

std::vector<Binding> grown(const Signature& nest, const std::vector<Binding>& scalars,
                           const std::vector<std::string>& names, bool keeps_memory, int ranks) {
  const Growth growth(nest, scalars, names, keeps_memory);
  if (ranks == 1) return scalars;
  const double first = growth.amount(1);
  if (first == 0 || growth.amount(2) <= first) {
    throw Refusal(fmt::format("--weak {}: the {} of {} does not grow with that, from these sizes\n  name other sizes",
                              fmt::join(names, ","), keeps_memory ? "memory" : "work", nest.name()));
  }
  const double wanted = first * ranks;
  double high = 2;
  while (growth.amount(high) < wanted) high *= 2;  // at the latest, a size that its type cannot hold is refused
  double low = high / 2;
  while (!growth.are_close(low, high)) {
    const double middle = (low + high) / 2;
    (growth.amount(middle) < wanted ? low : high) = middle;
  }
  return growth.at(wanted - growth.amount(low) < growth.amount(high) - wanted ? low : high);
}

}  // namespace loopcast::scale

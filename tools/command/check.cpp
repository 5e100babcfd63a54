#include "tools/command/check.hpp"

#include <fmt/format.h>

#include "runtime/api/internals.hpp"
#include "tools/command/progress.hpp"
#include "tools/reference/compare.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::command {

Check::Check(Runtime runtime, Nest nest, const Call& call)
    : runtime_(std::move(runtime)), nest_(std::move(nest)), arrays_(nest_.parameters().size()) {
  for (const auto& entry : call.arrays()) arrays_[entry.first] = call.gather(entry.first);
}

bool Check::passes(const Call& call, const std::vector<Scalar>& scalars, Options::FloatMode mode) {
  Channel& channel = detail::channel_of(runtime_);
  const bool is_root = runtime_.rank() == 0;
  const bool is_strict = mode == Options::FloatMode::strict;
  const ParsedNest& nest = detail::parsed_nest_of(nest_);
  channel.together([&] {
    const Progress progress("running the sequential C for the check", is_root);
    if (is_root) Reference(detail::source_of(nest_), nest).run(scalars, addresses_of(arrays_));
  });

  bool is_equal = true;
  std::int64_t elements = 0;
  for (const auto& [position, array] : call.arrays()) {
    const std::vector<std::byte> result = call.gather(position);
    if (!is_root) continue;
    const Parameter& parameter = nest.parameters()[position];
    const Comparison found = compare(parameter.type, array.shape(), result.data(), arrays_[position].data(),
                                     is_strict ? FloatMode::strict : FloatMode::relaxed);
    elements += array.size();
    if (found.not_finite > 0 && parameter.is_written) {
      fmt::print(stderr, "warning: {} of the {} elements of {} are not finite, so the check says little about them\n",
                 found.not_finite, array.size(), parameter.name);
    }
    if (found.differing == 0) continue;
    is_equal = false;
    fmt::print(stderr, "check failed: {} of the {} elements of {} differ from the sequential C; at worst, {}{}\n",
               found.differing, array.size(), parameter.name, parameter.name, found.worst);
  }

  if (is_root && is_equal) {
    fmt::print("check passed: {} elements equal those of the sequential C {}\n", elements,
               is_strict ? "bit for bit" : "to rounding");
  } else if (is_root && !is_strict) {
    fmt::print(stderr, "  run with --fp strict to tell rounding from a fault\n");
  }
  channel.broadcast(&is_equal, sizeof is_equal, 0);
  return is_equal;
}

}  // namespace loopcast::command

#include "tools/command/check.hpp"

#include <fmt/format.h>

#include <numeric>

#include "runtime/api/internals.hpp"
#include "tools/command/progress.hpp"
#include "tools/reference/compare.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::command {

Check::Check(Runtime runtime, Nest nest, const Call& call)
    : runtime_(std::move(runtime)), nest_(std::move(nest)), arrays_(nest_.parameters().size()) {
  for (const auto& entry : call.arrays()) arrays_[entry.first] = call.gather(entry.first);
}

bool Check::passes(const Call& call, const Arguments& arguments, Options::FloatMode mode) {
  Channel& channel = detail::channel_of(runtime_);
  const bool is_root = runtime_.rank() == 0;
  const bool is_strict = mode == Options::FloatMode::strict;
  const Signature& nest = detail::signature_of(nest_);
  Reference::Outcome expected;
  channel.together([&] {
    const Progress progress("running the sequential C for the check", is_root);
    if (is_root) expected = Reference(detail::source_of(nest_), nest).run(arguments, addresses_of(arrays_));
  });
  bool is_equal = true;
  std::int64_t elements = 0;
  const auto weigh = [&](const Parameter& parameter, const Record& record, const Shape& shape, const void* actual,
                         const void* wanted) {
    const Comparison found = compare(record, shape, actual, wanted, is_strict ? FloatMode::strict : FloatMode::relaxed);
    const std::int64_t count = std::reduce(shape.begin(), shape.end(), std::int64_t{1}, std::multiplies{});
    elements += count;
    if (found.not_finite > 0 && parameter.is_written) {
      fmt::print(stderr, "warning: {} of the {} elements of {} are not finite, so the check says little about them\n",
                 found.not_finite, count, parameter.name);
    }
    if (found.differing == 0) return;
    is_equal = false;
    fmt::print(stderr, "check failed: {} of the {} elements of {} differ from the sequential C; at worst, {}{}\n",
               found.differing, count, parameter.name, parameter.name, found.worst);
  };
  const auto weigh_number = [&](const Parameter& parameter, const Scalar& actual, const Scalar& wanted) {
    std::array<std::uint64_t, 2> words{};
    store_scalar(parameter.type, actual, words.data());
    store_scalar(parameter.type, wanted, &words[1]);
    weigh(parameter, Record::of(parameter.type), {}, words.data(), &words[1]);
  };
  for (const auto& [position, array] : call.arrays()) {
    const std::vector<std::byte> result = call.gather(position);
    if (is_root)
      weigh(nest.parameters()[position], nest.detail(position).record, array.shape(), result.data(),
            arrays_[position].data());
  }
  for (const auto& [position, value] : is_root ? call.variables() : std::map<int, Scalar>{})
    weigh_number(nest.parameters()[position], value, expected.numbers[position]);
  if (is_root && nest.result())
    weigh_number({.name = "the result", .type = *nest.result(), .is_written = true},
                 detail::Internals::scalar(nest_.result()), expected.result);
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

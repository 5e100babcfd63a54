#include "tools/command/arguments.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdlib>
#include <limits>
#include <optional>
#include <set>

#include "support/refusal.hpp"
#include "support/spelling.hpp"

namespace loopcast::command {
namespace {

static_assert(std::numeric_limits<long double>::digits >= 64, "a long double must hold every 64-bit integer");

/// The least and the greatest finite value of a scalar parameter.
std::pair<long double, long double> range_of(const Parameter& parameter) {
  if (parameter.is_boolean) return {0, 1};
  return visit_type(parameter.type, []<class Value>(Value) -> std::pair<long double, long double> {
    return {std::numeric_limits<Value>::lowest(), std::numeric_limits<Value>::max()};
  });
}

int find_parameter(const Signature& nest, const std::string& name, bool is_array, const std::string& context) {
  std::vector<std::string> names;
  for (int position = 0; const Parameter& parameter : nest.parameters()) {
    const bool is_right_kind = (parameter.rank > 0) == is_array;
    if (parameter.name == name) {
      if (is_right_kind || (nest.detail(position).takes_number && !is_array)) return position;
      throw Refusal(is_array ? fmt::format("{0}: {1} is a scalar\n  give it as {1}=VALUE", context, name)
                             : fmt::format("{0}: {1} is an array\n  give it as --in {1}=FILE.npy", context, name));
    }
    if (is_right_kind) names.push_back(parameter.name);
    ++position;
  }
  const char* kind = is_array ? "array" : "scalar";
  const std::string list = names.empty() ? "" : fmt::format("\n  its {}s are: {}", kind, fmt::join(names, ", "));
  throw Refusal(
      fmt::format("{}: {} has no {} '{}'{}{}", context, nest.name(), kind, name, suggestion(name, names), list));
}

Scalar convert(const Parameter& parameter, const Binding& binding) {
  const auto refusal = [&](const std::string& cause) {
    return Refusal(fmt::format("{}={}: {}", binding.name, binding.value, cause));
  };
  char* end = nullptr;
  errno = 0;
  const long double value = std::strtold(binding.value.c_str(), &end);
  if (*end != '\0') throw refusal("this is not a number\n  write it as in 4096, 1e4 or -0.25");
  const auto [least, greatest] = range_of(parameter);

  if (is_floating(parameter.type)) {
    const bool is_too_large = std::isinf(value) ? errno == ERANGE : std::abs(value) > greatest;
    if (is_too_large) throw refusal(fmt::format("this is too large for a {}", name_of(parameter.type)));
    const double real = std::strtod(binding.value.c_str(), nullptr);  // rounded as a constant of C is
    return {.real = parameter.type == Type::f32 ? static_cast<float>(real) : real};
  }
  if (value != std::trunc(value)) throw refusal(fmt::format("{} must be a whole number", parameter.name));
  if (value < least || value > greatest) {
    throw refusal(fmt::format("the type of {} holds only {:.0f} to {:.0f}", parameter.name, least, greatest));
  }
  return {.integer = value < 0 ? static_cast<std::int64_t>(value)
                               : static_cast<std::int64_t>(static_cast<std::uint64_t>(value))};
}

/// One extent of an array's declaration, as a function of the integers. Its expression is not known here, but trial
/// values show which integers it depends on, and bisection inverts it: in `a[2 * n + 1]`, 9 elements mean n = 4.
class DeclaredExtent {
 public:
  DeclaredExtent(const Signature& nest, std::vector<Scalar> scalars, int array, std::size_t dimension)
      : nest_(nest), scalars_(std::move(scalars)), array_(array), dimension_(dimension) {}

  /// If only one of the unknown integers matters, and only one value of it gives `extent`: its position and value.
  std::optional<std::pair<int, std::int64_t>> solve(const std::set<int>& unknown, std::int64_t extent) {
    // A floating value cannot be told from a shape, and trials without it would mislead.
    if (std::ranges::any_of(unknown, [&](int position) { return nest_.parameters()[position].decides_sizes; }))
      return std::nullopt;
    for (const int position : unknown) scalars_[position].integer = first_trial;
    std::vector<int> relevant;
    for (const int position : unknown) {
      if (at(position, first_trial) != at(position, second_trial)) relevant.push_back(position);
    }
    if (relevant.size() != 1) return std::nullopt;
    const int position = relevant[0];

    const bool grows = at(position, first_trial) < at(position, second_trial);
    const auto most = static_cast<std::int64_t>(std::min(range_of(nest_.parameters()[position]).second, 0x1p48L));
    const auto falls_short = [&](std::int64_t value) {
      const std::optional<std::int64_t> found = at(position, value);
      if (!found) return value < second_trial;
      return grows ? *found < extent : *found > extent;
    };
    std::int64_t high = 1;
    while (high < most && falls_short(high)) high = std::min(2 * high, most);
    std::int64_t low = 0;
    while (low < high) {
      const std::int64_t middle = (low + high) / 2;
      if (falls_short(middle)) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    if (at(position, low) != extent || (low < most && at(position, low + 1) == extent)) return std::nullopt;
    return std::pair(position, low);
  }

 private:
  static constexpr std::int64_t first_trial = 32;
  static constexpr std::int64_t second_trial = 96;

  /// The extent with one integer changed; nothing where the declaration is then invalid.
  [[nodiscard]] std::optional<std::int64_t> at(int position, std::int64_t value) const {
    std::vector<Scalar> scalars = scalars_;
    scalars[position].integer = value;
    try {
      return nest_.declared_shape(array_, scalars).at(dimension_);
    } catch (const Refusal&) {
      return std::nullopt;
    }
  }

  const Signature& nest_;
  std::vector<Scalar> scalars_;
  int array_;
  std::size_t dimension_;
};

/// Finds one of the unknown integers from the files' shapes, if it can.
bool infer_one(const Signature& nest, const std::map<int, InputFile>& files, std::vector<Scalar>& scalars,
               std::set<int>& unknown) {
  for (const auto& [array, file] : files) {
    if (std::ssize(file.shape) != nest.parameters()[array].rank) continue;
    for (std::size_t dimension = 0; dimension < file.shape.size(); ++dimension) {
      const auto found = DeclaredExtent(nest, scalars, array, dimension).solve(unknown, file.shape[dimension]);
      if (!found) continue;
      scalars[found->first].integer = found->second;
      unknown.erase(found->first);
      return true;
    }
  }
  return false;
}

std::string shape_text(const Shape& shape) {
  std::string text;
  for (const std::int64_t extent : shape) text += extent < 0 ? "[]" : fmt::format("[{}]", extent);
  return shape.empty() ? "()" : text;
}

/// A plain pointer takes an array of any rank, whose elements it sees in row-major order.
bool is_pointer(const Shape& declared) {
  return declared == Shape{-1};
}

void require_shape(const Parameter& parameter, const Shape& declared, const InputFile& file) {
  const auto fits = [](std::int64_t wanted, std::int64_t extent) { return wanted < 0 || wanted == extent; };
  if (is_pointer(declared) || std::ranges::equal(declared, file.shape, fits)) return;
  throw Refusal(fmt::format("{} has the shape {}, but at these sizes the nest declares {}{}", file.path,
                            shape_text(file.shape), parameter.name, shape_text(declared)));
}

}  // namespace

int find_array(const Signature& nest, const std::string& name, const std::string& option) {
  return find_parameter(nest, name, true, option + " " + name);
}

Arguments find_arguments(const Signature& nest, const std::vector<Binding>& scalars,
                         const std::map<int, InputFile>& files, bool needs_floating) {
  const std::vector<Parameter>& parameters = nest.parameters();
  const int count = static_cast<int>(parameters.size());
  Arguments arguments{std::vector<Scalar>(count), std::vector<Shape>(count), std::vector<bool>(count)};

  std::set<int> unknown;
  for (int position = 0; position < count; ++position) {
    const Parameter& parameter = parameters[position];
    const Signature::Detail& detail = nest.detail(position);
    // A routine may set a pointer itself, and a global has a value already.
    arguments.is_absent[position] = detail.is_optional && !files.contains(position) &&
                                    (parameter.rank == 0 || (detail.is_pointer && detail.is_assigned));
    if (parameter.rank == 0 && !detail.is_optional &&
        (nest.routine() || needs_floating || is_integer(parameter) || parameter.decides_sizes))
      unknown.insert(position);
  }
  std::set<int> numbers;
  for (const Binding& binding : scalars) {
    if (nest.is_unused(binding.name)) continue;
    const int position = find_parameter(nest, binding.name, false, binding.name + "=" + binding.value);
    if (files.contains(position)) throw Refusal(binding.name + " is given both as a number and as a file");
    numbers.insert(position);
    arguments.is_absent[position] = false;
    arguments.scalars[position] = convert(parameters[position], binding);
    unknown.erase(position);
  }
  // A global vector is given by its sizes or its file, and otherwise stays as it is.
  for (int position = 0; position < count; ++position) {
    const int vector = nest.detail(position).vector;
    if (vector < 0 || !nest.detail(position).is_optional) continue;
    if (position == vector + 1) arguments.is_absent[vector] = !files.contains(vector) && !numbers.contains(position);
    arguments.is_absent[position] = arguments.is_absent[vector];
    if (!arguments.is_absent[position] && !numbers.contains(position)) unknown.insert(position);
  }
  while (infer_one(nest, files, arguments.scalars, unknown)) continue;
  if (!unknown.empty()) {
    std::vector<std::string> names;
    for (const int position : unknown) names.push_back(parameters[position].name);
    std::string message = fmt::format("{} needs a value for {}\n  add {}=VALUE", nest.name(), fmt::join(names, ", "),
                                      fmt::join(names, "=VALUE "));
    for (const auto& [position, file] : files) {
      const Parameter& array = parameters[position];
      if (std::ssize(file.shape) == array.rank) continue;
      message += fmt::format("\n  {} tells no size: it has the shape {}, but {} has {} dimensions", file.path,
                             shape_text(file.shape), array.name, array.rank);
    }
    throw Refusal(message);
  }

  std::vector<int> open;
  for (int position = 0; position < count; ++position) {
    if (const auto file = files.find(position); file != files.end()) {
      require_shape(parameters[position], nest.declared_shape(position, arguments.scalars), file->second);
      arguments.shapes[position] = file->second.shape;
    } else if (parameters[position].rank > 0 && !numbers.contains(position) && !arguments.is_absent[position]) {
      open.push_back(position);
    }
  }
  nest.find_shapes(arguments, open);
  return arguments;
}

}  // namespace loopcast::command

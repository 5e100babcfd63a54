#include "mapper/control/queue.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <utility>

#include "mapper/region/printer.hpp"

namespace loopcast::control {
namespace {

constexpr std::size_t most_calls = 4096;
constexpr std::size_t longest_round = 4;
constexpr std::size_t least_rounds = 3;
/// A long loop runs in legs of about this much work, between which the ranks can be rebalanced. A leg has enough rounds
/// for the deepest time tiles.
constexpr double operations_in_a_leg = 1e9;
constexpr double least_rounds_in_a_leg = 64;
constexpr std::size_t least_legs = 6;

bool has_same_bits(const Scalar& first, const Scalar& second) {
  return first.integer == second.integer &&
         std::bit_cast<std::uint64_t>(first.real) == std::bit_cast<std::uint64_t>(second.real);
}

bool is_repeated(const NestCall& first, const NestCall& second) {
  return first.kernel == second.kernel && first.arrays == second.arrays &&
         std::ranges::equal(first.scalars, second.scalars, has_same_bits);
}

std::size_t rounds_in_a_leg(std::span<const NestCall> round, std::size_t rounds) {
  double operations = 1;
  for (const NestCall& part : round) operations += part.operations;
  const auto leg = static_cast<std::size_t>(std::max(least_rounds_in_a_leg, operations_in_a_leg / operations));
  return rounds < least_legs * leg ? rounds : rounds / (rounds / leg);
}

/// Builds the nest of a round. Each kernel's body stands in a block that gives its parameters their names.
class Roller {
 public:
  explicit Roller(std::int64_t rounds) { scalar("rounds", Type::i64, {.integer = rounds}); }

  /// It fails if an array would be seen in two shapes.
  bool add(const NestCall& part) {
    const NestText& text = part.kernel->text;
    const std::vector<Parameter>& parameters = part.kernel->parsed->parameters();
    body_ += "{\n";
    for (std::size_t at = 0; at < part.scalars.size(); ++at)
      body_ += fmt::format("{} = {};\n", text.declarations[at],
                           scalar(text.names[at], parameters[at].type, part.scalars[at]));
    for (std::size_t at = part.scalars.size(); const Operand& operand : part.arrays) {
      const std::optional<std::string> whole = array(text.names[at], operand);
      if (!whole) return false;
      const std::string& declared = text.declarations[at];
      body_ += fmt::format("{} (*{}){} = {};\n", c_type(operand.type), text.names[at],
                           declared.substr(declared.find("[]") + 2), *whole);
      ++at;
    }
    body_ += text.body + "}\n";
    return true;
  }

  NestText text(const std::string& name) {
    NestText text{name, scalar_declarations_, scalar_names_};
    text.declarations.insert(text.declarations.end(), array_declarations_.begin(), array_declarations_.end());
    text.names.insert(text.names.end(), array_names_.begin(), array_names_.end());
    text.body = fmt::format("for (long round_ = 0; round_ < rounds_; round_++) {{\n{}}}\n", body_);
    return text;
  }

  NestCall call;

 private:
  /// No name within a kernel ends in an underscore.
  std::string fresh(const std::string& wish) {
    std::string name = wish + "_";
    while (!taken_.insert(name).second) name += "_";
    return name;
  }

  std::string scalar(const std::string& wish, Type type, const Scalar& value) {
    for (std::size_t at = 1; at < call.scalars.size(); ++at) {
      if (scalar_types_[at] == type && scalar_names_[at] == wish + "_" && has_same_bits(call.scalars[at], value))
        return scalar_names_[at];
    }
    call.scalars.push_back(value);
    scalar_types_.push_back(type);
    scalar_names_.push_back(fresh(wish));
    scalar_declarations_.push_back(fmt::format("{} {}", c_type(type), scalar_names_.back()));
    return scalar_names_.back();
  }

  std::optional<std::string> array(const std::string& wish, const Operand& operand) {
    for (std::size_t at = 0; at < call.arrays.size(); ++at) {
      Operand& known = call.arrays[at];
      if (known.object != operand.object || known.type != operand.type) continue;
      known.is_written |= operand.is_written;
      return known.shape == operand.shape ? std::optional(array_names_[at]) : std::nullopt;
    }
    call.arrays.push_back(operand);
    array_names_.push_back(fresh(wish));
    std::string declared = fmt::format("{} {}[]", c_type(operand.type), array_names_.back());
    for (std::size_t d = 1; d < operand.shape.size(); ++d) {
      const bool counts_components = d + 1 == operand.shape.size() && operand.shape[d] <= max_components;
      declared += fmt::format(
          "[{}]", counts_components ? std::to_string(operand.shape[d])
                                    : scalar(fmt::format("extent{}", d), Type::i64, {.integer = operand.shape[d]}));
    }
    array_declarations_.push_back(declared);
    return array_names_.back();
  }

  std::string body_;
  std::set<std::string> taken_{"round_"};
  std::vector<Type> scalar_types_;
  std::vector<std::string> scalar_names_;
  std::vector<std::string> scalar_declarations_;
  std::vector<std::string> array_names_;
  std::vector<std::string> array_declarations_;
};

}  // namespace

void Queue::push(NestCall call) {
  if (calls_.size() == most_calls) flushed();
  calls_.push_back(std::move(call));
}

std::optional<NestCall> Queue::rolled(std::span<const NestCall> round, std::int64_t rounds) {
  int nests = 0;
  int statements = 0;
  for (const NestCall& part : round) {
    nests += part.kernel->nests;
    statements += part.kernel->statements;
  }
  if (!fits_one_region(std::max(nests, 2), statements)) return std::nullopt;
  Roller roller(rounds);
  if (!std::ranges::all_of(round, [&](const NestCall& part) { return roller.add(part); })) return std::nullopt;
  NestCall& call = roller.call;
  const NestKernel& first = *round[0].kernel;
  call.kernel = &kernels_.nest(roller.text(first.text.name + "_repeated"), first.source.file, nests, statements);
  call.trail = round[0].trail;
  for (const NestCall& part : round) call.operations += static_cast<double>(rounds) * part.operations;
  return is_affine(call) ? std::optional(std::move(call)) : std::nullopt;
}

Ranks& Queue::flushed() {
  const std::vector<NestCall> calls = std::exchange(calls_, {});
  for (std::size_t at = 0, searched_until = 0; at < calls.size();) {
    std::size_t length = 0;
    std::size_t rounds = 0;
    for (std::size_t period = 1; period <= longest_round && at >= searched_until; ++period) {
      std::size_t end = at + period;
      while (end < calls.size() && is_repeated(calls[end], calls[end - period])) ++end;
      const std::size_t count = (end - at) / period;
      if (count >= least_rounds && count * period > rounds * length)
        std::tie(length, rounds) = std::pair(period, count);
    }
    const std::size_t leg = rounds == 0 || is_alone() ? rounds : rounds_in_a_leg({&calls[at], length}, rounds);
    const std::optional<NestCall> loop =
        rounds > 0 ? rolled({&calls[at], length}, static_cast<std::int64_t>(leg)) : std::nullopt;
    if (!loop) {
      if (rounds > 0) searched_until = at + (rounds * length);
      ranks_.run(calls[at++], {});
      continue;
    }
    for (; rounds >= 2 * leg; rounds -= leg, at += leg * length) ranks_.run(*loop, {});
    ranks_.run(rounds == leg ? *loop : rolled({&calls[at], length}, static_cast<std::int64_t>(rounds)).value(), {});
    at += rounds * length;
  }
  return ranks_;
}

}  // namespace loopcast::control

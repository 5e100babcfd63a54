#include "mapper/frontend/frontend.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <list>

#include "mapper/frontend/call.hpp"
#include "mapper/frontend/derived_sizes.hpp"
#include "support/refusal.hpp"

namespace loopcast {

using namespace frontend;

namespace {

/// The outcome of analysing a nest with some arguments known.
struct Attempt {
  KnownArguments known;
  std::shared_ptr<const AffineAnalysis> analysis{};
  std::optional<Screen> screen{};
  NeedsArguments need{};  ///< if there is no analysis
};

Attempt attempt(const Outline& outline, const KnownArguments& known) {
  try {
    const auto analysis = std::make_shared<AffineAnalysis>(analyse(outline, known));
    return {known, analysis, Screen(*analysis)};
  } catch (const NeedsArguments& need) {
    return {known, nullptr, std::nullopt, need};
  }
}

}  // namespace

struct ParsedNest::State {
  Outline outline;
  Attempt general;
  std::list<Attempt> special{};  ///< the most recently used first

  void find_integers(const std::vector<Scalar>& arguments, Integers& integers) const {
    integers.values.clear();
    for (const Parameter& parameter : outline.parameters)
      integers.values.push_back(is_integer(parameter) ? arguments.at(integers.values.size()).integer : 0);
    for (const DerivedSize& size : outline.derived) integers.values.push_back(value_of(size, arguments));
  }

  [[nodiscard]] KnownArguments all_of(const Integers& integers) const {
    KnownArguments all;
    for (int position = 0; position < outline.positions(); ++position) {
      if (is_integer(outline.parameter_at(position))) all[position] = integers.values.at(position);
    }
    return all;
  }

  [[nodiscard]] KnownArguments all_of(const std::vector<Scalar>& arguments) const {
    Integers integers;
    find_integers(arguments, integers);
    return all_of(integers);
  }

  const Attempt& attempt_with(const KnownArguments& known) {
    constexpr std::size_t most_kept = 32;
    const auto kept = std::ranges::find(special, known, &Attempt::known);
    if (kept != special.end()) {
      special.splice(special.begin(), special, kept);
    } else {
      special.push_front(attempt(outline, known));
      if (special.size() > most_kept) special.pop_back();
    }
    return special.front();
  }

  [[nodiscard]] Call call_of(const Attempt& made, const KnownArguments& arguments) const {
    return {outline, *made.analysis, *made.screen, arguments};
  }

  /// The most general attempt that holds at these arguments. Each round knows more of them, so the rounds end.
  const Attempt& attempt_at(const KnownArguments& arguments) {
    for (int position = 0; position < std::ssize(outline.parameters); ++position)
      extents_at(outline, position, arguments);
    KnownArguments known;
    for (const auto& [position, value] : arguments) {
      if (is_undefined(outline, position, value)) known[position] = value;
    }
    for (const Attempt* current = known.empty() ? &general : &attempt_with(known);; current = &attempt_with(known)) {
      const Positions missing =
          current->analysis ? call_of(*current, arguments).missing_arguments() : current->need.positions;
      if (missing.empty()) return *current;
      for (const int position : missing) known[position] = arguments.at(position);
    }
  }
};

ParsedNest::ParsedNest(const Source& source) {
  Outline outline = outline_of(parse(source));
  Attempt general = attempt(outline, {});
  state_ = std::make_shared<State>(State{std::move(outline), std::move(general)});
}

const std::string& ParsedNest::name() const {
  return state_->outline.name;
}

const std::vector<Parameter>& ParsedNest::parameters() const {
  return state_->outline.parameters;
}

std::shared_ptr<const Program> ParsedNest::general_program() const {
  if (!state_->general.analysis) throw Refusal(state_->general.need.refusal);
  return state_->general.analysis->program;
}

Shape ParsedNest::declared_shape(int position, const std::vector<Scalar>& arguments) const {
  return extents_at(state_->outline, position, state_->all_of(arguments));
}

Shape ParsedNest::least_shape(int position, const std::vector<Scalar>& arguments) const {
  Shape shape = declared_shape(position, arguments);
  if (shape.empty() || shape[0] >= 0) return shape;
  const KnownArguments scalars = state_->all_of(arguments);
  shape[0] = state_->call_of(state_->attempt_at(scalars), scalars).least_extent(position);
  return shape;
}

BoundProgram ParsedNest::bind(const std::vector<Scalar>& arguments, const std::vector<Shape>& shapes) const {
  Integers integers;
  find_integers(arguments, integers);
  return bind(integers, shapes);
}

BoundProgram ParsedNest::bind(const Integers& integers, const std::vector<Shape>& shapes) const {
  const KnownArguments scalars = state_->all_of(integers);
  const Attempt& made = state_->attempt_at(scalars);
  return {made.analysis->program, state_->call_of(made, scalars).checked_sizes(shapes)};
}

void ParsedNest::find_integers(const std::vector<Scalar>& arguments, Integers& integers) const {
  state_->find_integers(arguments, integers);
}

std::string ParsedNest::describe(const Integers& integers) const {
  std::vector<std::string> words;
  for (const auto& [position, value] : state_->all_of(integers)) {
    if (!is_undefined(state_->outline, position, value))
      words.push_back(fmt::format("{}={}", state_->outline.parameter_at(position).name, value));
  }
  return fmt::format("{}", fmt::join(words, ", "));
}

}  // namespace loopcast

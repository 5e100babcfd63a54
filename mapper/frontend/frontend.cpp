#include "mapper/frontend/frontend.hpp"

#include <algorithm>
#include <bit>
#include <list>

#include "mapper/frontend/call.hpp"
#include "mapper/support/refusal.hpp"

namespace loopcast {

using namespace frontend;

namespace {

/// The outcome of analysing a nest with some arguments known.
struct Attempt {
  KnownArguments known;
  std::shared_ptr<const Analysis> analysis{};
  std::optional<Screen> screen{};
  NeedsArguments need{};  ///< if there is no analysis
};

Attempt attempt(const Outline& outline, const KnownArguments& known) {
  try {
    const auto analysis = std::make_shared<Analysis>(analyse(outline, known));
    return {known, analysis, Screen(*analysis)};
  } catch (const NeedsArguments& need) {
    return {known, nullptr, std::nullopt, need};
  }
}

bool same_arguments(const KnownArguments& first, const KnownArguments& second) {
  return std::ranges::equal(first, second, [](const auto& one, const auto& other) {
    return one.first == other.first && one.second.integer == other.second.integer &&
           std::bit_cast<std::uint64_t>(one.second.real) == std::bit_cast<std::uint64_t>(other.second.real);
  });
}

}  // namespace

struct ParsedNest::State {
  Outline outline;
  Attempt general;
  std::list<Attempt> special{};  ///< the most recently used first

  [[nodiscard]] KnownArguments scalars(const std::vector<Scalar>& arguments) const {
    KnownArguments all;
    for (int position = 0; position < std::ssize(outline.parameters); ++position) {
      const Parameter& parameter = outline.parameters[position];
      if (parameter.rank > 0) continue;
      const Scalar& given = arguments.at(position);
      all[position] = is_floating(parameter.type) ? Scalar{.real = given.real} : Scalar{.integer = given.integer};
    }
    return all;
  }

  const Attempt& attempt_with(const KnownArguments& known) {
    constexpr std::size_t most_kept = 32;
    const auto kept =
        std::ranges::find_if(special, [&](const Attempt& each) { return same_arguments(each.known, known); });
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
    for (const Attempt* current = &general;; current = &attempt_with(known)) {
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
  return extents_at(state_->outline, position, state_->scalars(arguments));
}

Shape ParsedNest::least_shape(int position, const std::vector<Scalar>& arguments) const {
  Shape shape = declared_shape(position, arguments);
  if (shape.empty() || shape[0] >= 0) return shape;
  const KnownArguments scalars = state_->scalars(arguments);
  shape[0] = state_->call_of(state_->attempt_at(scalars), scalars).least_extent(position);
  return shape;
}

BoundProgram ParsedNest::bind(const std::vector<Scalar>& arguments, const std::vector<Shape>& shapes) const {
  const KnownArguments scalars = state_->scalars(arguments);
  const Attempt& made = state_->attempt_at(scalars);
  return {made.analysis->program, state_->call_of(made, scalars).checked_sizes(shapes)};
}

}  // namespace loopcast

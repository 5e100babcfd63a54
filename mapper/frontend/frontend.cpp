#include "mapper/frontend/frontend.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <bit>
#include <cfenv>
#include <list>

#include "mapper/frontend/call.hpp"
#include "mapper/frontend/derived_sizes.hpp"
#include "mapper/frontend/roles.hpp"
#include "mapper/ir/fold.hpp"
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
  /// The program with its reads known to be safe, by the arrays whose reads are not.
  mutable std::map<Positions, std::shared_ptr<const Program>> safer{};
};

Attempt attempt(const Outline& outline, const KnownArguments& known) {
  try {
    const auto analysis = std::make_shared<AffineAnalysis>(analyse(outline, known));
    return {known, analysis, Screen(*analysis)};
  } catch (const NeedsArguments& need) {
    return {known, nullptr, std::nullopt, need};
  }
}

/// A read under a condition on data needs no mask if its element exists either way.
std::shared_ptr<const Program> with_safe_reads(const std::shared_ptr<const Program>& program, const Positions& unsafe) {
  const auto safer = std::make_shared<Program>(*program);
  bool has_changed = false;
  for (Statement& statement : safer->statements) {
    for (Access& access : statement.accesses) {
      if (!access.is_write && !unsafe.contains(safer->variables[access.variable].parameter))
        has_changed |= std::exchange(access.is_conditional, false);
    }
  }
  return has_changed ? safer : program;
}

/// The arguments of the signature that derived sizes and switches depend on.
Positions sources_of(const Outline& outline) {
  Positions sources;
  const auto add = [&](const Expr& node) {
    if (node.op == Expr::Op::argument && node.id < std::ssize(outline.parameters)) sources.insert(node.id);
  };
  for (const DerivedSize& size : outline.derived) for_each_node(size.value, add);
  for (const Expr& test : outline.switches) for_each_node(test, add);
  return sources;
}

}  // namespace

struct ParsedNest::State {
  Outline outline;
  Attempt general;
  Roles roles = roles_of(outline);
  Positions sources = sources_of(outline);
  std::list<Attempt> special{};  ///< the most recently used first

  /// Whether the sources differ from those that it has noted, which it then replaces.
  bool takes_new_sources(const std::vector<Scalar>& arguments, Integers& integers) const {
    bool is_new = integers.sources.empty();
    integers.sources.resize(1 + (2 * sources.size()));
    auto noted = integers.sources.begin();
    const auto note = [&](std::int64_t bits) { is_new |= std::exchange(*noted++, bits) != bits; };
    note(std::fegetround());
    for (const int position : sources) {
      note(arguments.at(position).integer);
      note(std::bit_cast<std::int64_t>(arguments[position].real));
    }
    return is_new;
  }

  void find_integers(const std::vector<Scalar>& arguments, Integers& integers) const {
    std::vector<std::int64_t>& values = integers.values;
    values.resize(outline.positions() + outline.switches.size());
    const auto derived = values.begin() + std::ssize(outline.parameters);
    if (derived != values.end() && takes_new_sources(arguments, integers)) {
      auto next = derived;
      for (const DerivedSize& size : outline.derived) *next++ = value_of(size.value, arguments, integers);
      for (const Expr& test : outline.switches) *next++ = value_of(test, arguments, integers);
    }
    // A test without an outcome stays in the program, with its arguments.
    const bool needs_all = std::find(derived, values.end(), undefined_size) != values.end();
    for (int position = 0; position < std::ssize(outline.parameters); ++position) {
      const bool counts = is_integer(outline.parameters[position]) && (needs_all || roles.sizes.contains(position));
      values[position] = counts ? arguments.at(position).integer : 0;
    }
  }

  [[nodiscard]] KnownArguments all_of(const Integers& integers) const {
    KnownArguments all;
    for (int position = 0; position < std::ssize(integers.values); ++position) {
      if (position >= outline.positions() || is_integer(outline.parameter_at(position)))
        all[position] = integers.values[position];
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
  const Attempt& attempt_at(const KnownArguments& arguments, const Positions& constants = {}) {
    for (int position = 0; position < std::ssize(outline.parameters); ++position)
      extents_at(outline, position, arguments);
    KnownArguments known;
    for (const auto& [position, value] : arguments) {
      const bool is_switch = position >= outline.positions();
      if (is_switch != is_undefined(outline, position, value) || constants.contains(position)) known[position] = value;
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

const std::vector<Cursor>& ParsedNest::cursors() const {
  return state_->roles.cursors;
}

std::shared_ptr<const Program> ParsedNest::general_program() const {
  if (!state_->general.analysis) throw Refusal(state_->general.need.refusal);
  return state_->general.analysis->program;
}

std::shared_ptr<const Program> ParsedNest::typical_program() const {
  constexpr std::int64_t middling = 4;
  KnownArguments known;
  try {
    for (const Attempt* current = &state_->general;; current = &state_->attempt_with(known)) {
      if (current->analysis) return current->analysis->program;
      for (const int position : current->need.positions) known[position] = middling;
    }
  } catch (const NotANest&) {
    throw;
  } catch (const Refusal&) {
    return nullptr;
  }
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
  const Attempt* found = &state_->attempt_at(scalars);
  Sizes sizes = state_->call_of(*found, scalars).checked_sizes(shapes);
  if (const Positions constants = state_->call_of(*found, scalars).short_extents(sizes); !constants.empty()) {
    found = &state_->attempt_at(scalars, constants);
    sizes = state_->call_of(*found, scalars).checked_sizes(shapes);
  }
  const Attempt& made = *found;
  const Call call = state_->call_of(made, scalars);
  const Positions unsafe = call.arrays_overrun_under_conditions(shapes);
  if (!made.safer.contains(unsafe)) made.safer[unsafe] = with_safe_reads(made.analysis->program, unsafe);
  return {made.safer.at(unsafe), std::move(sizes)};
}

void ParsedNest::find_integers(const std::vector<Scalar>& arguments, Integers& integers) const {
  state_->find_integers(arguments, integers);
}

std::string ParsedNest::describe(const Integers& integers) const {
  std::vector<std::string> words;
  for (const auto& [position, value] : state_->all_of(integers)) {
    if (state_->roles.sizes.contains(position) && !is_undefined(state_->outline, position, value))
      words.push_back(fmt::format("{}={}", state_->outline.parameter_at(position).name, value));
  }
  return fmt::format("{}", fmt::join(words, ", "));
}

}  // namespace loopcast

#pragma once

// A nest reduced to loops, conditions and single assignments, before any question of what is affine.
// Helpers are inlined, pointers are resolved, `continue` has become conditions, and a scalar whose value follows from
// the counters and arguments is replaced by that value.
//
// Expressions here differ from a program's in two ways: a `load` names a reference, and an `index` names a loop.
// After its loop an `index` is the value at which the counter stopped.

#include <functional>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "mapper/frontend/syntax.hpp"

namespace loopcast::frontend {

/// An element of a variable.
struct Reference {
  int variable = -1;
  std::vector<Expr> subscripts{};
  SourcePlace place{};
  std::string text{};               ///< as written
  std::vector<Expr> row_extents{};  ///< for a flat array seen as rows, the dimensions that are yet to be entered
};

/// `for (counter = start; condition; counter += step)`
struct LoopHeader {
  std::string counter;
  Type type = Type::i32;
  Expr start{};
  Expr step{};
  Expr condition{};
};

struct Construct {
  enum class Kind : std::uint8_t {
    assign,      ///< gives `value` to reference `id`
    initialise,  ///< the same, and the old value is dead even where the conditions around it fail
    when,        ///< runs the body if `value` is not zero; only the body's last assignment may change that value
    loop,        ///< runs the body under header `id`
  };

  Kind kind = Kind::assign;
  SourcePlace place{};
  int id = -1;
  Expr value{};
  std::vector<Construct> body{};
};

/// A variable with its declared extents, of which a pointer lacks the first.
struct Declared {
  Variable variable;
  std::vector<std::optional<Expr>> extents{};
  SourcePlace place{};
};

/// An integer that floating parameters decide, such as `(int)(end / dt)`. It counts as a further parameter.
struct DerivedSize {
  std::string name{};
  Expr value{};  ///< in the parameters of the signature
  SourcePlace place{};
};

/// Stands for a derived size whose value C leaves undefined.
constexpr std::int64_t undefined_size = std::numeric_limits<std::int64_t>::min();

struct Outline {
  std::string name{};
  SourcePlace place{};
  std::vector<Parameter> parameters{};
  std::vector<Declared> variables{};  ///< the parameters first, by position; names may repeat
  std::vector<Reference> references{};
  std::vector<LoopHeader> loops{};
  std::vector<Construct> steps{};
  std::vector<DerivedSize> derived{};  ///< their positions follow those of the signature
  std::vector<Expr> switches{};        ///< see switches.hpp; the positions of their outcomes follow those

  [[nodiscard]] int positions() const { return static_cast<int>(parameters.size() + derived.size()); }
  /// Null at a position of the signature.
  [[nodiscard]] const DerivedSize* derived_at(int position) const {
    return position < std::ssize(parameters) ? nullptr : &derived[position - parameters.size()];
  }
  /// A parameter of the signature, or a derived size.
  [[nodiscard]] Parameter parameter_at(int position) const;
};

Outline outline_of(const Syntax& syntax);

/// Bodies first.
void for_each_step(std::vector<Construct>& steps, const std::function<void(Construct&)>& visit);

}  // namespace loopcast::frontend

#pragma once

// From C source to a program. No header of Clang or isl is needed to use this one.

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "mapper/ir/sizes.hpp"
#include "support/type.hpp"

namespace loopcast {

struct Program;

/// C or C++ source, and how to read it.
struct Source {
  std::string text{};
  std::string file = "<nest>";  ///< for messages, and to find quoted includes
  std::string function{};       ///< empty if the file holds one candidate
  std::vector<std::string> include_folders{};
  std::vector<std::string> macros{};  ///< NAME or NAME=VALUE
  /// Included files by path. Once `is_sealed`, they and the built-in standard headers are all that is read.
  std::map<std::string, std::string> files{};
  bool is_sealed = false;
  std::string translation{};  ///< of a sealed source in C++: the C that is read in its place
};

enum class Headers : std::uint8_t { built_in_if_enough, of_system };

/// Reads the files that the source includes into `Source::files`, and translates C++, so that one rank can read
/// for all.
Source seal(Source source, Headers headers = Headers::built_in_if_enough);

/// A parameter of the nest's function.
struct Parameter {
  std::string name;
  Type type = Type::i32;  ///< of the scalar, or of an element
  int rank = 0;           ///< 0 for a scalar, 1 for a plain pointer
  bool is_const = false;
  bool is_written = false;     ///< some statement writes the array
  bool is_boolean = false;     ///< declared _Bool, so each value must be 0 or 1
  bool decides_sizes = false;  ///< it is floating, and reaches a bound, a subscript or an extent
};

inline bool is_integer(const Parameter& parameter) {
  return parameter.rank == 0 && !is_floating(parameter.type);
}

using Shape = std::vector<std::int64_t>;

/// All that a program can depend on in the scalars of a call.
struct Integers {
  /// The integers by position, with 0 for those that only enter values, and at the other positions. Then the integers
  /// that floating parameters decide, and then the outcomes of the tests that the arguments decide.
  std::vector<std::int64_t> values{};
  std::vector<std::int64_t> sources{};  ///< all that the last two were computed from
};

/// An integer argument that only says where some arrays are touched, as `step` does in `history[step]`. A call at any
/// value is the call at `origin` on windows of those arrays, and so needs no plan of its own.
struct Cursor {
  /// The rows of an array from `factor * (value - origin)` on.
  struct Window {
    int array = -1;
    std::int64_t factor = 1;
    std::int64_t rows = 1;
  };
  int position = -1;
  std::int64_t origin = 0;
  std::vector<Window> windows{};
};

/// A program that is valid for one call, and that call's sizes.
struct BoundProgram {
  /// The same object for all calls that meet the front end's assumptions, and whose switches agree. Otherwise one made
  /// for these integers.
  std::shared_ptr<const Program> program;
  Sizes sizes;
};

/// A function that has been read and found to be within the nest language. Errors are thrown as `Refusal`.
/// Arguments and shapes are listed by position in the signature; entries of the other kind are ignored.
class ParsedNest {
 public:
  explicit ParsedNest(const Source& source);

  [[nodiscard]] const std::string& name() const;
  [[nodiscard]] const std::vector<Parameter>& parameters() const;
  [[nodiscard]] const std::vector<Cursor>& cursors() const;

  /// The program for unknown sizes. Refused if it is affine only once the integers are known.
  [[nodiscard]] std::shared_ptr<const Program> general_program() const;

  /// The same, or else the program at some middling sizes. It refuses a nest that no sizes make affine, and gives null
  /// for one that is at fault at those.
  [[nodiscard]] std::shared_ptr<const Program> typical_program() const;

  /// The shape that the declaration gives an array. An extent that it leaves open, a pointer's, is -1.
  [[nodiscard]] Shape declared_shape(int position, const std::vector<Scalar>& arguments) const;
  /// The same, with an open extent set to the least that the accesses need.
  [[nodiscard]] Shape least_shape(int position, const std::vector<Scalar>& arguments) const;

  /// Refuses a shape that contradicts its declaration, an access that is sure to be out of range, a counter or
  /// bound that overflows, and a loop that cannot end at these sizes.
  [[nodiscard]] BoundProgram bind(const std::vector<Scalar>& arguments, const std::vector<Shape>& shapes) const;
  [[nodiscard]] BoundProgram bind(const Integers& integers, const std::vector<Shape>& shapes) const;

  /// Reuses the memory of `integers`. The thread's rounding mode applies, as it would in C.
  void find_integers(const std::vector<Scalar>& arguments, Integers& integers) const;
  /// As in "n=100, steps=4".
  [[nodiscard]] std::string describe(const Integers& integers) const;

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace loopcast

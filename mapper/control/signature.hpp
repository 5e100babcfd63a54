#pragma once

// A source's function as its callers see it, whether it is one affine nest or a routine with a control level.
// No header of Clang or isl is needed to use this one.

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"
#include "support/record.hpp"

namespace loopcast {

namespace control {
struct Analysed;
}  // namespace control

/// The values of a call, by position among the parameters. An array that has no shape is given by one number.
struct CallValues {
  std::vector<Scalar> scalars{};
  std::vector<Shape> shapes{};
  std::vector<bool> is_absent{};  ///< a pointer that stays as it is; the list may be empty
};

/// A nest for one call. A pointer that is given by one number gets one element.
BoundProgram bound(const ParsedNest& nest, CallValues values);

class Signature {
 public:
  /// What a parameter of a plain nest need not say.
  struct Detail {
    Record record{};    ///< of an element
    int argument = -1;  ///< its position in the C signature, or -1 for a global
    bool is_optional = false;
    bool has_initialiser = false;
    bool is_pointer = false;
    bool is_assigned = false;   ///< the routine sets the pointer itself
    bool takes_number = false;  ///< a plain pointer, for which one number will do
    int vector = -1;            ///< if it is a size of a `std::vector`, that one's position
  };

  /// It refuses a function that is outside the language. Without `may_scan`, a nest with a running total stays a nest.
  Signature(const Source& source, FloatMode mode, bool may_scan = true);
  Signature(ParsedNest nest);  // NOLINT(google-explicit-constructor): a nest is one

  /// One of these is null.
  [[nodiscard]] const ParsedNest* nest() const { return nest_ ? &*nest_ : nullptr; }
  [[nodiscard]] const std::shared_ptr<control::Analysed>& routine() const { return routine_; }

  [[nodiscard]] const std::string& name() const;
  /// Of a routine: its parameters, the members of them that it uses, and then its globals.
  [[nodiscard]] const std::vector<Parameter>& parameters() const { return parameters_; }
  [[nodiscard]] const Detail& detail(int position) const { return details_[position]; }
  /// Those of the C function.
  [[nodiscard]] const std::vector<std::string>& argument_names() const { return argument_names_; }
  /// Whether it names a member that the routine never uses, or a part of one.
  [[nodiscard]] bool is_unused(const std::string& name) const;
  [[nodiscard]] std::optional<Type> result() const;

  /// As `ParsedNest::declared_shape`.
  [[nodiscard]] Shape declared_shape(int position, const std::vector<Scalar>& arguments) const;
  /// Gives the least shapes that the accesses need to the arrays at these positions.
  void find_shapes(CallValues& values, const std::vector<int>& positions) const;
  /// The bytes that a global starts with.
  [[nodiscard]] std::vector<std::byte> initial_bytes(int position) const;

 private:
  void describe_nest();

  std::optional<ParsedNest> nest_;
  std::shared_ptr<control::Analysed> routine_;
  std::vector<Parameter> parameters_;
  std::vector<Detail> details_;
  std::vector<std::string> argument_names_;
};

}  // namespace loopcast

#pragma once

// isl's C++ bindings, and a bridge to the many C functions that they leave out.
// Copying a default-constructed isl object throws, so a member that may be absent is a std::optional.

#include <isl/aff.h>
#include <isl/constraint.h>
#include <isl/cpp.h>
#include <isl/local_space.h>
#include <isl/options.h>

#include <cstdint>
#include <memory>
#include <sstream>
#include <string>
#include <vector>

namespace loopcast {

namespace isl_detail {
template <class Value>
auto hand_over(const Value& value) {
  if constexpr (requires { value.copy(); }) {
    return value.copy();
  } else {
    return value;
  }
}
}  // namespace isl_detail

/// Calls a C function of isl that gives an object. Wrapped arguments are passed as copies, which suits
/// `__isl_take`; pass `x.get()` for `__isl_keep`. For example `isl_call(isl_set_remove_divs, set)`.
template <class Function, class... Arguments>
auto isl_call(Function function, const Arguments&... arguments) {
  return isl::manage(function(isl_detail::hand_over(arguments)...));
}

/// Owns an isl context that prints nothing. It must outlive every object made in it.
class IslContext {
 public:
  IslContext();
  [[nodiscard]] isl::ctx get() const { return context_.get(); }

 private:
  std::unique_ptr<isl_ctx, void (*)(isl_ctx*)> context_;
};

/// isl operations for one analysis or one candidate.
constexpr unsigned long isl_budget = 3'000'000;

/// While it lives, isl throws an isl::exception once it has spent this many operations, or all that the open `Budget`s
/// have left, which it charges. 0 sets no limit. These do not nest.
class IslBudget {
 public:
  IslBudget(isl::ctx context, unsigned long operations);
  ~IslBudget();
  IslBudget(const IslBudget&) = delete;
  IslBudget& operator=(const IslBudget&) = delete;

  /// Whether isl has given up. The exception does not tell: it may only be about the operand that went missing.
  [[nodiscard]] bool is_spent() const;

 private:
  /// About how many operations have been spent.
  [[nodiscard]] unsigned long spent() const;

  isl::ctx context_;
  unsigned long operations_;
};

/// An isl object in isl's own notation.
template <class Object>
std::string text_of(const Object& object) {
  std::ostringstream out;
  out << object;
  return out.str();
}

/// The value of an integer. Throws std::overflow_error if it is none, or does not fit.
std::int64_t to_int64(const isl::val& value);

std::vector<isl::basic_set> basic_sets_of(const isl::set& set);

/// Fixes the parameters of these names at these values, and removes them. Names that the set lacks are ignored.
isl::set substitute(isl::set set, const std::vector<std::string>& names, const std::vector<std::int64_t>& values);

}  // namespace loopcast

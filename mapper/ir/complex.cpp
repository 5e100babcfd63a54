#include "mapper/ir/complex.hpp"

#include <algorithm>
#include <string_view>

#include "mapper/ir/library.hpp"

namespace loopcast {
namespace {

/// `Complex` is C's own type, whose calling convention the library has.
template <class Real, class Complex>
std::array<Scalar, 2> result_of(const std::string& name, const char* suffix, std::span<const Scalar> operands) {
  const auto operand = [&](std::size_t at) {
    return Complex{static_cast<Real>(operands[at].real), static_cast<Real>(operands[at + 1].real)};
  };
  const Complex result =
      name == "*"   ? operand(0) * operand(2)
      : name == "/" ? operand(0) / operand(2)
      : operands.size() == 2
          ? reinterpret_cast<Complex (*)(Complex)>(math_function(name + suffix))(operand(0))
          : reinterpret_cast<Complex (*)(Complex, Complex)>(math_function(name + suffix))(operand(0), operand(2));
  return {Scalar{.real = __real__ result}, Scalar{.real = __imag__ result}};
}

}  // namespace

bool is_complex_function(const std::string& name) {
  constexpr std::string_view names[] = {"cexp",  "clog",  "csqrt",  "cpow",   "csin",  "ccos",
                                        "ctan",  "csinh", "ccosh",  "ctanh",  "casin", "cacos",
                                        "catan", "cproj", "casinh", "cacosh", "catanh"};
  return std::ranges::count(names, name) > 0;
}

std::array<Scalar, 2> complex_result(const std::string& name, Type part, std::span<const Scalar> operands) {
  return part == Type::f32 ? result_of<float, __complex__ float>(name, "f", operands)
                           : result_of<double, __complex__ double>(name, "", operands);
}

}  // namespace loopcast

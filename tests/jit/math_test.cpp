// Every function of <math.h> that a nest may call, against the C library: in vectors and alone, and with constant,
// special and ordinary arguments.

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include <cfenv>
#include <cmath>
#include <cstring>
#include <regex>

#include "mapper/frontend/clang/standard_headers.hpp"
#include "tests/jit/whole_nest.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::testing {
namespace {

struct Function {
  std::string name;
  std::vector<std::string> parameters;  ///< their types
  friend std::ostream& operator<<(std::ostream& out, const Function& function) { return out << function.name; }
};

/// From the built-in header, so that none can be left out.
std::vector<Function> accepted_functions() {
  std::vector<Function> functions;
  const std::regex declaration(R"([a-z ]+ (\w+)\((\w+)(?:, (\w+))?(?:, (\w+))?\);)");
  std::istringstream lines(frontend::standard_headers().at("math.h"));
  std::smatch parts;
  for (std::string line; std::getline(lines, line);) {
    if (!std::regex_match(line, parts, declaration)) continue;
    Function& function = functions.emplace_back(Function{parts[1], {}});
    for (std::size_t at = 2; at < parts.size() && parts[at].matched; ++at) function.parameters.push_back(parts[at]);
  }
  return functions;
}

/// The calls that are made for each `i`.
std::vector<std::string> calls_of(const Function& function) {
  const std::vector<std::string> constants{"0", "1", "-1", "2", "-2", "0.5", "-0.5", "3", "4", "8", "10"};
  std::vector<std::string> variables{"x[0][i]", "x[1][i]", "x[2][i]"};
  variables.resize(function.parameters.size());
  if (function.parameters.back() == "int") variables.back() = "i % 41 * 60 - 1200";
  const auto call = [&](const std::vector<std::string>& arguments) {
    return fmt::format("{}({})", function.name, fmt::join(arguments, ", "));
  };
  // One statement holds all the constants of a position, each for a stretch of `i`.
  const auto for_each_constant = [&](const std::function<std::vector<std::string>(const std::string&)>& arguments) {
    std::string choice;
    for (std::size_t k = 0; k < constants.size(); ++k)
      choice += fmt::format("which[i] == {} ? {} : ", k, call(arguments(constants[k])));
    return choice + "0";
  };
  std::vector<std::string> calls{call(variables), for_each_constant([&](const std::string& constant) {
                                   return std::vector(variables.size(), constant);
                                 })};
  for (std::size_t at = 0; at < variables.size() && variables.size() > 1; ++at) {
    calls.push_back(for_each_constant([&](const std::string& constant) {
      std::vector<std::string> arguments = variables;
      arguments[at] = constant;
      return arguments;
    }));
  }
  return calls;
}

/// Each call is in a loop that is free, and in one with a recurrence, which keeps it out of vectors.
std::string nest_of(const std::string& type, const std::vector<std::string>& calls) {
  std::string text =
      fmt::format("#include <math.h>\nvoid f(int n, const {0} x[3][n], const int which[n], {0} y[{1}][n + 1]) {{\n",
                  type, 2 * calls.size());
  for (std::size_t k = 0; k < calls.size(); ++k) {
    text += fmt::format("for (int i = 0; i < n; i++) y[{}][i + 1] = {};\n", 2 * k, calls[k]);
    text += fmt::format("for (int i = 0; i < n; i++) y[{0}][i + 1] = y[{0}][i] == -12345.6789 ? 0 : {1};\n",
                        (2 * k) + 1, calls[k]);
  }
  return text + "}";
}

constexpr int constant_count = 11;

/// Three rows. They start with all pairs of special values, and go on with values of all magnitudes.
template <class Real>
std::vector<Real> arguments(int n) {
  using Limits = std::numeric_limits<Real>;
  std::vector<Real> special{Limits::quiet_NaN(), Limits::signaling_NaN()};
  for (const Real value : {Real{0}, Limits::denorm_min(), Limits::min(), std::nextafter(Real{0.5}, Real{0}), Real{0.5},
                           Real{1}, Real{2.5}, Real{3}, (1 / Limits::epsilon()) + 1, Limits::max(), Limits::infinity()})
    special.insert(special.end(), {value, -value});
  const auto count = static_cast<int>(special.size());
  std::mt19937 random(1);  // NOLINT(cert-msc51-cpp): the same values each time
  std::vector<Real> x(3 * n);
  for (int i = 0; i < n; ++i) {
    const int picks[] = {i % count, i / count % count, i * 7 % count};
    for (int row = 0; row < 3; ++row) {
      const int exponent = static_cast<int>(i % 4 == 0 ? random() % 200 : 96 + (random() % 12)) - 100;
      const Real ordinary = std::ldexp(std::uniform_real_distribution<Real>(-1, 1)(random), exponent);
      x[(row * n) + i] = i < count * count ? special[picks[row]] : ordinary;
    }
  }
  return x;
}

/// Zeros of two signs count as far apart, and so do a NaN and a number.
template <class Real>
double ulps_between(Real actual, Real expected) {
  if (std::isnan(actual) && std::isnan(expected)) return 0;
  if (actual == expected) return std::signbit(actual) == std::signbit(expected) ? 0 : HUGE_VAL;
  if (!std::isfinite(actual) || !std::isfinite(expected)) return HUGE_VAL;
  const Real size = std::abs(expected);
  const Real ulp = std::max(size - std::nextafter(size, Real{0}), std::numeric_limits<Real>::denorm_min());
  return std::abs(static_cast<double>(actual) - expected) / ulp;
}

template <class Real>
void sweep(const std::vector<std::string>& calls, FloatMode mode, int rounding = FE_TONEAREST) {
  constexpr int n = 4003;
  const std::string line = fmt::format("n={}", n);
  const TestNest nest(nest_of(std::is_same_v<Real, float> ? "float" : "double", calls));
  std::vector<Real> x = arguments<Real>(n);
  // Only strict mode tells a signalling NaN from a quiet one.
  if (mode == FloatMode::relaxed) std::ranges::replace_if(x, [](Real value) { return std::isnan(value); }, NAN);
  std::vector<int> which(n);
  for (int i = 0; i < n; ++i) which[i] = i % constant_count;
  std::vector<Real> expected(2 * calls.size() * (n + 1));
  std::vector<Real> actual = expected;
  const Reference reference(nest.source, nest.parsed);
  const WholeNest whole(nest, line, mode);
  const Kernel kernel = link(compile_kernel(whole.program, whole.tile));
  KernelCall call(whole, line, {nullptr, x.data(), which.data(), actual.data()});
  std::fesetround(rounding);
  reference.run(nest.arguments(line), {nullptr, x.data(), which.data(), expected.data()});
  call.run(kernel);
  std::fesetround(FE_TONEAREST);
  for (std::size_t row = 0; row < 2 * calls.size(); ++row) {
    for (int i = 0; i < n; ++i) {
      const std::size_t at = (row * (n + 1)) + i + 1;
      if (ulps_between(actual[at], expected[at]) <= (mode == FloatMode::strict ? 0 : 4)) continue;
      ADD_FAILURE() << fmt::format("{} mode, {}: {} instead of {} at x = {}, {}, {} and which = {}, in {}",
                                   mode == FloatMode::strict ? "strict" : "relaxed", row % 2 == 0 ? "vectors" : "alone",
                                   actual[at], expected[at], x[i], x[n + i], x[(2 * n) + i], which[i], calls[row / 2]);
      break;
    }
  }
}

class Mathematics : public ::testing::TestWithParam<Function> {};

TEST_P(Mathematics, HasTheLibrarysBitsInStrictModeAndStaysWithinFourUlpOtherwise) {
  const auto run = GetParam().parameters[0] == "float" ? sweep<float> : sweep<double>;
  for (const FloatMode mode : {FloatMode::strict, FloatMode::relaxed}) run(calls_of(GetParam()), mode, FE_TONEAREST);
}

INSTANTIATE_TEST_SUITE_P(, Mathematics, ::testing::ValuesIn(accepted_functions()),
                         [](const auto& info) { return info.param.name; });

TEST(MathematicalMacros, ClassifyAndCompareAsTheLibraryDoes) {
  std::vector<std::string> calls{"!!signbit(x[0][i])"};
  for (const char* name : {"fpclassify", "isfinite", "isinf", "isnan", "isnormal"})
    calls.push_back(fmt::format("{}(x[0][i])", name));
  for (const char* name : {"isgreater", "isgreaterequal", "isless", "islessequal", "islessgreater", "isunordered"})
    calls.push_back(fmt::format("{}(x[0][i], x[1][i])", name));
  sweep<double>(calls, FloatMode::strict);
  sweep<float>(calls, FloatMode::relaxed);
}

template <class Real>
void sum_quotients_of_roots(const std::string& type, const std::string& root) {
  constexpr int n = 4003;
  const TestNest nest(fmt::format(R"(#include <math.h>
    void f(int n, const {0} x[3][n], {0} y[2][n]) {{
      for (int i = 0; i < n; i++) y[0][i] += 7 / {1}(x[0][i]);
      for (int i = 0; i < n; i++) {{ {0} s = x[1][i]; y[1][i] += 3 / (s * {1}(s)); }} }})",
                                  type, root));
  std::vector<Real> x = arguments<Real>(n);
  std::vector<Real> expected(2 * n);
  std::vector<Real> actual = expected;
  Reference(nest.source, nest.parsed).run(nest.arguments("n=4003"), {nullptr, x.data(), expected.data()});
  const WholeNest whole(nest, "n=4003", FloatMode::relaxed);
  KernelCall(whole, "n=4003", {nullptr, x.data(), actual.data()}).run(link(compile_kernel(whole.program, whole.tile)));
  for (int at = 0; at < 2 * n; ++at) {
    // The C's own product has left the range there.
    const bool is_off_range = at >= n && x[at] > 0 && std::isfinite(x[at]) && !std::isnormal(x[at] * std::sqrt(x[at]));
    EXPECT_TRUE(is_off_range || ulps_between(actual[at], expected[at]) <= 4)
        << actual[at] << " instead of " << expected[at] << " at " << x[at];
  }
}

TEST(QuotientsOfRoots, KeepSpecialValuesAndStayWithinFourUlp) {
  sum_quotients_of_roots<double>("double", "sqrt");
  sum_quotients_of_roots<float>("float", "sqrtf");
}

TEST(MathematicalRounding, HeedsTheCallersModeAsTheLibraryDoes) {
  for (const int rounding : {FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO})
    sweep<double>({"round(x[0][i])", "rint(x[0][i])", "nearbyint(x[0][i])", "sqrt(x[0][i])"}, FloatMode::strict,
                  rounding);
}

}  // namespace
}  // namespace loopcast::testing

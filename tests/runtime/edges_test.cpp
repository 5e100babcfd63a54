// Extreme sizes, guarded operations and special values, under forced plans, against the sequential C.
// With LOOPCAST_THOROUGH set, every candidate plan runs.

#include <cstdlib>
#include <deque>
#include <limits>

#include "tests/runtime/support.hpp"
#include "tests/support/oracle.hpp"

namespace loopcast::tests {
namespace {

using testing::TestNest;

/// Collective. Spreads whole arrays, calls the nest, and brings them back. Returns the messages that all ranks sent.
Index run_spread(const Runtime& runtime, const Nest& nest, const TestNest& parsed, const std::string& call,
                 Arrays& arrays) {
  const std::vector<Shape> shapes = parsed.shapes(call);
  const std::vector<Scalar> scalars = parsed.arguments(call);
  std::deque<std::pair<AnyArray, AnyArray>> whole_and_spread;
  std::vector<Argument> arguments;
  for (std::size_t at = 0; at < shapes.size(); ++at) {
    if (shapes[at].empty()) {
      arguments.emplace_back(scalars[at].integer);
      continue;
    }
    const ElementType type = nest.parameters()[at].type;
    AnyArray whole(runtime, type, static_cast<void*>(arrays[at].data()), Layout::replicated(shapes[at]));
    arguments.emplace_back(whole_and_spread.emplace_back(std::move(whole), AnyArray(runtime, type, shapes[at])).second);
  }
  nest.prepare(arguments);
  for (auto& [whole, spread] : whole_and_spread) redistribute(whole, spread);
  nest.call(arguments);
  for (auto& [whole, spread] : whole_and_spread) redistribute(spread, whole);
  return sum_over_ranks(nest.statistics().messages_sent);
}

/// A nest in strict mode, with calls such as "n=3". All its scalars are integers.
class Trial {
 public:
  Trial(const std::string& source, std::vector<std::string> calls)
      : parsed_(source), reference_(seal(parsed_.source), parsed_.parsed), calls_(std::move(calls)) {}

  /// Each floating element starts as one of these.
  Trial& drawing_from(std::vector<double> values) {
    values_ = std::move(values);
    return *this;
  }

  /// Collective. Expects the bits of the sequential C, from another candidate at each rank count. Candidate 0 keeps
  /// to one rank.
  void expect_sequential_results() {
    if (std::getenv("LOOPCAST_THOROUGH") != nullptr) {
      for (int candidate = 0; try_candidate(candidate);) ++candidate;
    } else {
      for (int candidate = ranks() - 1; !try_candidate(candidate);) candidate /= 2;
    }
    EXPECT_EQ(messages_ > 0, ranks() > 1);
  }

 private:
  [[nodiscard]] Arrays inputs(const std::string& call) const {
    Arrays arrays = testing::seeded_arrays(parsed_, call);
    std::mt19937 random(1);
    for (std::size_t at = 0; at < arrays.size() && !values_.empty(); ++at) {
      visit_type(parsed_.parsed.parameters()[at].type, [&]<class T>(T) {
        for (std::size_t k = 0; k < arrays[at].size() / sizeof(T) && std::is_floating_point_v<T>; ++k)
          reinterpret_cast<T*>(arrays[at].data())[k] = static_cast<T>(values_[random() % values_.size()]);
      });
    }
    return arrays;
  }

  /// Whether any call has a candidate of this number.
  bool try_candidate(int candidate) {
    Options options = spreading();
    options.float_mode = Options::FloatMode::strict;
    options.candidate = candidate;
    options.spread = candidate > 0;
    const Runtime runtime(MPI_COMM_WORLD, options);
    const Nest nest = runtime.add_nest(parsed_.source.text);
    bool exists = false;
    for (const std::string& call : calls_) {
      SCOPED_TRACE(call + " with candidate " + std::to_string(candidate));
      Arrays actual = inputs(call);
      Arrays expected = actual;
      reference_.run(parsed_.arguments(call), addresses_of(expected));
      try {
        messages_ += run_spread(runtime, nest, parsed_, call, actual);
        EXPECT_EQ(testing::difference(parsed_, call, actual, expected, FloatMode::strict), "");
      } catch (const Error& error) {
        if (candidate > 0 && std::string(error.what()).starts_with("there is no candidate")) continue;
        ADD_FAILURE() << error.what();
      }
      exists = true;
    }
    return exists;
  }

  TestNest parsed_;
  Reference reference_;
  std::vector<std::string> calls_;
  std::vector<double> values_;
  Index messages_ = 0;
};

TEST(Sizes, MayBeZeroOrOneOrBelowTheRankCount) {
  Trial(R"(void product(int m, int n, int p, double c[m][n], const double a[m][p], const double b[p][n]) {
          for (int i = 0; i < m; i++)
            for (int j = 0; j < n; j++)
              for (int k = 0; k < p; k++) c[i][j] += a[i][k] * b[k][j];
        })",
        {"m=3 n=3 p=3", "m=0 n=3 p=3", "m=3 n=3 p=0", "m=1 n=1 p=1"})
      .expect_sequential_results();
}

TEST(Sizes, MayLeaveLoopsEmptyOrBlocksNarrowerThanTheHalo) {
  Trial(R"(void wide(int steps, int n, double a[n], double b[n]) {
          for (int t = 0; t < steps; t++) {
            for (int i = 5; i < n - 5; i++) b[i] = a[i - 5] + 2 * a[i + 1] + 3 * a[i + 5];
            for (int i = 5; i < n; i++) a[i] = b[i - 5] - b[i];
          }
        })",
        {"steps=3 n=12", "steps=3 n=9", "steps=-2 n=12", "steps=3 n=1", "steps=3 n=0"})
      .expect_sequential_results();
}

TEST(Sizes, ThatAreNegativeOrOverflowAreRefused) {
  const Runtime runtime(MPI_COMM_WORLD, spreading());
  Array<double> a(runtime, {6});
  a.fill(own_offset);
  const auto refusal = [&](const std::string& signature, const std::string& body, Index m, Index n) {
    return error_of([&] { runtime.add_nest("void f(" + signature + ") {" + body + "}")(m, n, a); });
  };
  const std::string rows = "for (int i = 0; i < m; i++) for (int j = 0; j < n; j++) a[i * n + j] = 0;";
  const std::string sweep = "for (long c = 0; c < m * n; c++) a[c] = 0;";
  constexpr Index root = Index{1} << 32;
  EXPECT_THAT(refusal("int m, int n, double a[m * n]", rows, -2, 3), HasSubstr("an extent of a is -6"));
  EXPECT_THAT(refusal("int m, int n, double a[m * n]", rows, 65536, 65536), HasSubstr("overflows"));
  EXPECT_THAT(refusal("long m, long n, double a[m * n]", sweep, root, root), HasSubstr("overflows"));
  EXPECT_THAT(refusal("int m, int n, double *a", rows, 65536, 65536), HasSubstr("a has 6 elements"));
  EXPECT_THAT(refusal("long m, long n, double *a", sweep, root, root), HasSubstr("overflows"));
  EXPECT_THAT(refusal("long m, long n, double *a", "for (long i = n; i < m; i++) a[0] = 0;", Index{1} << 62, 1),
              HasSubstr("too large for a size"));
  const std::string local = R"(
    double w[m][n];
    for (long i = 0; i < m; i++) for (long j = 0; j < n; j++) w[i][j] = a[0] + i * j;
    for (long i = 0; i < m; i++) for (long j = 0; j < n; j++) a[1] = a[1] / 2 + w[m - 1 - i][n - 1 - j];)";
  EXPECT_THAT(refusal("long m, long n, double *a", local, root, root), HasSubstr("w has more than 2^56 elements"));
  EXPECT_EQ(a.gather(0), offsets_on_root(6));
}

// The elements of k are 1 to 99. What the conditions keep out would divide by zero, or read gigabytes astray.

TEST(Guards, KeepDivisionsFromTrapping) {
  Trial(R"(void divide(int n, int zero, int least, int y[n], const int k[n]) {
          for (int i = 1; i < n; i++) {
            int d = k[i - 1] % 3 - 1;
            if (d != 0) y[i] += k[i] / d + k[i] % d;
            y[i] += (d > 0 ? least / d : 1) + (zero && n / zero > i) + (k[i] > 100 ? n % zero : 2);
            for (int j = 0; j < zero; j++) y[i] += n / zero;
          }
        })",
        {"n=70 zero=0 least=-2147483647"})
      .expect_sequential_results();
}

TEST(Guards, KeepReadsWithinTheArrays) {
  Trial(R"(void reach(int n, int far, int none, double y[n], const double x[n], const int k[n]) {
          for (int i = 0; i < n; i++) {
            if (k[i] > 100) y[i] += x[far] + x[i - far];
            y[i] += (i > 0 ? x[i - 1] : 0) + (i + far < n && x[i + far] > 1) + (k[i] < 0 ? x[n] : 0);
            for (int j = 0; j < none; j++) y[i] += x[far];
          }
        })",
        {"n=70 far=1000000000 none=0"})
      .expect_sequential_results();
}

TEST(SpecialValues, SurviveArithmeticAndComparisons) {
  using Limits = std::numeric_limits<double>;
  Trial(R"(#include <math.h>
        void special(int n, double y[n][12], const double a[n]) {
          for (int i = 1; i < n; i++) {
            double u = a[i - 1], v = a[i];
            y[i][0] = u + 0.0, y[i][1] = u * 0, y[i][2] = 0 - u, y[i][3] = -u + (v - v);
            y[i][4] = u < v ? u : v, y[i][5] = !(u >= v) + 2 * (u != u), y[i][6] = u / v;
            y[i][7] = sqrt(u), y[i][8] = (float)u, y[i][9] = fmin(u, v), y[i][10] = fmax(u, v);
            y[i][11] = isnan(v) ? 1 : copysign(u, v);
          }
        })",
        {"n=400"})
      .drawing_from(
          {0.0, -0.0, 1, -1, Limits::quiet_NaN(), Limits::infinity(), -Limits::infinity(), Limits::denorm_min()})
      .expect_sequential_results();
}

TEST(SpecialValues, SurviveAccumulations) {
  std::vector<double> mostly_zeros(200, -0.0);
  mostly_zeros.insert(mostly_zeros.end(), {0.0, 0.0, std::numeric_limits<double>::infinity(), std::nan("")});
  Trial(R"(void fold(int n, double sum[n][n], double least[n][n], const double a[n][n], const double b[n][n]) {
          for (int i = 0; i < n; i++)
            for (int j = 0; j < n; j++)
              for (int k = 0; k < n; k++) {
                sum[i][j] -= a[i][k] * b[k][j];
                least[i][j] = least[i][j] < a[i][k] + b[k][j] ? least[i][j] : a[i][k] + b[k][j];
              }
        })",
        {"n=27"})
      .drawing_from(mostly_zeros)
      .expect_sequential_results();
}

}  // namespace
}  // namespace loopcast::tests

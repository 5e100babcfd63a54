// The comparison behind --check.

#include "tools/reference/compare.hpp"

#include <gtest/gtest.h>

#include <limits>

namespace loopcast {
namespace {

template <class Value>
Comparison compared(Type type, std::vector<Value> actual, std::vector<Value> expected, FloatMode mode) {
  return compare(type, {1, std::ssize(actual)}, actual.data(), expected.data(), mode);
}

TEST(Compare, StrictModeComparesBitsButForNaN) {
  const double nan = std::numeric_limits<double>::quiet_NaN();
  EXPECT_EQ(compared<double>(Type::f64, {nan, 1}, {-nan, 1}, FloatMode::strict).differing, 0);
  EXPECT_EQ(compared<double>(Type::f64, {-0.0, 1 + 0x1p-52, nan}, {0, 1, 1}, FloatMode::strict).differing, 3);
}

TEST(Compare, RelaxedModeAllowsRoundingOnly) {
  // The mean magnitude is 2, so 3e-9 is allowed around 1 and 5e-9 around 3.
  EXPECT_EQ(compared<double>(Type::f64, {1 + 2.9e-9, 3 - 4.9e-9}, {1, 3}, FloatMode::relaxed).differing, 0);
  EXPECT_EQ(compared<double>(Type::f64, {1 + 3.1e-9, 3 - 5.1e-9}, {1, 3}, FloatMode::relaxed).differing, 2);
  EXPECT_EQ(compared<float>(Type::f32, {1.0014F, 3.0026F}, {1, 3}, FloatMode::relaxed).differing, 1);
  EXPECT_EQ(compared<double>(Type::f64, {1.5, 9}, {1, 3}, FloatMode::relaxed).worst, "[0][1] is 9 instead of 3");
  EXPECT_EQ(compared<std::int64_t>(Type::i64, {1L << 60}, {(1L << 60) + 1}, FloatMode::relaxed).differing, 1);
}

TEST(Compare, AnInfinityDoesNotWidenTheTolerance) {
  const double infinity = std::numeric_limits<double>::infinity();
  const Comparison found = compared<double>(Type::f64, {infinity, 2, 5}, {infinity, 1, infinity}, FloatMode::relaxed);
  EXPECT_EQ(found.differing, 2);
  EXPECT_EQ(found.not_finite, 1);
}

}  // namespace
}  // namespace loopcast

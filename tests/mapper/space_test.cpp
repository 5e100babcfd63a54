// The plain arithmetic on regions and polytopes, against enumeration.

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>

#include "mapper/ir/polytope.hpp"
#include "support/distribution.hpp"

namespace loopcast {
namespace {

class Space : public ::testing::Test {
 protected:
  std::int64_t draw(std::int64_t least, std::int64_t most) {
    return least + static_cast<std::int64_t>(random_() % (most - least + 1));
  }

  Span any_span() {
    Span span{draw(-20, 20), draw(-20, 60)};
    if (draw(0, 2) == 0) return span;
    span.block = draw(1, 4);
    span.period = span.block * draw(1, 4);
    span.phase = draw(-9, 9);
    return span;
  }

  static std::vector<std::int64_t> members(const Span& span) {
    std::vector<std::int64_t> found;
    for (std::int64_t i = span.lo; i < span.hi; ++i) {
      if (span.block == 0 || (((i - span.phase) % span.period) + span.period) % span.period < span.block)
        found.push_back(i);
    }
    return found;
  }

 private:
  std::mt19937_64 random_{1};
};

TEST_F(Space, SpansCountAndIntersectTheirMembers) {
  int met = 0;
  for (int trial = 0; trial < 3000; ++trial) {
    const Span first = any_span();
    const Span second = any_span();
    const std::vector<std::int64_t> listed = members(first);
    ASSERT_EQ(first.size(), std::ssize(listed));
    for (std::int64_t k = 0; k < std::ssize(listed); ++k) ASSERT_EQ(first.position(listed[k]), k);

    std::vector<std::int64_t> expected;
    std::ranges::set_intersection(listed, members(second), std::back_inserter(expected));
    std::vector<std::int64_t> actual;
    const Selection common = intersect({first}, {second});
    for (const Interval& run : common[0]) std::ranges::copy(members({run.lo, run.hi}), std::back_inserter(actual));
    ASSERT_EQ(actual, expected);
    ASSERT_EQ(overlap(first, second), std::ssize(expected));
    met += expected.empty() ? 0 : 1;
  }
  EXPECT_GT(met, 1000);
}

TEST_F(Space, EveryElementHasOneHome) {
  const Distribution distribution{{{.extent = {-20, 60}, .parts = 3, .rank_stride = 2, .cuts = {-20, 5, 5, 60}},
                                   {.extent = {-20, 60}, .parts = 2, .rank_stride = 1, .block = 3, .phase = 1}},
                                  1};
  std::int64_t seen = 0;
  for (int trial = 0; trial < 300; ++trial) {
    const Region region{any_span(), any_span()};
    std::map<int, std::int64_t> expected;
    for (const std::int64_t row : members(region[0])) {
      for (const std::int64_t column : members(region[1])) ++expected[1 + (row < 5 ? 0 : 4) + ((column + 59) / 3 % 2)];
    }
    std::vector<Share> shares;
    find_homes(distribution, region, shares);
    std::map<int, std::int64_t> actual;
    for (const Share& share : shares) {
      actual[share.rank] = share.elements;
      ASSERT_EQ(overlap(region, distribution.home(share.rank).value()), share.elements);
      seen += share.elements;
    }
    ASSERT_EQ(actual, expected);
  }
  EXPECT_GT(seen, 0);
  EXPECT_FALSE(distribution.home(0).has_value());
}

TEST(Polytope, BoundsAFunctionAndCountsItsPoints) {
  const IslContext context;
  const Polytope triangle(isl::basic_set(context.get(), "[n] -> { [i, j] : 0 <= j <= i < n }"), {"n"});
  const Vector values{3000};
  EXPECT_EQ(triangle.range({{1, -2}, {1}, 5}).evaluate(values.data()), (Interval{6, 6005}));
  EXPECT_NEAR(Counter(triangle).count(values), 3000.0 * 3001 / 2, 3000.0 * 3001 / 200);
  EXPECT_EQ(Counter(triangle).count({0}), 0);

  const Polytope box(isl::basic_set(context.get(), "[n] -> { [i, j] : 1 <= i < n and 0 <= j < 2n }"), {"n"});
  EXPECT_EQ(Counter(box).count(values), 2999.0 * 6000);
}

}  // namespace
}  // namespace loopcast

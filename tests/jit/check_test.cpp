// The check of a kernel's order refuses wrong ones.

#include <gmock/gmock.h>

#include "jit/schedule/swaps.hpp"
#include "tests/jit/trial.hpp"

namespace loopcast::testing {
namespace {

TEST(Check, RefusesOrdersThatBreakAConflictOrLoseAnInstance) {
  // Each cell needs the one above and to its right.
  const TestNest nest = nest_of("double u[m][n]", "FOR(y, 1, m) FOR(x, 0, n - 1) u[y][x] = u[y - 1][x + 1];");
  const WholeNest whole(nest, "m=99 n=99 p=0", FloatMode::strict);
  const isl::set all = whole.program.statements[0].domain;
  const isl::aff y = tiling::coordinate_of(all, 0);
  const isl::aff x = tiling::coordinate_of(all, 1);
  const tiling::Part part = {{0, all}};
  const auto keeps = [&](const tiling::TileOrder& order) { return keeps_conflicts(whole.program, whole.tile, order); };
  const auto nested = [&](const isl::aff& outer, std::int64_t step, const isl::aff& inner) {
    return tiling::TileOrder{part, tiling::Strips{{{0, outer}}, step}, {{part, tiling::Line{inner, 8}}}};
  };
  EXPECT_TRUE(keeps(nested(y, 1, x)));
  EXPECT_TRUE(keeps(nested(x.neg(), 1, y)));
  EXPECT_FALSE(keeps(nested(x, 1, y)));
  EXPECT_FALSE(keeps(nested(y, 2, x)));
  EXPECT_FALSE(keeps(nested(x.add(y), 1, y)));

  EXPECT_FALSE(keeps({part, tiling::Jam{0, 1, 4, {x, 8}}}));

  const auto rows = [&](int first, int last) {
    const isl::set some = isl_call(isl_set_lower_bound_si, isl_call(isl_set_upper_bound_si, all, isl_dim_set, 0, last),
                                   isl_dim_set, 0, first);
    return tiling::TileOrder{{{0, some}}};
  };
  const tiling::TileOrder rest{{{0, isl_call(isl_set_lower_bound_si, all, isl_dim_set, 0, 5)}}};
  EXPECT_TRUE(keeps({part, tiling::Sequence{}, {rows(1, 4), rest}}));
  EXPECT_FALSE(keeps({part, tiling::Sequence{}, {rest, rows(1, 4)}}));
  EXPECT_FALSE(keeps({part, tiling::Sequence{}, {rows(1, 3), rest}}));
  EXPECT_FALSE(keeps({part, tiling::Sequence{}, {rows(1, 4), rows(4, 4), rest}}));
  EXPECT_FALSE(keeps(rest));
}

TEST(Check, RefusesSwapsThatChangeAValueOrDoNotSuitTheOrder) {
  const TestNest nest =
      nest_of("double u[n], double v[n]",
              "FOR(t, 0, m) { FOR(i, 1, n - 1) v[i] = u[i - 1] + u[i + 1]; FOR(i, 1, n - 1) u[i] = v[i]; }");
  const WholeNest whole(nest, "m=100 n=1000000 p=0", FloatMode::strict);
  tiling::References swapped = tiling::find_references(whole.program, whole.tile);
  const tiling::TileOrder order = tiling::find_fast_order(whole.program, whole.tile, swapped, narrow).value();
  ASSERT_EQ(tiling::swap_copies(whole.program, whole.tile, order, swapped), ", swapping u and v");
  const auto keeps_after = [&](const std::function<void(tiling::Swap&)>& change) {
    tiling::References references = swapped;
    for (auto& [statement, accesses] : references) {
      for (tiling::Reference& reference : accesses) change(reference.swap.value());
    }
    return tiling::keeps_values(whole.program, whole.tile, order, references, {0, 1});
  };
  EXPECT_TRUE(keeps_after([](tiling::Swap&) {}));
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.age = swap.age.add_constant(1); }))
      << "the first values are elsewhere";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.only_at.reset(); })) << "the boundary does not move";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) {
    if (swap.needless_at) swap.needless_at = isl_call(isl_basic_set_universe, swap.needless_at->space());
  })) << "the last copy is needed";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.age = swap.age.scale(2); })) << "they never trade places";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.age = swap.age.add_constant(swap.only_at ? 1 : 0); }))
      << "readers look in the wrong array";
  EXPECT_FALSE(keeps_after([](tiling::Swap& swap) { swap.footprint = 0; }));
  const tiling::Part& all = order.part;
  const tiling::TileOrder one_by_one{all, tiling::Sequence{}, {{{{0, all.at(0)}}}, {{{1, all.at(1)}}}}};
  EXPECT_FALSE(tiling::keeps_values(whole.program, whole.tile, one_by_one, swapped, {0, 1}));
}

TEST(Check, RefusesQuadrantsThatRunAnUpdateTooSoon) {
  const TestNest nest =
      nest_of("unsigned u[n][n]",
              "DOWN(i, 0, n) FOR(j, i + 1, n) { FOR(k, i + 1, j) u[i][j] += u[i][k] * u[k][j]; u[i][j] ^= 5; }");
  const WholeNest whole(nest, "m=0 n=3000 p=0", FloatMode::strict);
  const tiling::References references = tiling::find_references(whole.program, whole.tile);
  const tiling::TileOrder found = tiling::find_fast_order(whole.program, whole.tile, references, narrow).value();
  const auto keeps_after = [&](const std::function<void(tiling::Quadrants&)>& change) {
    tiling::TileOrder order = found;
    change(std::get<tiling::Quadrants>(order.how));
    return keeps_conflicts(whole.program, whole.tile, order);
  };
  EXPECT_TRUE(keeps_after([](tiling::Quadrants&) {}));
  for (const int r : {0, 1}) {
    for (const int shift : {-1, 1}) {
      EXPECT_FALSE(keeps_after([&](tiling::Quadrants& q) { q.needs[r].at(0) = q.needs[r].at(0).add_constant(shift); }));
    }
    EXPECT_FALSE(keeps_after([&](tiling::Quadrants& q) { q.rows[r].at(1) = q.rows[r].at(1).add_constant(-1); }));
  }
}

}  // namespace
}  // namespace loopcast::testing

// The adapter's decisions, for a made-up machine whose times are given by a formula.

#include "runtime/tuning/adapter.hpp"

#include <gmock/gmock.h>

#include <map>
#include <numeric>
#include <random>
#include <set>

namespace loopcast {
namespace {

using ::testing::DoubleNear;
using ::testing::ElementsAre;
using ::testing::HasSubstr;

/// One adapter for each rank. Nests have three candidates, of which the cost model prefers the first.
class Job {
 public:
  explicit Job(Adapter::Policy policy, std::vector<int> grid = {2}) : grid_(std::move(grid)) {
    const int ranks = std::reduce(grid_.begin(), grid_.end(), 1, std::multiplies{});
    speeds.assign(ranks, 1);
    journals_.resize(ranks);
    for (int rank = 0; rank < ranks; ++rank) {
      grid_positions_.push_back(rank);
      adapters_.emplace_back(ranks, policy, journals_[rank],
                             [this](const PlanSummary&, const Variant& variant) { remembered = variant; });
    }
  }

  void call(std::uint64_t nest = 1) {
    const Variant asked = adapters_[0].variant_for(nest);
    const std::shared_ptr<const PlanSummary> summary = summary_for(asked);
    const auto plan = std::tuple(nest, summary->variant.candidate, summary->variant.doublings);
    const double planning = planned_.insert(plan).second ? planning_seconds : 0;
    const double work = seconds_of(nest, summary->variant);
    std::vector<double> busy;
    for (std::size_t rank = 0; rank < speeds.size(); ++rank)
      busy.push_back(work * share_of(*summary, rank) / speeds[rank] *
                     (1 + (noise * std::uniform_real_distribution()(random_))));
    last_seconds = std::ranges::max(busy);
    seconds += planning + last_seconds;
    last[nest] = summary->variant;

    std::size_t ended = 0;
    for (std::size_t rank = 0; rank < speeds.size(); ++rank) {
      EXPECT_EQ(adapters_[rank].variant_for(nest), asked);
      ended += adapters_[rank].record(nest, summary, {planning, last_seconds, busy[rank]}) ? 1 : 0;
    }
    if (ended == 0) return;
    ASSERT_EQ(ended, speeds.size());
    end_epoch();
  }

  void repeat(int calls) {
    while (calls-- > 0) call();
  }

  [[nodiscard]] std::string log() const {
    std::string text;
    for (const Decision& decision : journals_.back().decisions) text += line_of(decision);
    return text;
  }

  [[nodiscard]] std::int64_t count(const std::string& action) const {
    return std::ranges::count_if(journals_[0].decisions,
                                 [&](const Decision& each) { return each.action.starts_with(action); });
  }

  std::function<double(std::uint64_t, const Variant&)> seconds_of = [](std::uint64_t, const Variant&) { return 0.01; };
  std::vector<double> speeds;
  double noise = 0;
  double planning_seconds = 0.3;
  PlanSummary model{.nest = "nest", .alternatives = {{0, 1}, {1, 1.1}, {2, 1.5}, {3, 40}}, .moving_seconds = 0.01};
  bool has_blocks = true;
  bool obeys = true;

  double seconds = 0;
  double last_seconds = 0;
  std::map<std::uint64_t, Variant> last;
  std::optional<Variant> remembered;

  int gathers = 0;

 private:
  template <class Figures, class Fold>
  void reduce_all(const Figures& figures_of, const Fold& fold) {
    std::vector<std::span<std::int64_t>> all;
    for (const int rank : grid_positions_) all.push_back(figures_of(rank));
    for (std::size_t rank = 1; rank < all.size(); ++rank) {
      ASSERT_EQ(all[rank].size(), all[0].size());
      std::ranges::transform(all[0], all[rank], all[0].begin(), fold);
    }
    for (std::size_t rank = 1; rank < all.size(); ++rank) std::ranges::copy(all[0], all[rank].begin());
  }

  void end_epoch() {
    reduce_all([&](int rank) { return adapters_[rank].times(rank); },
               [](std::int64_t a, std::int64_t b) { return std::max(a, b); });
    reduce_all([&](int rank) { return adapters_[rank].speeds(); }, std::plus{});
    std::vector<std::int64_t> all;
    for (Adapter& adapter : adapters_) {
      if (const std::optional<std::int64_t> busy = adapter.review()) all.push_back(*busy);
    }
    if (all.empty()) return;
    ASSERT_EQ(all.size(), adapters_.size());
    ++gathers;
    for (Adapter& adapter : adapters_) adapter.move_boundaries(all, grid_positions_);
  }

  [[nodiscard]] std::shared_ptr<const PlanSummary> summary_for(const Variant& asked) const {
    PlanSummary summary = model;
    summary.variant = obeys ? asked : Variant{};
    summary.variant.candidate = std::max(0, summary.variant.candidate);
    for (std::size_t g = summary.variant.shares.size(); g < grid_.size() && has_blocks; ++g)
      summary.variant.shares.emplace_back(grid_[g], even_share);
    summary.form = fmt::format("plan {}", summary.variant.candidate);
    summary.strides.resize(grid_.size());
    std::exclusive_scan(grid_.rbegin(), grid_.rend(), summary.strides.rbegin(), 1, std::multiplies{});
    return std::make_shared<PlanSummary>(summary);
  }

  [[nodiscard]] double share_of(const PlanSummary& summary, std::size_t rank) const {
    double share = 1;
    for (std::size_t g = summary.variant.shares.size(); g-- > 0; rank /= grid_[g])
      share *= static_cast<double>(summary.variant.shares[g][rank % grid_[g]]) / even_share;
    return share;
  }

  std::vector<int> grid_;
  std::vector<int> grid_positions_;
  std::deque<Journal> journals_;
  std::deque<Adapter> adapters_;
  std::set<std::tuple<std::uint64_t, int, int>> planned_;
  std::mt19937 random_{7};
};

constexpr Adapter::Policy tuning{.tuning_share = 0.1};
constexpr Adapter::Policy rebalancing{.rebalances = true};

TEST(Tuning, KeepsTheFastestAlternativeAndItsBestBlocks) {
  Job job(tuning);
  job.model.is_stretchable = true;
  job.seconds_of = [](std::uint64_t, const Variant& variant) {
    EXPECT_NE(variant.candidate, 3) << "it is predicted to be far too slow";
    return (variant.candidate == 2   ? 0.007
            : variant.candidate == 1 ? 0.012
                                     : 0.01) *
           (1 + (0.1 * std::abs(variant.doublings + 1)));
  };
  job.repeat(6000);
  EXPECT_EQ(job.remembered, (Variant{2, -1}));
  EXPECT_EQ(job.last[1].candidate, 2);
  EXPECT_EQ(job.last[1].doublings, -1);
  EXPECT_THAT(job.log(), HasSubstr("nest: returns to plan 0, since plan 1 took 1.20 times as long"));
  EXPECT_THAT(job.log(), HasSubstr("nest: keeps plan 2, since plan 2 took 0.70 times as long"));
  EXPECT_THAT(job.log(), HasSubstr("nest: settles on plan 2, since it is the fastest of 6 plans"));
}

TEST(Tuning, NeverWastesMoreThanItsShare) {
  Job job(tuning);
  job.model.is_stretchable = true;
  job.seconds_of = [](std::uint64_t, const Variant& variant) {
    return variant.candidate == 0 && variant.doublings == 0 ? 0.01 : 0.015;
  };
  for (int calls = 1; calls <= 3000; ++calls) {
    job.call();
    ASSERT_LE(job.seconds - job.planning_seconds - (0.01 * calls), 0.1 * job.seconds) << "after " << calls << " calls";
  }
  EXPECT_EQ(job.remembered, (Variant{0, 0}));
  EXPECT_EQ(job.count("returns to plan 0"), 4);
}

TEST(Tuning, ASlowerPlanDoesNotWinBecauseASlowSpellEnds) {
  Job job(tuning);
  // The machine is slow whenever the first plan runs, but for the start.
  job.seconds_of = [&](std::uint64_t, const Variant& variant) {
    return variant.candidate != 0 ? 0.011 : job.seconds < 1 ? 0.01 : 0.013;
  };
  job.repeat(3000);
  EXPECT_EQ(job.remembered, (Variant{0, 0})) << job.log();
}

TEST(Tuning, APlanThatWasTimedOnlyInASlowSpellWinsItsRematch) {
  Job job(tuning);
  job.seconds_of = [&](std::uint64_t, const Variant& variant) {
    return variant.candidate != 0 ? 0.012 : job.count("keeps") == 0 ? 0.014 : 0.01;
  };
  job.repeat(3000);
  EXPECT_THAT(job.log(), HasSubstr("keeps plan 1"));
  EXPECT_EQ(job.remembered, (Variant{0, 0})) << job.log();
  EXPECT_EQ(job.count("keeps"), 2);
}

TEST(Tuning, LeavesShortRunsAndChangingSizesAlone) {
  Job job(tuning);
  job.repeat(100);
  for (std::uint64_t size = 2; size < 2000; ++size) job.call(size);
  EXPECT_EQ(job.log(), "");
}

TEST(Tuning, TwoNestsInTurnAgreeOnALayout) {
  // Each is fastest in a layout of its own, but moving the arrays costs more than the first loses in the other's.
  Job job(tuning);
  const auto layout = [](std::uint64_t nest, int candidate) { return nest == 1 ? candidate : 1 + (3 * candidate); };
  job.seconds_of = [&](std::uint64_t nest, const Variant& variant) {
    const bool moves = layout(nest, variant.candidate) != layout(3 - nest, job.last[3 - nest].candidate);
    return (variant.candidate == 0 ? 0.01 : 0.016) + (moves ? 0.005 : 0);
  };
  for (int turn = 0; turn < 2000; ++turn) job.call(1 + (turn % 2));
  EXPECT_EQ(job.last[1].candidate, 1) << job.log();
  EXPECT_EQ(job.last[2].candidate, 0) << job.log();
}

TEST(Tuning, SkipsAPlanThatCannotBeHad) {
  Job job(tuning);
  job.obeys = false;
  job.repeat(2000);
  EXPECT_THAT(job.log(), HasSubstr("returns to plan 0, since the other plan cannot be had"));
  EXPECT_EQ(job.remembered, (Variant{0, 0}));
}

TEST(Rebalancing, FollowsARankThatSlowsDownAndRecovers) {
  Job job(rebalancing);
  job.noise = 0.05;
  job.repeat(100);
  job.speeds[1] = 0.5;
  job.repeat(300);
  EXPECT_THAT(static_cast<double>(job.last[1].shares[0][1]), DoubleNear(667, 20));
  EXPECT_LT(job.last_seconds, 0.0145);
  job.speeds[1] = 1;
  job.repeat(300);
  EXPECT_THAT(job.last[1].shares, ElementsAre(ElementsAre(even_share, even_share)));
  EXPECT_EQ(job.count("tries"), 2) << job.log();
  EXPECT_EQ(job.count("keeps the new blocks"), 2);
}

TEST(Rebalancing, UndoesEvenASmallMoveOnceTheRankRecovers) {
  Job job(rebalancing);
  job.speeds[1] = 0.6;
  job.repeat(300);
  job.speeds[1] = 0.83;
  job.repeat(300);
  EXPECT_THAT(static_cast<double>(job.last[1].shares[0][0]), DoubleNear(1093, 5));
  job.speeds[1] = 1;
  job.repeat(300);
  EXPECT_THAT(job.last[1].shares, ElementsAre(ElementsAre(even_share, even_share)));
}

TEST(Rebalancing, NarrowsTheColumnOfASlowRankInAGrid) {
  Job job(rebalancing, {2, 3});
  job.speeds[4] = 0.4;
  job.repeat(600);
  EXPECT_THAT(job.last[1].shares, ElementsAre(ElementsAre(1000, 1000), ElementsAre(1250, 500, 1250)));
  EXPECT_DOUBLE_EQ(job.last_seconds, 0.0125);
}

TEST(Rebalancing, GathersTheTimesOfAllRanksOnlyForAMove) {
  Job job(rebalancing, {4, 4});
  job.noise = 0.05;
  job.repeat(500);
  EXPECT_EQ(job.gathers, 0);
  for (const int rank : {4, 5, 6, 7}) job.speeds[rank] = 0.5;
  job.repeat(500);
  EXPECT_EQ(job.count("keeps the new blocks"), 1) << job.log();
  EXPECT_EQ(job.gathers, 1);
}

TEST(Rebalancing, GathersEverLessOftenIfNoBoundaryCanHelp) {
  Job job(rebalancing, {2, 2});
  job.speeds = {0.5, 1, 1, 0.5};
  job.repeat(3000);  // a thousand epochs
  EXPECT_EQ(job.log(), "");
  EXPECT_THAT(job.gathers, ::testing::AllOf(::testing::Ge(1), ::testing::Le(10)));
}

TEST(Rebalancing, IgnoresNoiseAndBriefSlowness) {
  Job job(rebalancing);
  job.noise = 0.3;
  for (int round = 0; round < 100; ++round) {
    job.repeat(60);
    job.speeds[round % 2] = 0.5;
    job.repeat(3);
    job.speeds[round % 2] = 1;
  }
  EXPECT_EQ(job.log(), "");
}

TEST(Rebalancing, StopsChasingSpeedsThatSwing) {
  Job job(rebalancing);
  for (int round = 0; round < 100; ++round) {
    job.speeds = {round % 2 == 0 ? 0.7 : 1, round % 2 == 0 ? 1 : 0.7};
    job.repeat(40);
  }
  EXPECT_LE(job.count("tries"), 4) << job.log();
  EXPECT_TRUE(are_even(job.last[1].shares)) << job.log();
}

TEST(Rebalancing, WaitsUntilTheLossWouldHavePaidForTheMove) {
  Job job(rebalancing);
  job.model.moving_seconds = 2;
  job.speeds[0] = 0.5;
  job.repeat(280);  // each loses a third of 20 ms
  EXPECT_EQ(job.log(), "");
  job.repeat(60);
  EXPECT_EQ(job.count("keeps"), 1);
}

TEST(Rebalancing, TriesEverLessOftenIfItDoesNotHelp) {
  Job job(rebalancing);
  job.speeds[0] = 0.5;
  job.seconds_of = [](std::uint64_t, const Variant& variant) { return are_even(variant.shares) ? 0.01 : 0.02; };
  job.repeat(3000);
  EXPECT_EQ(job.count("keeps"), 0);
  EXPECT_GE(job.count("returns to its earlier blocks"), 3);
  EXPECT_LE(job.count("tries"), 9);
}

TEST(Rebalancing, MovesTheNestsOfOneGridTogether) {
  Job job(rebalancing);
  job.speeds[0] = 0.5;
  for (int turn = 0; turn < 400; ++turn) job.call(1 + (turn % 2));
  EXPECT_EQ(job.count("tries"), 1);
  EXPECT_THAT(job.last[1].shares, ElementsAre(ElementsAre(667, 1333)));
  EXPECT_EQ(job.last[1].shares, job.last[2].shares);
}

TEST(Rebalancing, LeavesViewsAndCyclicBlocksAlone) {
  for (const bool has_views : {true, false}) {
    Job job(rebalancing);
    job.model.has_views = job.has_blocks = has_views;
    job.speeds[0] = 0.5;
    job.repeat(300);
    EXPECT_EQ(job.log(), "");
  }
}

}  // namespace
}  // namespace loopcast

// Whole runtimes that adapt: to sizes, to an earlier job's cache, to hosts, and to times that the tests make up.

#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <set>

#include "runtime/api/state.hpp"
#include "tests/runtime/support.hpp"
#include "tests/support/own_cache.hpp"

namespace loopcast::tests {
namespace {

using ::testing::Not;

const char* const product_source = R"(
  void product(int m, int n, int p, double factor, double C[m][n], const double A[m][p], const double B[p][n]) {
    for (int i = 0; i < m; i++)
      for (int j = 0; j < n; j++)
        for (int k = 0; k < p; k++) C[i][j] += factor * A[i][k] * B[k][j];
  })";

/// A product of whole numbers, whose result is known whatever the order of its sums.
struct Product {
  Product(const Runtime& runtime, Index rows, Index columns, Index depth)
      : m(rows), n(columns), p(depth), c(runtime, {m, n}), a(runtime, {m, p}), b(runtime, {p, n}) {}

  void run(const Nest& nest, double factor = 1) {
    if (sum_of_factors == 0) {
      nest.prepare({m, n, p, factor, c, a, b});
      a.fill([](Index i, Index) { return i; });
      b.fill([](Index, Index j) { return j + 1; });
    }
    nest(m, n, p, factor, c, a, b);
    sum_of_factors += factor;
  }

  [[nodiscard]] Index faults() const {
    Index count = 0;
    c.for_each_local([&](double value, Index i, Index j) {
      count += value != sum_of_factors * static_cast<double>(p * i * (j + 1));
    });
    return sum_over_ranks(count);
  }

  /// The offsets of the elements of the result that this rank holds.
  [[nodiscard]] std::vector<Index> held() const {
    std::vector<Index> offsets;
    c.for_each_local([&](double, Index i, Index j) { offsets.push_back((i * n) + j); });
    return offsets;
  }

  Index m, n, p;
  Array<double> c, a, b;
  double sum_of_factors = 0;
};

std::string log_of(const Runtime& runtime) {
  std::string text;
  for (const Decision& decision : runtime.decisions()) text += line_of(decision);
  return text;
}

Index count_in(const Runtime& runtime, const std::string& words) {
  return std::ranges::count_if(runtime.decisions(),
                               [&](const Decision& each) { return line_of(each).find(words) != std::string::npos; });
}

void inject(const Runtime& runtime, const std::function<double(const PlanSummary&, int)>& busy_seconds) {
  detail::Internals::state(runtime)->edit_timing = [=](const PlanSummary& summary, Timing& timing) {
    timing = {timing.planning > 0 ? 0.1 : 0, 0, busy_seconds(summary, rank())};
    for (int other = 0; other < ranks(); ++other)
      timing.running = std::max(timing.running, busy_seconds(summary, other));
  };
}

class Adapting : public testing::Test {
  OwnCache cache_;
};

TEST_F(Adapting, SimilarSizesAndOtherFactorsShareTheirCode) {
  const Runtime runtime = unmeasured();
  const Nest nest = runtime.add_nest(product_source);
  Product first(runtime, 130, 140, 150);
  first.run(nest);
  const Nest::Statistics before = nest.statistics();
  first.run(nest, 3);
  EXPECT_EQ(nest.statistics().map_seconds, before.map_seconds);
  for (Index n = 131; n < 250; n += 13) {
    Product other(runtime, n, n + 3, n + 1);
    other.run(nest);
    EXPECT_EQ(other.faults(), 0);
  }
  EXPECT_EQ(first.faults(), 0);
  EXPECT_EQ(nest.statistics().compile_seconds, before.compile_seconds) << log_of(runtime);
}

TEST_F(Adapting, AMovingWindowCompilesOnlyAFewTimes) {
  const Runtime runtime = unmeasured();
  const Nest nest = runtime.add_nest(R"(
    void update(int n, int k, double A[n][n]) {
      for (int i = k + 1; i < n; i++)
        for (int j = k + 1; j < n; j++) A[i][j] += 1;
    })");
  constexpr Index n = 120;
  Array<double> matrix(runtime, {n, n});
  for (Index k = 0; k < n; ++k) nest(n, k, matrix);
  matrix.for_each_local([](double value, Index i, Index j) { EXPECT_EQ(value, std::min(i, j)); });
  EXPECT_LE(count_in(runtime, "its code is new"), 10) << log_of(runtime);
}

TEST_F(Adapting, ATallProductIsNotLaidOutLikeAWideOne) {
  const Runtime runtime(MPI_COMM_WORLD, {.machine = Options::Machine{}});
  const Nest nest = runtime.add_nest(product_source);
  constexpr Index longest = 6720;
  Product tall(runtime, longest, 16, 64);
  Product wide(runtime, 16, longest, 64);
  tall.run(nest);
  wide.run(nest);
  EXPECT_EQ(tall.held().at(0), rank() * (longest / ranks()) * 16);
  EXPECT_EQ(wide.held().at(0), rank() * (longest / ranks()));
  EXPECT_EQ(tall.faults() + wide.faults(), 0);
}

TEST_F(Adapting, ALaterRuntimeTakesPlansFromTheCacheUnlessTheyDependOnWhatChanged) {
  std::set<std::string> explanations;
  const auto is_cached = [&](const Options& options, const std::string& source, int kinds = 1) {
    const Runtime runtime = unmeasured(options, [&](Site& site) { site.kind = (kinds - 1) * (1 + (rank() % kinds)); });
    const Nest nest = runtime.add_nest(source);
    Product product(runtime, 90, 80, 70);
    product.run(nest);
    EXPECT_EQ(product.faults(), 0);
    explanations.insert(nest.explain(Nest::Format::json));
    return count_in(runtime, "plan and code are from the cache") == 1;
  };
  EXPECT_FALSE(is_cached({}, product_source));
  EXPECT_TRUE(is_cached({}, product_source));
  EXPECT_EQ(explanations.size(), 1);
  EXPECT_FALSE(is_cached({.float_mode = Options::FloatMode::strict}, product_source));
  EXPECT_FALSE(is_cached({}, std::string("#define factor scale") + product_source));
  EXPECT_FALSE(is_cached({}, product_source, 2));
  EXPECT_TRUE(is_cached({}, product_source, 2));
}

TEST_F(Adapting, TheRanksOfAHostGetNeighbouringBlocks) {
  const Runtime runtime = unmeasured({.grid = {ranks()}}, [](Site& site) { site.host = rank() % 2; });
  const Nest nest = runtime.add_nest(product_source);
  Product product(runtime, Index{240} * ranks(), 40, 40);
  product.run(nest);
  const int grid_position = (rank() / 2) + (rank() % 2 * ((ranks() + 1) / 2));
  EXPECT_EQ(product.held().at(0), grid_position * 240 * 40);
  product.run(nest);
  EXPECT_EQ(product.faults(), 0);
  EXPECT_EQ(count_in(runtime, "orders the ranks by host"), ranks() > 2 ? 1 : 0);
}

TEST_F(Adapting, ASlowRankIsLeftFewerElements) {
  if (ranks() == 1) GTEST_SKIP();
  const Runtime runtime = unmeasured({.grid = {ranks()}, .tuning_share = 0});
  inject(runtime, [](const PlanSummary& summary, int at) {
    return 2e-5 * static_cast<double>(summary.variant.shares.at(0).at(at)) * (at == 1 ? 2 : 1);
  });
  const Nest nest = runtime.add_nest(product_source);
  Product product(runtime, 840, 30, 20);
  for (int call = 0; call < 40; ++call) product.run(nest);
  EXPECT_NEAR(static_cast<double>(product.held().size()) / 30, (rank() == 1 ? 420 : 840) / (ranks() - 0.5), 2)
      << log_of(runtime);
  EXPECT_EQ(count_in(runtime, "keeps the new blocks"), 1);
  EXPECT_EQ(count_in(runtime, "its code is new"), 1);
  EXPECT_EQ(product.faults(), 0);
}

/// Rank 1 takes three times as long for its share.
void slow_down_one(const Runtime& runtime) {
  inject(runtime, [](const PlanSummary& summary, int at) {
    const std::int64_t share = summary.variant.shares.empty() ? even_share : summary.variant.shares[0].at(at);
    return 2e-5 * static_cast<double>(share) * (at == 1 ? 3 : 1);
  });
}

TEST_F(Adapting, ASlowRankGetsFewerCyclicBlocks) {
  if (ranks() == 1) GTEST_SKIP();
  const Runtime runtime = unmeasured({.block = 4, .candidate = 2, .grid = {ranks()}, .tuning_share = 0});
  slow_down_one(runtime);
  const Nest nest = runtime.add_nest(R"(void count(int n, double t[n][n]) {
    for (int i = 0; i < n; i++) for (int j = 0; j <= i; j++) t[i][j] += 1; })");
  constexpr Index n = 1500;
  Array<double> table(runtime, {n, n});
  constexpr int calls = 40;
  for (int call = 0; call < calls; ++call) nest(n, table);
  Index held = 0;
  Index faults = 0;
  table.for_each_local([&](double value, Index i, Index j) {
    ++held;
    faults += value == (j <= i ? calls : 0) ? 0 : 1;
  });
  EXPECT_EQ(faults, 0);
  EXPECT_THAT(nest.explain(), HasSubstr("cyclic blocks of 4"));
  EXPECT_NEAR(static_cast<double>(held) / n, (rank() == 1 ? 1.0 : 3.0) * n / ((3 * ranks()) - 2), 13)
      << log_of(runtime);
}

TEST_F(Adapting, BoundariesMoveWithinOneLongCall) {
  if (ranks() == 1) GTEST_SKIP();
  const Runtime runtime = unmeasured({.tuning_share = 0});
  slow_down_one(runtime);
  const Nest routine = runtime.add_nest(R"(void rise(int n, double u[n]) {
    double sum = 0;
    while (sum < 40.0 * n) {
      sum = 0;
      for (int i = 0; i < n; i++) sum += u[i] += 1;
    } })");
  constexpr Index n = 2'000'000;
  Array<double> u(runtime, {n});
  routine(n, u);
  Index right = 0;
  u.for_each_local([&](double value, Index) { right += value == 40 ? 1 : 0; });
  EXPECT_EQ(sum_over_ranks(right), n);
  EXPECT_NEAR(static_cast<double>(right) / n, (rank() == 1 ? 1.0 : 3.0) / ((3 * ranks()) - 2), 0.02) << log_of(runtime);
}

TEST_F(Adapting, TheFastestPlanIsKeptAndRememberedUnlessTheMachineIsFixed) {
  if (ranks() == 1) GTEST_SKIP();
  std::vector<int> candidates;  // of each call
  const auto run = [&](const Options& options, int calls) {
    const Runtime runtime = unmeasured(options);
    inject(runtime, [&](const PlanSummary& summary, int) {
      candidates.push_back(summary.variant.candidate);
      return summary.variant.candidate == candidates.front() ? 0.2 : 0.1;
    });
    const Nest nest = runtime.add_nest(product_source);
    Product product(runtime, 260, 250, 240);
    for (int call = 0; call < calls; ++call) product.run(nest);
    EXPECT_EQ(product.faults(), 0);
    return log_of(runtime);
  };
  EXPECT_THAT(run({.tuning_share = 1}, 70), HasSubstr("settles on"));
  const int fastest = candidates.back();
  EXPECT_NE(fastest, candidates.front());
  EXPECT_THAT(run({}, 1), HasSubstr("chosen by measurement; plan and code are from the cache"));
  EXPECT_EQ(candidates.back(), fastest);
  EXPECT_THAT(run({.machine = Options::Machine{}, .tuning_share = 1}, 20), Not(HasSubstr("measurement")));
}

TEST_F(Adapting, TheProfileShowsEachPhaseOfEachNest) {
  const Runtime runtime(MPI_COMM_WORLD, spreading());
  const Nest nest = runtime.add_nest(product_source);
  Product product(runtime, 60, 60, 60);
  product.run(nest);
  product.run(nest);
  const Ledger ledger = detail::Internals::state(runtime)->meter->ledgers.at("product");
  EXPECT_GT(ledger.in(Phase::planning), 0);
  EXPECT_GT(ledger.in(Phase::computing), 0);
  EXPECT_EQ(ledger.in(Phase::redistribution), 0);
  EXPECT_DOUBLE_EQ(ledger.predicted_seconds,
                   2 * nlohmann::json::parse(nest.explain(Nest::Format::json))["predicted"]["seconds"].get<double>());
  const std::string profile = runtime.profile();
  EXPECT_THAT(profile, HasSubstr(fmt::format("product: 2 calls on {} rank", ranks())));
  for (const char* phase : phase_names) EXPECT_THAT(profile, HasSubstr(phase));
}

}  // namespace
}  // namespace loopcast::tests

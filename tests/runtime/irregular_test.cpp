// Subscripts that depend on data, through the API: what moves, who holds and computes what, and what happens when the
// indices change or are wrong.

#include <algorithm>
#include <set>

#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

constexpr Index count = 300'000;  // too many to copy to every rank

class Irregular : public testing::Test {
 protected:
  template <class T>
  Array<T> made(Index size, const std::function<T(Index)>& value) {
    Array<T> array(runtime, {size});
    array.fill(value);
    return array;
  }

  template <class T>
  static Index faults(const Array<T>& array, const std::function<T(Index)>& value) {
    Index found = 0;
    array.for_each_local([&](T element, Index at) { found += element != value(at) ? 1 : 0; });
    return sum_over_ranks(found);
  }

  template <class T>
  static Index held(const Array<T>& array) {
    Index elements = 0;
    array.for_each_local([&](T, Index) { ++elements; });
    return elements;
  }

  /// By all ranks.
  Index bytes_in(const std::function<void()>& action) const {
    const Index before = bytes_sent(runtime);
    action();
    return sum_over_ranks(bytes_sent(runtime) - before);
  }

  [[nodiscard]] bool has_decided(const std::string& words) const {
    return std::ranges::any_of(runtime.decisions(),
                               [&](const Decision& each) { return each.action.find(words) != std::string::npos; });
  }

  Runtime runtime = unmeasured({.threads = 1});
  Nest gather = runtime.add_nest(R"(void gather(int n, const int from[n], const double x[n], double y[n]) {
    for (int i = 0; i < n; i++) y[i] += x[from[i]];
  })");
};

TEST_F(Irregular, AGatherSendsOnlyTheElementsThatOtherRanksRead) {
  // Each rank reads ten elements of its neighbour's, and five from far away.
  const auto from = [](Index i) {
    return static_cast<int>(i % (count / ranks() / 5) == 0 ? (i + (count / 2) + 1000) % count : (i + 10) % count);
  };
  const Array<int> indices = made<int>(count, from);
  const Array<double> x = made<double>(count, own_offset);
  Array<double> y(runtime, {count});
  gather(count, indices, x, y);
  const Index bytes = bytes_in([&] { gather(count, indices, x, y); });
  EXPECT_EQ(faults<double>(y, [&](Index i) { return 2.0 * from(i); }), 0);
  std::set<Index> ghosts;
  y.for_each_local([&](double, Index i) { ghosts.insert(from(i)); });
  x.for_each_local([&](double, Index i) { ghosts.erase(i); });
  EXPECT_LT(ghosts.size(), 20);
  EXPECT_EQ(bytes, sizeof(double) * sum_over_ranks(std::ssize(ghosts)));
  EXPECT_LE(held(x), (count / ranks()) + 1);
  EXPECT_LT(gather.statistics().peak_bytes, 1.2 * 28 * count / ranks());
}

TEST_F(Irregular, ListsFollowAViewThatTheApplicationRewrites) {
  Owned<int> indices(runtime, slabs({count}, 0));
  Owned<double> x(runtime, slabs({count}, 2));
  Owned<double> y(runtime, slabs({count}, 0));
  const std::vector<std::function<int(Index)>> orders{[](Index i) { return i; },
                                                      [](Index i) { return i == count - 1 ? 0 : i; },
                                                      [](Index i) { return (i + 5000) % count; },
                                                      [](Index i) { return i * 7919 % count; },
                                                      [](Index i) { return count - 1 - i; },
                                                      [](Index) { return 7; }};
  for (int turn = 0; turn < 18; ++turn) {
    const std::function<int(Index)>& order = orders[turn < 12 ? turn / 2 : turn - 12];
    indices.write(order);
    x.write([&](Index i) { return own_offset(i + turn); });
    y.write([](Index) { return 0.0; });
    gather(count, indices.view, x.view, y.view);
    EXPECT_EQ(y.faults([&](Index i) { return order(i) + turn; }), 0) << turn;
    EXPECT_EQ(x.faults([&](Index i) { return own_offset(i + turn); }), 0) << turn;
  }
}

TEST_F(Irregular, RowsAreCutByTheirWorkAndTheirEntriesFollow) {
  const Nest totals =
      runtime.add_nest(R"(void totals(int n, int m, const int start[n + 1], const double v[m], double sum[n]) {
    for (int i = 0; i < n; i++)
      for (int k = start[i]; k < start[i + 1]; k++) sum[i] += v[k];
  })");
  constexpr Index rows = 3000;
  const auto start = [](Index row) { return static_cast<int>(row * row / 10); };
  const Array<int> starts = made<int>(rows + 1, start);
  const Array<double> values = made<double>(start(rows), [](Index) { return 1.0; });
  Array<double> sums(runtime, {rows});
  totals(rows, start(rows), starts, values, sums);
  EXPECT_LE(bytes_in([&] { totals(rows, start(rows), starts, values, sums); }), sizeof(int) * ranks());
  EXPECT_EQ(faults<double>(sums, [&](Index row) { return 2.0 * (start(row + 1) - start(row)); }), 0);
  Index work = 0;
  sums.for_each_local([&](double sum, Index) { work += static_cast<Index>(sum) / 2; });
  EXPECT_NEAR(work, static_cast<double>(start(rows)) / ranks(), 0.03 * start(rows));
  EXPECT_EQ(held(values), work);
}

TEST_F(Irregular, TheLastWriteOfAScatterWins) {
  const Nest scatter = runtime.add_nest(R"(void scatter(int n, const int to[n], long last[n]) {
    for (int i = 0; i < n; i++) last[to[i]] = i;
  })");
  constexpr Index places = 1000;
  constexpr Index gap = count / places;
  const Array<int> to = made<int>(count, [](Index i) { return static_cast<int>(i % places * gap); });
  Array<long> last = made<long>(count, [](Index) { return -1; });
  scatter(count, to, last);
  EXPECT_EQ(faults<long>(last, [](Index i) { return i % gap == 0 ? count - places + (i / gap) : -1; }), 0);
  EXPECT_FALSE(has_decided("one rank"));
}

TEST_F(Irregular, IterationsOfUnknownCostAreDealtFinely) {
  const Nest nest = runtime.add_nest(R"(void wander(int n, unsigned long end[n]) {
    for (int i = 0; i < n; i++) {
      unsigned long at = i;
      while (i < n / 4 && at % 64 != 0) at = at * 6364136223846793005 + 1442695040888963407;
      end[i] = at;
    }
  })");
  Array<unsigned long> ends(runtime, {count});
  nest(count, ends);
  Index heavy = 0;
  ends.for_each_local([&](unsigned long, Index i) { heavy += i < count / 4 ? 1 : 0; });
  EXPECT_NEAR(heavy, count / 4.0 / ranks(), count / 100.0);
  EXPECT_EQ(ends.get({count - 1}), count - 1);
}

TEST_F(Irregular, MeasuredTimesMoveTheCutsOfALoopThatCannotBeDealtFinely) {
  const Nest nest = runtime.add_nest(R"(void wander(int n, const long from[n + 1], unsigned long end[n]) {
    for (int i = 0; i < n; i++) {
      unsigned long at = from[i] + from[i + 1];
      while (i < n / 8 && at % 2048 != 0) at = at * 6364136223846793005 + 1442695040888963407;
      end[i] = at;
    }
  })");
  const Array<long> from = made<long>(count + 1, [](Index i) { return i; });
  Array<unsigned long> ends(runtime, {count});
  for (int call = 0; call < 1000 && ranks() > 1 && !has_decided("cuts its iterations anew"); ++call)
    nest(count, from, ends);
  nest(count, from, ends);
  EXPECT_EQ(has_decided("cuts its iterations anew"), ranks() > 1);
  const Index share = held(ends);
  if (rank() == 0 && ranks() > 1) {
    EXPECT_LT(share, 0.7 * count / ranks());
  }
  EXPECT_EQ(ends.get({count - 1}), (2 * count) - 1);
}

TEST_F(Irregular, ABadIndexFromTheCallerLeavesAllArraysAsTheyWere) {
  const Nest nest = runtime.add_nest(R"(void twice(int n, const int to[n], double x[n], long hits[n]) {
    for (int i = 0; i < n; i++) x[i] *= 2;
    for (int i = 0; i < n; i++) hits[to[i]] += x[i] > 0;
  })");
  Array<int> to = made<int>(count, [](Index i) { return static_cast<int>(count - 1 - i); });
  Array<double> x = made<double>(count, own_offset);
  Array<long> hits(runtime, {count});
  nest(count, to, x, hits);
  for (const int bad : {-1, static_cast<int>(count)}) {
    to.set({count - 5}, bad);
    EXPECT_THAT(error_of([&] { nest(count, to, x, hits); }),
                AllOf(HasSubstr(":3:"), HasSubstr("element " + std::to_string(bad)), HasSubstr("hits has 300000"),
                      HasSubstr("as they were")));
    EXPECT_EQ(faults<double>(x, [](Index i) { return 2 * own_offset(i); }), 0);
    EXPECT_EQ(faults<long>(hits, [](Index i) { return i < count - 1 ? 1 : 0; }), 0);
  }
  to.set({count - 5}, 4);
  nest(count, to, x, hits);
  EXPECT_EQ(faults<long>(hits, [](Index i) { return i < count - 1 ? 2 : 0; }), 0);
}

TEST_F(Irregular, NothingPastTheEndOfASearchIsWrittenOrRefused) {
  const Nest nest = runtime.add_nest(R"(int mark(int n, const int to[n], double x[n]) {
    for (int i = 0; i < n; i++) {
      if (to[i] < 0) return i;
      x[to[i]] += 1;
    }
    return n;
  })");
  for (const Index end : {Index{0}, count / 3, count - 1, count}) {
    const Array<int> to = made<int>(count, [&](Index i) {
      return static_cast<int>(i < end ? i : i == end ? -1 : i % 2 * 2 * count);
    });
    Array<double> x(runtime, {count});
    EXPECT_EQ(static_cast<int>(nest(count, to, x)), end);
    EXPECT_EQ(faults<double>(x, [&](Index i) { return i < end ? 1 : 0; }), 0);
  }
  EXPECT_FALSE(has_decided("one rank"));
}

}  // namespace
}  // namespace loopcast::tests

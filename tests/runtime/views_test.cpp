// Layouts, views and redistribution.

#include <algorithm>
#include <set>

#include "runtime/api/state.hpp"
#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

/// Copies between two random layouts. Exactly the elements that a rank lacks must travel to it.
template <class T>
void expect_redistribution(const Runtime& runtime, const Shape& shape, std::mt19937& random) {
  Owned<T> from(runtime, random_layout(shape, random));
  Owned<T> to(runtime, random_layout(shape, random));
  SCOPED_TRACE("from " + from.described.words + "\nto " + to.described.words);
  const auto value = [](Index offset) { return static_cast<T>((offset * 31) + (offset >> 8)); };
  from.write(value);
  std::vector<bool> is_held(count_of(shape));
  for (const Index cell : from.described.cells) {
    if (cell >= 0) is_held[cell] = true;
  }
  const Index lacking =
      std::ranges::count_if(to.described.cells, [&](Index cell) { return cell >= 0 && !is_held[cell]; });
  const Index before = detail::channel_of(runtime).traffic().bytes_received;

  redistribute(from.view, to.view);

  EXPECT_EQ(to.faults(value), 0);
  EXPECT_EQ(from.faults(value), 0);
  EXPECT_EQ(detail::channel_of(runtime).traffic().bytes_received - before, lacking * static_cast<Index>(sizeof(T)));
}

TEST(Redistribute, BetweenRandomLayouts) {
  const Runtime runtime(MPI_COMM_WORLD);
  std::mt19937 random(ranks());
  Index elements = 0;
  for (int round = 0; round < 100; ++round) {
    Shape shape(random_between(1, 4, random));
    for (Index& extent : shape) extent = random_between(round % 10 == 0 ? 0 : 1, 36 / std::ssize(shape), random);
    elements += count_of(shape);
    expect_redistribution<double>(runtime, shape, random);
    if (round % 3 == 0) expect_redistribution<std::uint8_t>(runtime, shape, random);
    if (round % 3 == 1) expect_redistribution<std::int16_t>(runtime, shape, random);
    if (round % 3 == 2) expect_redistribution<float>(runtime, shape, random);
  }
  EXPECT_GT(elements, 10000);
}

TEST(Redistribute, LargeArraysGoInManyPieces) {
  const Runtime runtime(MPI_COMM_WORLD);
  std::mt19937 random(ranks());
  for (const Shape& shape : {Shape{300007}, Shape{601, 503}, Shape{3, 2, 50021}}) {
    expect_redistribution<double>(runtime, shape, random);
  }
}

TEST(Redistribute, AllocatesNothingTheSecondTime) {
  const Runtime runtime(MPI_COMM_WORLD);
  Owned<double> rows(runtime, slabs({40, 40}, 1));
  std::vector<double> memory(1600);
  View<double> columns(runtime, memory.data(), Layout::block_cyclic({40, 40}, {1, ranks()}, {3, 3}));
  redistribute(rows.view, columns);
  const Index before = allocations();
  redistribute(rows.view, columns);
  EXPECT_EQ(allocations(), before);
}

TEST(Redistribute, AFreshArrayTakesABalancedSourcesLayout) {
  const Runtime runtime(MPI_COMM_WORLD);
  const Shape shape{5, Index{4} * ranks()};
  std::vector<double> memory(20);
  View<double> cyclic(runtime, memory.data(),
                      Layout::block_cyclic(shape, {1, ranks()}, {1, 2}).with_order(Order::column_major));
  cyclic.fill([&](Index i, Index j) { return (i * shape[1]) + j; });
  Array<double> array(runtime, shape);
  const Index before = bytes_sent(runtime);
  redistribute(cyclic, array);
  EXPECT_EQ(bytes_sent(runtime), before);
  EXPECT_EQ(array.gather(0), offsets_on_root(count_of(shape)));
}

TEST(Redistribute, AFreshArraySpreadsWhatOneRankHeld) {
  const Runtime runtime(MPI_COMM_WORLD);
  const Index count = Index{10} * ranks();
  const std::vector<double> whole = offsets_on_root(count);
  Array<double> array(runtime, {count});
  redistribute(View<const double>(runtime, whole.data(), Layout::on_rank({count}, 0)), array);
  Index held = 0;
  array.for_each_local([&](double value, Index i) { held += value == own_offset(i) ? 1 : 1000; });
  EXPECT_EQ(held, 10);
}

TEST(Redistribute, RelabellingKeepsDataInPlace) {
  const Runtime runtime(MPI_COMM_WORLD);
  const Shape shape{Index{6} * ranks(), 5};
  std::vector<double> source(30, rank());
  std::vector<double> target(30, -1);
  const View<double> shifted(runtime, source.data(),
                             Layout::box(shape, {Index{6} * ((rank() + 1) % ranks()), 0}, {6, 5}));
  const Layout relabelled = relabel(Layout::block_cyclic(shape, {ranks(), 1}, {6, 5}), shifted);
  EXPECT_EQ(relabelled.stored_shape(rank()), (Shape{6, 5}));
  redistribute(shifted, View<double>(runtime, target.data(), relabelled));
  EXPECT_EQ(bytes_sent(runtime), 0);
  EXPECT_EQ(target, source);
}

TEST(Redistribute, RefusesWhatDoesNotMatch) {
  const Runtime runtime(MPI_COMM_WORLD);
  Owned<double> target(runtime, slabs({9, 4}, 0));
  target.write(own_offset);
  const Array<double> other_shape(runtime, {4, 9});
  const Array<float> other_type(runtime, {9, 4});
  const Array<double> other_runtime(Runtime(MPI_COMM_WORLD), {9, 4});
  View<const double> constant(runtime, target.memory.data(), target.described.layout);
  EXPECT_THAT(error_of([&] { redistribute(other_shape, target.view); }), HasSubstr("shapes differ"));
  EXPECT_THAT(error_of([&] { redistribute(other_type, target.view); }), HasSubstr("element types differ"));
  EXPECT_THAT(error_of([&] { redistribute(other_runtime, target.view); }), HasSubstr("different runtimes"));
  EXPECT_THAT(error_of([&] { redistribute(Array<double>(runtime, {9, 4}), constant); }), HasSubstr("is constant"));
  EXPECT_THAT(error_of([&] { redistribute(constant, target.view); }), HasSubstr("overlap in memory"));
  EXPECT_EQ(target.faults(own_offset), 0);
}

TEST(Views, FillWalkAndElementsFollowRandomLayouts) {
  const Runtime runtime(MPI_COMM_WORLD);
  std::mt19937 random(ranks() + 100);
  for (int round = 0; round < 20; ++round) {
    Owned<double> owned(runtime, random_layout({7, 5, 6}, random));
    SCOPED_TRACE(owned.described.words);
    owned.view.fill([](Index i, Index j, Index k) { return -((i * 30) + (j * 6) + k); });
    owned.view.for_each_local(
        [](double& value, Index i, Index j, Index k) { value += 2.0 * own_offset((i * 30) + (j * 6) + k); });
    EXPECT_EQ(owned.faults(own_offset), 0);
    EXPECT_EQ(owned.view.gather(0), offsets_on_root(210));
    EXPECT_EQ(owned.view.get({6, 1, 2}), 188);
    owned.view.set({2, 4, 5}, -1);
    EXPECT_EQ(owned.faults([](Index offset) { return offset == 89 ? -1 : own_offset(offset); }), 0);
  }
}

TEST(Views, SectionsOverlapOnlyIfTheyShareACell) {
  const Runtime runtime(MPI_COMM_SELF);
  std::mt19937 random(1);
  std::vector<double> memory(216);
  std::set<bool> outcomes;
  for (int round = 0; round < 300; ++round) {
    std::vector<View<double>> views;
    std::multiset<const double*> cells;
    for (int k = 0; k < 2; ++k) {
      Shape first;
      Shape count;
      for (int d = 0; d < 3; ++d) {
        first.push_back(random_between(0, 3, random));
        count.push_back(random_between(1, 3, random));
      }
      const Order order = random() % 2 == 0 ? Order::row_major : Order::column_major;
      views.emplace_back(runtime, memory.data(), Layout::replicated({6, 6, 6}).with_order(order).section(first, count));
      views.back().for_each_local([&](double& cell, Index, Index, Index) { cells.insert(&cell); });
    }
    const bool is_shared = std::ranges::adjacent_find(cells) != cells.end();
    outcomes.insert(is_shared);
    EXPECT_EQ(detail::shares_memory(detail::Internals::state(views[0]).store.patch,
                                    detail::Internals::state(views[1]).store.patch),
              is_shared);
  }
  EXPECT_EQ(outcomes.size(), 2);
}

TEST(Layouts, BoxesOfAGridAreADistribution) {
  const auto box = [](Index y0, Index y1, Index x0, Index x1) { return Region{{y0, y1}, {x0, x1}}; };
  const auto distribution = [](const detail::Homes& homes) {
    return detail::place({{0, 9}, {0, 8}}, homes)->distribution;
  };
  const auto by_columns = distribution({box(0, 2, 0, 5), box(2, 9, 0, 5), box(0, 2, 5, 8), box(2, 9, 5, 8)});
  EXPECT_EQ(by_columns, (Distribution{{{{0, 9}, 2, 1, {0, 2, 9}}, {{0, 8}, 2, 2, {0, 5, 8}}}}));
  const auto with_a_hole = distribution({box(0, 4, 0, 8), std::nullopt, box(4, 9, 0, 8)});
  EXPECT_EQ(with_a_hole, (Distribution{{{{0, 9}, 3, 1, {0, 4, 4, 9}}, {{0, 8}}}}));
  const auto backwards = distribution({box(4, 9, 0, 8), box(0, 4, 0, 8)});
  EXPECT_EQ(backwards, (Distribution{{{{0, 9}, 2, -1, {0, 4, 9}}, {{0, 8}}}, 1}));
  EXPECT_EQ(distribution({box(0, 9, 0, 3), box(0, 4, 3, 8), box(4, 9, 3, 8)}), std::nullopt);
}

TEST(Layouts, BadOnesAreRefusedOnAllRanks) {
  const Runtime runtime(MPI_COMM_WORLD);
  std::vector<double> memory(100);
  const auto refusal = [&](const Layout& layout) {
    return error_of([&] { const View<double> view(runtime, memory.data(), layout); });
  };
  const bool is_last = rank() == ranks() - 1;
  EXPECT_THAT(refusal(Layout::box({9}, {is_last ? 5 : 0}, {5})), HasSubstr("reaches past the shape [9]"));
  EXPECT_THAT(refusal(Layout::box({9, 9}, {0}, {1, 1})), HasSubstr("first index has 1 entries"));
  EXPECT_THAT(refusal(Layout::block_cyclic({9}, {ranks() + 1}, {2})), HasSubstr("needs more than"));
  EXPECT_THAT(refusal(Layout::block_cyclic({9}, {1}, {0})), HasSubstr("block [0]"));
  EXPECT_THAT(refusal(Layout::on_rank({9}, ranks())), HasSubstr("names rank"));
  EXPECT_THAT(refusal(Layout::replicated({4, 5}).with_ghosts(1).with_leading_dimension(6)),
              HasSubstr("row has 7 cells"));
  EXPECT_THAT(refusal(Layout::replicated({4, 5}).with_ghosts(-1)), HasSubstr("ghost margin"));
  EXPECT_THAT(refusal(Layout::replicated({4, 5}).section({2, 2}, {2, 4})), HasSubstr("section"));
  EXPECT_THAT(refusal(Layout::scalapack(nullptr, 1, 1)), HasSubstr("descriptor"));
  EXPECT_THAT(
      error_of([&] { const View<double> view(runtime, is_last ? nullptr : memory.data(), Layout::replicated({3})); }),
      HasSubstr("pointer is null"));
  if (ranks() > 1) {
    EXPECT_THAT(refusal(Layout::block_cyclic({9}, {2}, {is_last ? 2 : 3})), HasSubstr("the ranks disagree"));
  }
}

}  // namespace
}  // namespace loopcast::tests

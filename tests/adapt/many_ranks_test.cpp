// The routes and the numbering of ranks, for more ranks than a test could start.

#include <gmock/gmock.h>

#include <numeric>

#include "runtime/array/matching.hpp"
#include "runtime/array/route.hpp"

namespace loopcast::detail {
namespace {

TEST(Route, TakesAScalarResultDownATree) {
  for (const auto& [ranks, root] : {std::pair(1024, 0), std::pair(1000, 617)}) {
    const Box one{{0, 1}};
    const OwnershipPtr from = place(Distribution::on_rank(one, root), ranks);
    const OwnershipPtr to = replicate(one, ranks);
    std::set<std::pair<int, int>> sent;
    std::map<int, int> parent;
    for (int rank = 0; rank < ranks; ++rank) {
      const Route route = find_route(*from, *to, rank, false);
      ASSERT_EQ(route.rounds.size(), 2U);
      ASSERT_EQ(route.rounds[0].receives.size(), rank == root ? 0U : 1U);
      if (rank != root) parent[rank] = route.rounds[0].receives[0].peer;
      EXPECT_LE(route.rounds[1].sends.size(), 10U);
      for (const Route::Leg& leg : route.rounds[1].sends) sent.emplace(leg.peer, rank);
    }
    EXPECT_EQ(sent, (std::set<std::pair<int, int>>(parent.begin(), parent.end())));
    for (int rank = 0; rank < ranks; ++rank) {
      int holder = rank;
      for (int hops = 0; hops < 10 && holder != root; ++hops) holder = parent.at(holder);
      EXPECT_EQ(holder, root);
    }
  }
}

std::vector<int> matched(const Homes& target, const Homes& source) {
  std::vector<int> present(target.size());
  std::iota(present.begin(), present.end(), 0);
  std::vector<std::int64_t> wishes;
  for (int rank = 0; rank < std::ssize(source); ++rank)
    std::ranges::copy(wishes_of(rank, source[rank], target, present), std::back_inserter(wishes));
  EXPECT_LE(wishes.size(), 32 * source.size());
  return match_ranks(wishes, target, present, source);
}

TEST(Matching, FindsAPermutationOfAThousandRanksFromAFewWishesOfEach) {
  constexpr int ranks = 1000;
  const Homes target = slabs({{0, 10 * ranks}}, 0, ranks)->homes;
  Homes source(ranks);
  std::vector<int> expected;
  for (int place = 0; place < ranks; ++place) {
    expected.push_back(place * 7 % ranks);
    source[expected.back()] = Region{{(10 * place) + 3, (10 * place) + 13}};
  }
  EXPECT_EQ(matched(target, source), expected);
}

TEST(Matching, GivesEveryPlaceARankOfItsOwnWhenAllWishForTheSame) {
  constexpr int ranks = 100;
  const Homes target = slabs({{0, 1000 * ranks}}, 0, ranks)->homes;
  Homes source;
  for (int rank = 0; rank < ranks; ++rank)
    source.emplace_back(Region{{rank * rank / 10, (rank + 1) * (rank + 1) / 10}});
  const std::vector<int> found = matched(target, source);
  EXPECT_GE(found[0], 95) << "those hold most of the first place";
  EXPECT_EQ(std::set(found.begin(), found.end()).size(), ranks);
}

}  // namespace
}  // namespace loopcast::detail

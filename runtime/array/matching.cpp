#include "runtime/array/matching.hpp"

#include <algorithm>
#include <tuple>

namespace loopcast::detail {
namespace {

constexpr std::size_t most_wishes = 16;

std::int64_t kept(const std::optional<Region>& wanted, const std::optional<Region>& held) {
  return wanted && held ? overlap(*wanted, *held) : 0;
}

}  // namespace

std::vector<std::int64_t> wishes_of(int rank, const std::optional<Region>& held, const Homes& target,
                                    const std::vector<int>& present) {
  // Among equal overlaps, each rank starts at another place, or else all would wish for the same.
  const auto places = std::ssize(present);
  std::vector<std::pair<std::int64_t, std::int64_t>> losses;
  for (std::int64_t turn = 0; turn < places; ++turn)
    losses.emplace_back(-kept(target[present[(rank + turn) % places]], held), turn);
  const auto end = losses.begin() + std::min<std::ptrdiff_t>(places, most_wishes);
  std::ranges::partial_sort(losses, end);
  std::vector<std::int64_t> wishes;
  for (auto wish = losses.begin(); wish != end; ++wish)
    wishes.insert(wishes.end(), {(rank + wish->second) % places, -wish->first});
  return wishes;
}

std::vector<int> match_ranks(const std::vector<std::int64_t>& wishes, const Homes& target,
                             const std::vector<int>& present, const Homes& source) {
  const std::size_t per_rank = wishes.size() / source.size();
  std::vector<std::tuple<std::int64_t, std::int64_t, int>> pairs;
  for (std::size_t k = 0; k < wishes.size(); k += 2) pairs.emplace_back(-wishes[k + 1], wishes[k], k / per_rank);
  std::ranges::sort(pairs);

  std::vector<int> matched(present.size(), -1);
  std::vector<bool> is_taken(source.size());
  for (const auto& [loss, place, rank] : pairs) {
    if (matched[place] >= 0 || is_taken[rank]) continue;
    matched[place] = rank;
    is_taken[rank] = true;
  }
  std::int64_t gain = 0;
  for (int next = 0, place = 0; place < std::ssize(present); ++place) {
    for (; matched[place] < 0; ++next) matched[place] = is_taken[next] ? -1 : next;
    const std::optional<Region>& wanted = target[present[place]];
    gain += kept(wanted, source[matched[place]]) - kept(wanted, source[present[place]]);
  }
  return gain > 0 ? matched : present;
}

}  // namespace loopcast::detail

#include "runtime/tuning/search.hpp"

namespace loopcast {
namespace {

constexpr std::size_t most_rivals = 4;
/// A rival that is predicted to take this many times as long as the best is not worth a trial.
constexpr double worst_ratio = 3;
constexpr int most_doublings = 2;

std::vector<Rival> promising_rivals(const Offer& offer) {
  std::vector<Rival> rivals;
  for (const Rival& rival : offer.rivals) {
    if (rival.candidate != offer.variant.candidate && rival.ratio < worst_ratio && rivals.size() < most_rivals)
      rivals.insert(rivals.begin(), rival);
  }
  return rivals;
}

}  // namespace

Variant incumbent_of(const Habit& habit) {
  Variant variant = habit.offer->variant;
  if (are_even(variant.shares)) variant.shares.clear();
  return variant;
}

std::optional<Proposal> next_proposal(Habit& habit) {
  Habit::Search& search = habit.search;
  const Offer& offer = *habit.offer;
  if (!search.untried) search.untried = promising_rivals(offer);
  if (!search.untried->empty()) return Proposal{{search.untried->back().candidate}, search.untried->back().ratio};
  for (const int doublings : {offer.variant.doublings + 1, offer.variant.doublings - 1}) {
    if (offer.is_stretchable && std::abs(doublings) <= most_doublings &&
        std::ranges::count(search.doublings_tried, doublings) == 0)
      return Proposal{{offer.variant.candidate, doublings}};
  }
  return search.rematches.empty() ? std::nullopt : std::optional(search.rematches.back());
}

void mark_as_tried(Habit& habit, const Proposal& proposal) {
  Habit::Search& search = habit.search;
  if (proposal.is_rematch) return search.rematches.pop_back();
  ++search.trials;
  if (search.untried && !search.untried->empty()) return search.untried->pop_back();
  search.doublings_tried.push_back(proposal.variant.doublings);
}

}  // namespace loopcast

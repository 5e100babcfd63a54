#include "runtime/tuning/search.hpp"

namespace loopcast {
namespace {

constexpr std::size_t most_alternatives = 4;
/// An alternative that is predicted to take this many times as long as the best is not worth a trial.
constexpr double worst_ratio = 3;
constexpr int most_doublings = 2;

std::vector<Alternative> promising_alternatives(const PlanSummary& summary) {
  std::vector<Alternative> alternatives;
  for (const Alternative& alternative : summary.alternatives) {
    if (alternative.candidate != summary.variant.candidate && alternative.ratio < worst_ratio &&
        alternatives.size() < most_alternatives)
      alternatives.insert(alternatives.begin(), alternative);
  }
  return alternatives;
}

}  // namespace

Variant incumbent_of(const TuningState& tuning) {
  Variant variant = tuning.summary->variant;
  if (are_even(variant.shares)) variant.shares.clear();
  return variant;
}

std::optional<Proposal> next_proposal(TuningState& tuning) {
  TuningState::Search& search = tuning.search;
  const PlanSummary& summary = *tuning.summary;
  if (!search.untried) search.untried = promising_alternatives(summary);
  if (!search.untried->empty()) return Proposal{{search.untried->back().candidate}, search.untried->back().ratio};
  for (const int doublings : {summary.variant.doublings + 1, summary.variant.doublings - 1}) {
    if (summary.is_stretchable && std::abs(doublings) <= most_doublings &&
        std::ranges::count(search.doublings_tried, doublings) == 0)
      return Proposal{{summary.variant.candidate, doublings}};
  }
  return search.rematches.empty() ? std::nullopt : std::optional(search.rematches.back());
}

void mark_as_tried(TuningState& tuning, const Proposal& proposal) {
  TuningState::Search& search = tuning.search;
  if (proposal.is_rematch) return search.rematches.pop_back();
  ++search.trials;
  if (search.untried && !search.untried->empty()) return search.untried->pop_back();
  search.doublings_tried.push_back(proposal.variant.doublings);
}

}  // namespace loopcast

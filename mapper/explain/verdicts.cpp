#include "mapper/explain/verdicts.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "mapper/cost/weights.hpp"
#include "mapper/explain/units.hpp"

namespace loopcast {
namespace {

/// Less memory than this on a rank decides nothing.
constexpr double notable_bytes = 40 << 20;

std::string drawback_of(const Choice& choice, const Candidate& loser, const Settings& settings) {
  const auto path = [](const Candidate& each) { return each.cost.in_shares(each.cost.longest_chain); };
  const Candidate& winner = choice.best();
  if (settings.candidate >= 0) return fmt::format("candidate {} was asked for", settings.candidate);
  if (settings.spreads) return "a spread plan was asked for";
  if (!settings.grid.empty() && loser.plan->grid.parts != settings.grid)
    return fmt::format("the grid {} was asked for", fmt::join(settings.grid, " x "));
  if (settings.memory_cap > 0 && loser.peak_bytes() > static_cast<double>(settings.memory_cap))
    return fmt::format("it passes the memory cap of {}", bytes_text(static_cast<double>(settings.memory_cap)));
  const std::string given_up = fmt::format("gave up {}: ", loser.plan->form());
  for (const std::string& note : choice.notes) {
    if (note.starts_with(given_up)) return note.substr(given_up.size());
  }
  std::vector<std::string> drawbacks;
  if (loser.peak_bytes() > std::max(notable_bytes, 1.05 * winner.peak_bytes())) {
    drawbacks.push_back(fmt::format("it holds {} on a rank, against {}", bytes_text(loser.peak_bytes()),
                                    bytes_text(winner.peak_bytes())));
  }
  if (loser.plan->grid_dims() > 0 && path(loser) > path(winner)) {
    drawbacks.push_back(
        fmt::format("its critical path of {:.3f}, against {:.3f}, is a risk", path(loser), path(winner)));
  }
  if (surcharge_for_weights(*loser.plan, loser.cost, settings) >
      surcharge_for_weights(*winner.plan, winner.cost, settings))
    drawbacks.emplace_back("it moves more of the arrays that were given a weight");
  if (loser.plan->has_reductions() && !winner.plan->has_reductions())
    drawbacks.emplace_back("its reductions make all ranks wait for the slowest");
  if (!loser.plan->mapping.schedule.empty()) drawbacks.emplace_back("the paper's form must win by a margin");
  return drawbacks.empty() ? "it was not taken" : fmt::format("{}", fmt::join(drawbacks, ", and "));
}

}  // namespace

std::string verdict_on(const Choice& choice, int candidate, const Settings& settings) {
  if (candidate == choice.winner) return "chosen";
  const Candidate& loser = choice.candidates[candidate];
  const double ratio = choice.best().seconds() > 0 ? loser.seconds() / choice.best().seconds() : 1;
  if (ratio >= 2) return fmt::format("takes {:.{}f} times as long", ratio, ratio < 100 ? 1 : 0);
  if (ratio > 1.0005) return fmt::format("takes {:.1f}% longer", 100 * (ratio - 1));
  if (ratio > 0.9995) return "takes as long";
  return fmt::format("takes {:.1f}% less time, but {}", 100 * (1 - ratio), drawback_of(choice, loser, settings));
}

}  // namespace loopcast

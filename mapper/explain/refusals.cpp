#include "mapper/explain/refusals.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "mapper/allocation/allocation.hpp"
#include "mapper/explain/notation.hpp"
#include "mapper/explain/serial_loops.hpp"
#include "mapper/explain/units.hpp"

namespace loopcast {
namespace {

std::string dependence_text(const Analysis& analysis, const SerialLoop& loop) {
  const Program& program = analysis.program;
  const auto end = [&](AccessId id) {
    const SourcePlace& place = place_of(program, id);
    return fmt::format("{}:{} {} {}", place.file, place.line, verb_of(program, id), reference_text(analysis, id));
  };
  return fmt::format(
      "\n  running all {0} at once would break a dependence: {1} at {0} = {2}, and then {3} at {0} = {4}",
      program.statements[loop.sink.statement].loops[loop.depth].counter, end(loop.source), loop.earlier, end(loop.sink),
      loop.later);
}

/// The refusal, with the dependences of the serial loops that `matters` picks between its cause and its remedy.
template <class Predicate>
Refusal with_those(const Refusal& refusal, const Analysis& analysis, const Vector& sizes, const Predicate& matters) {
  std::string dependences;
  for (const SerialLoop& loop : find_serial_loops(analysis, sizes).value_or(std::vector<SerialLoop>{})) {
    if (matters(loop)) dependences += dependence_text(analysis, loop);
  }
  std::string message = refusal.what();
  return Refusal(message.insert(std::min(message.find('\n'), message.size()), dependences));
}

}  // namespace

std::string obstacle_to_grid(int dims, const Choice& choice) {
  const Analysis& analysis = *choice.candidates[0].plan->analysis;
  int most = dims;
  while (most > 0 && placement_choices(analysis, choice.workload, most).empty()) --most;
  if (most == dims) return choice.notes.empty() ? "no plan was found" : choice.notes.back();
  return fmt::format("at these sizes, line {} can be spread along {}",
                     analysis.program.statements[choice.workload.heaviest].place.line,
                     most == 0 ? "no loop" : "only " + counted(most, "loop"));
}

std::vector<int> on_fixed_grid(const std::vector<int>& candidates, const Choice& choice, const Settings& settings) {
  if (settings.grid.empty() || choice.ranks == 1) return candidates;
  const auto fits = [&](const Candidate& candidate) { return candidate.plan->grid.parts == settings.grid; };
  std::vector<int> fitting = candidates;
  std::erase_if(fitting, [&](int c) { return !fits(choice.candidates[c]); });
  if (!fitting.empty()) return fitting;
  if (choice.workload.instances < choice.ranks) return candidates;  // there is nothing to spread

  const std::string grid = fmt::format("{}", fmt::join(settings.grid, " x "));
  if (std::ranges::any_of(choice.candidates, fits)) {
    throw Refusal(fmt::format("candidate {} is {}, and not on the grid {}\n  leave one of the two open", candidates[0],
                              choice.candidates[candidates[0]].plan->form(), grid));
  }
  const Analysis& analysis = *choice.candidates[0].plan->analysis;
  const Refusal refusal(fmt::format("{} cannot run on the grid {}: {}\n  ask for fewer dimensions, or leave it open",
                                    analysis.program.name, grid, obstacle_to_grid(settings.grid_dims, choice)));
  // A loop that indexes data can be spread in spite of its dependences, so those are not what is in the way.
  const int s = choice.workload.heaviest;
  throw with_those(refusal, analysis, choice.workload.sizes, [&](const SerialLoop& loop) {
    const std::vector<Statement>& statements = analysis.program.statements;
    return (s == loop.sink.statement || shared_depth(statements[s], statements[loop.sink.statement]) > loop.depth) &&
           !choice.workload.statements[s].indexes_data[loop.depth];
  });
}

Refusal with_dependences(const Refusal& refusal, const Analysis& analysis, const Vector& sizes) {
  return with_those(refusal, analysis, sizes, [](const SerialLoop&) { return true; });
}

}  // namespace loopcast

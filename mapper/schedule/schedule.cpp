#include "mapper/schedule/schedule.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <functional>

namespace loopcast {

bool Stage::flows() const {
  return pipeline() != nullptr && std::ranges::any_of(pipeline()->flow, std::identity{});
}

bool Stage::repeats(int statement) const {
  return deep_ghosts() != nullptr && !deep_ghosts()->unrepeated.contains(statement);
}

std::int64_t Stage::ghost_depth(int grid_dim) const {
  return deep_ghosts() == nullptr ? 0 : deep_ghosts()->overlaps[grid_dim].deepest;
}

bool Schedule::has_reductions() const {
  return std::ranges::any_of(stages, [](const Stage& stage) { return !stage.reductions.empty(); });
}

std::string Schedule::form() const {
  if (grid_dims() == 0) return "all on one rank";
  const Statement& statement = program().statements[heaviest];
  std::vector<std::string> counters;
  for (const Loop& loop : statement.loops) counters.push_back(loop.counter);
  std::vector<std::string> functions;
  for (const Row& row : mapping.allocation)
    functions.push_back(to_text(row.statements[heaviest], counters, program().sizes));

  std::string text;
  const auto add = [&](bool applies, const std::string& words) {
    if (applies) text += (text.empty() ? "" : ", ") + words;
  };
  add(!mapping.schedule.empty(), "the paper's form");
  add(true,
      fmt::format("{} by ({}) on {} ranks{}", statement.name, fmt::join(functions, ", "), fmt::join(grid.parts, " x "),
                  grid.threads > 1 ? fmt::format(" of {} threads", grid.threads) : ""));
  add(grid.block > 0, fmt::format("in cyclic blocks of {}", grid.block));
  add(choices.length > 0 && grid.block > choices.length, fmt::format("in steps of {}", choices.length));
  add(grid.block == 0, work_before.empty() ? "in blocks" : "in blocks of equal work");
  add(std::ranges::any_of(stages, &Stage::pipeline), "pipelined");
  add(std::ranges::any_of(stages, &Stage::deep_ghosts), "with deep ghosts");
  add(choices.parts_seams, "apart from the seams");
  add(choices.time_depth > 0 && std::ranges::none_of(stages, &Stage::deep_ghosts),
      fmt::format("in passes of {} time steps", choices.time_depth));
  add(has_reductions(), "with reductions");
  add(is_layered, "replicated in layers");
  add(choices.keeps_constants, "keeping read-only data");
  add(redistributes, "redistributing");
  add(!in_rounds.empty(), "with temporaries for one round");
  add(!mapping.schedule.empty() && !papers_order, "with tuned kernels");
  add(choices.stretch != 1, fmt::format("with steps {} times as long", choices.stretch));
  return text;
}

}  // namespace loopcast

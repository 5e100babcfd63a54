// Several iterations of an outer loop for each pass over memory. The loops inside it are skewed against it until no
// value flows backward along them, and are then cut into blocks that stay in the cache from one iteration to the next.

#include <algorithm>
#include <cmath>

#include "jit/schedule/group.hpp"

namespace loopcast::tiling {
namespace {

/// The shared loops that sweep the same data again and again, as one row. A short loop of fixed length inside the
/// first, such as one over two colours, counts fractions of its steps.
struct Clock {
  std::vector<int> counters;
  ScheduleRow ticks;
  std::int64_t ticks_per_step = 1;
};

ScheduleRow shared_row(const Group& group, int counter) {
  ScheduleRow row;
  for (const auto& [statement, instances] : group.part) row.emplace(statement, group.forward(statement, counter));
  return row;
}

std::optional<Clock> find_clock(const Group& group, int lead) {
  const std::vector<int> counters = group.free_counters(lead);
  const auto is_shared = [&](int counter) {
    return std::ranges::all_of(group.part, [&](const auto& entry) {
      return counter < shared_depth(group.statement(lead), group.statement(entry.first));
    });
  };
  if (counters.size() < 2 || !is_shared(counters[0])) return std::nullopt;
  Clock clock{{counters[0]}, shared_row(group, counters[0])};
  constexpr double most_phases = 4;
  const double phases = group.length(lead, counters[1]);
  if (counters.size() > 2 && is_shared(counters[1]) && phases <= most_phases) {
    clock.counters.push_back(counters[1]);
    clock.ticks_per_step = static_cast<std::int64_t>(phases);
    for (auto& [statement, ticks] : clock.ticks) {
      ticks = ticks.scale(clock.ticks_per_step).add(group.forward(statement, counters[1]));
    }
  }
  return clock;
}

/// A loop of the lead plus `skew` times the clock, along which no precedence goes backward.
struct SkewedRow {
  int counter = -1;
  ScheduleRow row;
  std::int64_t skew = 0;
  std::int64_t step = 0;  ///< 0 if it is not cut
};

std::optional<SkewedRow> find_skewed_row(const Group& group, int lead, int counter, const Clock& clock) {
  const auto attempt = [&](std::int64_t skew) -> std::optional<SkewedRow> {
    RowSearch search(group.precedences);
    const Candidates candidates = [&](int statement) {
      std::vector<isl::aff> functions =
          counterparts(group, lead, counter, group.statement(lead).loops[counter].direction, statement);
      for (isl::aff& function : functions) function = function.add(clock.ticks.at(statement).scale(skew));
      return functions;
    };
    if (!extend(search, group.part, lead, candidates)) return std::nullopt;
    return SkewedRow{counter, search.row(lead), skew};
  };
  // Where the steepest fails, so do all.
  constexpr std::int64_t steepest = 8;
  std::optional<SkewedRow> steep = attempt(steepest);
  if (!steep) return std::nullopt;
  for (const std::int64_t skew : {0, 1, 2, 4}) {
    if (std::optional<SkewedRow> row = attempt(skew)) return row;
  }
  return steep;
}

/// Sets the steps of the rows, so that a block of one iteration fits the cache. Lines stay long, for the vectors' sake.
void choose_steps(const Group& block, int lead, int inner, std::vector<SkewedRow>& rows) {
  const auto level1 = static_cast<double>(block.processor.level1_bytes);
  const auto level2 = static_cast<double>(block.processor.level2_bytes);
  const auto level3 = static_cast<double>(block.processor.level3_bytes);
  Group line = block;
  for (const SkewedRow& each : rows) {
    if (each.counter != inner) line = line.narrowed(each.row, 1);
  }
  std::vector<SkewedRow*> outer;
  for (SkewedRow& each : rows) {
    if (each.counter != inner) {
      outer.push_back(&each);
      continue;
    }
    const double room = rows.size() == 1 ? level1 / 2 : std::max(level1 / 3, level3 / 40);
    if (line.footprint_bytes() < 1.5 * room) continue;
    constexpr std::int64_t grain = 64;
    each.step = grain * std::max<std::int64_t>(
                            2, std::llround(block.length(lead, inner) * room / line.footprint_bytes() / grain));
    line = line.narrowed(each.row, each.step);
  }
  const auto side_for = [&](double bytes) {
    return std::pow(bytes / line.footprint_bytes(), 1.0 / static_cast<double>(outer.size()));
  };
  // A block that drifts by much of its side in each iteration finds little in the second cache. It takes a core's share
  // of the third.
  constexpr double share_of_level3 = 2 << 20;
  constexpr double least_kept = 0.6;
  const double side = side_for(std::max(level2 / 2, level3));
  double kept = 1;
  for (const SkewedRow* each : outer) kept *= std::max(0.0, 1 - (static_cast<double>(each->skew) / side));
  const bool is_too_small = outer.size() > 1 && kept < least_kept;
  for (SkewedRow* each : outer) {
    each->step =
        std::max<std::int64_t>(2, std::llround(is_too_small ? side_for(std::min(share_of_level3, 4 * level2)) : side));
    constexpr std::int64_t grain = Wavefront::lanes;
    if (each->step >= grain - 2) each->step = (each->step + grain / 2) / grain * grain;
  }
}

/// Short pieces of many rows, as in the panel of a blocked algorithm, are so far apart that they may all fall in a few
/// sets of the cache. If the rows are independent, a few at a time go through all the iterations.
std::optional<TileOrder> by_few_rows(const Group& group, const Group& sweep, int lead, const Clock& clock) {
  constexpr std::int64_t few = 32;
  constexpr double many = 256;
  const std::vector<int> space = sweep.free_counters(lead);
  if (space.size() != 2 || group.part.size() == 1 || sweep.length(lead, space[0]) < many ||
      sweep.length(lead, space[1]) > 4 * group.lanes(lead) || innermost_counter(sweep, lead) != space[1])
    return std::nullopt;
  const std::optional<SkewedRow> rows = find_skewed_row(group, lead, space[0], clock);
  if (!rows || rows->skew > 0) return std::nullopt;
  Group block = group.narrowed(rows->row, few);
  block.is_tiled = true;
  return in_strips(rows->row, few, arrange(block));
}

}  // namespace

std::optional<TileOrder> as_time_tiles(const Group& group) {
  const int lead = group.lead();
  const std::optional<Clock> clock = find_clock(group, lead);
  if (!clock) return std::nullopt;
  const ScheduleRow time = shared_row(group, clock->counters[0]);
  Group sweep = group;
  for (const int counter : clock->counters) sweep = sweep.narrowed(shared_row(group, counter), 1);
  const std::vector<int> space = sweep.free_counters(lead);
  const auto cache =
      static_cast<double>(space.size() == 1 ? group.processor.level2_bytes / 2 : group.processor.level2_bytes);
  const bool is_reused =
      1.5 * group.footprint_bytes() <= sweep.footprint_bytes() * group.length(lead, clock->counters[0]);
  if (!is_reused) return std::nullopt;
  if (sweep.footprint_bytes() < cache) return by_few_rows(group, sweep, lead, *clock);
  const auto is_forward = [&](const Precedence& each) {
    return least_distance(each, time.at(each.from), time.at(each.to)) >= 0;
  };
  if (!std::ranges::all_of(group.precedences, is_forward)) return std::nullopt;

  const int inner = innermost_counter(sweep, lead);
  std::vector<SkewedRow> rows;
  for (const int counter : space) {
    const bool is_short = counter == inner && group.length(lead, inner) <= 512;
    if (is_short) continue;
    if (std::optional<SkewedRow> row = find_skewed_row(group, lead, counter, *clock)) {
      rows.push_back(std::move(*row));
    } else if (counter != inner) {
      return std::nullopt;
    }
  }
  choose_steps(sweep, lead, inner, rows);
  std::erase_if(rows, [](const SkewedRow& each) { return each.step == 0; });
  if (rows.empty()) return std::nullopt;

  // A block drifts by its skew with each step. It may drift by twice its size, and a line by an eighth.
  constexpr std::int64_t most_steps = 64;
  std::int64_t steps = most_steps;
  Group block = group;
  block.is_tiled = true;
  for (const SkewedRow& each : rows) {
    const std::int64_t drift = each.counter == inner ? each.step / 8 : 2 * each.step;
    if (each.skew > 0) steps = std::clamp<std::int64_t>(drift / (each.skew * clock->ticks_per_step), 2, steps);
    block = block.narrowed(each.row, each.step);
  }
  // A few steps that are left over would take a pass of their own.
  if (group.length(lead, clock->counters[0]) <= 1.5 * static_cast<double>(steps)) steps *= 2;
  TileOrder order = in_strips(time, 1, arrange(block.inside(time, 1)));
  // The outermost loop in space goes innermost among the blocks, so that what a block leaves behind is used soon.
  for (const SkewedRow& each : rows) order = in_strips(each.row, each.step, std::move(order));
  return in_strips(time, steps, std::move(order));
}

}  // namespace loopcast::tiling

// Loop by loop: which one goes innermost, and how it fills vectors or hides a recurrence.

#include <algorithm>

#include "jit/schedule/group.hpp"

namespace loopcast::tiling {
namespace {

/// Rows of a recurrence that run side by side in scalars, so that their chains of latency overlap.
constexpr int interleaved_chains = 8;

/// A plane that holds one end of each pair, and that the counter crosses. In Floyd and Warshall's loops, all that the
/// innermost loop carries goes into or comes out of the pivot's column.
std::optional<isl::aff> turning_plane(const Precedences& precedences, int counter) {
  std::optional<isl::aff> plane;
  for (const Precedence& precedence : precedences) {
    const isl::map pairs = isl::set(precedence.pairs).unwrap();
    bool is_found = false;
    for (const isl::set& end : {pairs.domain(), pairs.range()}) {
      for (const Constraint& each : constraints_of(isl_call(isl_basic_set_remove_divs, end.affine_hull()))) {
        if (std::abs(factor_of(each.function, counter)) != 1) continue;
        plane = each.function.scale(factor_of(each.function, counter));
        is_found = true;
      }
    }
    if (!is_found) return std::nullopt;
  }
  return plane;
}

/// The pieces of a statement before, on and after a plane.
TileOrder split_at(const Group& group, int statement, const isl::aff& plane) {
  const isl::set& all = group.part.at(statement);
  const isl::aff zero = all.space().zero_aff_on_domain();
  TileOrder sequence{group.part, Sequence{}};
  for (const isl::set& side : {plane.lt_set(zero), plane.eq_set(zero), plane.gt_set(zero)}) {
    Group piece = group;
    piece.is_split = true;
    piece.part.at(statement) = all.intersect(side);
    if (piece.part.at(statement).is_empty()) continue;
    piece.precedences.clear();
    const isl::basic_set both = isl_call(isl_map_from_domain_and_range, side, side).wrap().polyhedral_hull();
    for (Precedence precedence : group.precedences) {
      precedence.pairs = precedence.pairs.intersect(both);
      if (!precedence.pairs.is_empty()) piece.precedences.push_back(precedence);
    }
    sequence.children.push_back(side.is_equal(plane.eq_set(zero)) ? TileOrder{piece.part, AsInSource{}}
                                                                  : as_loops(piece));
  }
  return sequence;
}

/// The leaf for one statement with one free counter.
TileOrder as_line(const Group& group, int statement, int counter) {
  if (!group.precedences.empty()) {
    const auto plane = group.is_split ? std::nullopt : turning_plane(group.precedences, counter);
    if (!plane) return {group.part, AsInSource{}};
    return split_at(group, statement, plane->scale(group.statement(statement).loops[counter].direction));
  }
  return {group.part, line_along(group, statement, counter)};
}

/// Turns the lines inside a strip of a few chains into straight code.
void unroll_lines(TileOrder& order, const ScheduleRow& chains) {
  if (auto* line = std::get_if<Line>(&order.how)) *line = {chains.at(order.part.begin()->first), 1, interleaved_chains};
  if (!std::holds_alternative<Sequence>(order.how)) return;
  for (TileOrder& child : order.children) unroll_lines(child, chains);
}

/// For a recurrence along `inner`: runs a few iterations of `chains` side by side. If values flow between those too,
/// each lags behind the one before, so that they form a wavefront.
std::optional<TileOrder> interleave(const Group& group, int lead, const ScheduleRow& chains, int inner) {
  const Precedences own = among(group.precedences, {*group.part.find(lead)});
  const int sign = group.statement(lead).loops[inner].direction;
  for (const int lag : {0, 1, 2, 3, 4}) {
    const isl::aff front = group.forward(lead, inner).add(chains.at(lead).scale(lag));
    if (!std::ranges::all_of(own, [&](const Precedence& each) { return least_distance(each, front, front) > 0; })) {
      continue;
    }
    RowSearch search(group.precedences);
    const Candidates candidates = [&](int statement) {
      std::vector<isl::aff> functions = counterparts(group, lead, inner, sign, statement);
      for (isl::aff& function : functions) function = function.add(chains.at(statement).scale(lag));
      return functions;
    };
    if (!extend(search, group.part, lead, candidates)) return std::nullopt;
    const ScheduleRow row = search.row(lead);
    // The front fixes the inner counter, wherever that stands among the loops.
    Group across = group.narrowed(chains, interleaved_chains);
    across.precedences = tied_by(group.precedences, row);
    ScheduleRow unskewed;
    for (const auto& [statement, function] : row)
      unskewed.emplace(statement, function.sub(chains.at(statement).scale(lag)));
    across = across.narrowed(unskewed, 1);
    across.is_tiled = across.is_fused = true;
    TileOrder inside = arrange(across);
    unroll_lines(inside, chains);
    return in_strips(chains, interleaved_chains, in_strips(row, 1, std::move(inside)));
  }
  return std::nullopt;
}

/// Whether the lead is left in a cycle that no split can break, once the row is fixed.
bool stays_serial(const Group& inside, int lead, int inner) {
  for (const Part& component : components_of(inside.part, inside.precedences)) {
    if (!component.contains(lead)) continue;
    const Precedences own = among(inside.precedences, component);
    return component.size() > 1 || (!own.empty() && !turning_plane(own, inner));
  }
  return false;
}

/// Whether a loop over this counter of the lead leaves it in no cycle with other statements.
bool frees_lead(const Group& group, int counter) {
  const int lead = group.lead();
  const std::optional<ScheduleRow> row = row_through(group, lead, counter);
  return row && std::ranges::any_of(components_of(group.part, tied_by(group.precedences, *row)),
                                    [&](const Part& part) { return part.size() == 1 && part.contains(lead); });
}

/// Cuts one statement into blocks if its innermost loop walks down the columns of some array, or is so long that what
/// the outer loops use again would leave the cache.
std::optional<TileOrder> as_cache_blocks(const Group& group, int statement, int inner) {
  if (group.is_tiled) return std::nullopt;
  const std::optional<ScheduleRow> inner_row = row_through(group, statement, inner);
  if (!inner_row) return std::nullopt;
  Group block = group;
  block.is_tiled = true;
  Group line = group;
  for (const int counter : group.free_counters(statement)) {
    if (counter == inner) continue;
    line.extents.at(statement)[counter].length = 1;
    bool is_transposed = false;
    for (std::size_t access = 0; access < group.statement(statement).accesses.size(); ++access) {
      const std::optional<std::int64_t> stride = group.stride(statement, access, counter);
      is_transposed = is_transposed || (group.is_far(statement, access, inner) &&
                                        !group.is_far(statement, access, counter) && stride != 0);
    }
    constexpr std::int64_t side = 256;
    if (!is_transposed || group.length(statement, inner) <= side) continue;
    if (const std::optional<ScheduleRow> row = row_through(group, statement, counter)) {
      TileOrder inside = as_loops(block.inside(*row, side).inside(*inner_row, side));
      return in_strips(*row, side, in_strips(*inner_row, side, std::move(inside)));
    }
  }
  if (line.footprint_bytes() < static_cast<double>(group.processor.level2_bytes) / 2) return std::nullopt;
  const auto step = static_cast<std::int64_t>(group.length(statement, inner) / line.footprint_bytes() *
                                              static_cast<double>(group.processor.level1_bytes) / 2) +
                    2;
  return in_strips(*inner_row, step, as_loops(block.inside(*inner_row, step)));
}

/// Whether it sums a small block of bytes. Processors add the bytes of a row, or their differences, in one instruction.
bool sums_bytes(const Group& group, int statement) {
  const auto is_narrow = [&](const Access& access) {
    return access.fold != Reduction::none || size_of(group.program->variables[access.variable].type) == 1;
  };
  return std::ranges::all_of(group.statement(statement).accesses, is_narrow) && sums_a_small_block(group, statement);
}

}  // namespace

bool is_recurrence(const Group& group, int statement, int counter) {
  Precedences own = among(group.precedences, {*group.part.find(statement)});
  for (const int other : group.free_counters(statement)) {
    if (other != counter) own = tied_by(own, {{statement, group.forward(statement, other)}});
  }
  return !own.empty();
}

int innermost_counter(const Group& group, int statement) {
  const std::vector<int> counters = group.free_counters(statement);
  if (counters.size() == 1 || sums_bytes(group, statement)) return counters.back();
  const std::vector<Access>& accesses = group.statement(statement).accesses;
  int best = -1;
  int lowest = 0;
  // From the inside out, so that a tie keeps the order of the source.
  for (auto counter = counters.rbegin(); counter != counters.rend(); ++counter) {
    // A short loop is worse than a recurrence but better than a walk down a column. One iteration is worst.
    const double length = group.length(statement, *counter);
    int cost = 10 * group.far_accesses(statement, *counter) + (length < 2 ? 1000 : length < 8 ? 8 : 0);
    for (std::size_t access = 0; access < accesses.size(); ++access) {
      if (accesses[access].is_write && group.stride(statement, access, *counter) == 0) ++cost;
    }
    if (best >= 0 && cost >= lowest) continue;
    if (is_recurrence(group, statement, *counter)) cost += 5;
    if (best >= 0 && cost >= lowest) continue;
    best = *counter;
    lowest = cost;
  }
  return best;
}

TileOrder as_loops(const Group& group) {
  const int lead = group.lead();
  std::vector<int> counters = group.free_counters(lead);
  const bool is_alone = group.part.size() == 1;
  if (is_alone && counters.size() == 1) return as_line(group, lead, counters[0]);
  const auto is_shallow = [&](const auto& entry) { return group.free_counters(entry.first).size() <= 1; };
  if (counters.empty() || std::ranges::all_of(group.part, is_shallow)) return {group.part, AsInSource{}};

  const int inner = innermost_counter(group, lead);
  // Short lines of scattered elements gain less from vectors than they lose at their ends.
  const auto is_scattered = [&](const auto& entry) {
    const int last = static_cast<int>(group.extents.at(entry.first).size()) - 1;
    return last >= 0 && group.extents.at(entry.first)[last].is_free &&
           group.length(entry.first, last) < 2 * group.lanes(entry.first) &&
           group.far_accesses(entry.first, last) > 0 &&
           typical_work(*group.tile, entry.second) > typical_work(*group.tile) / 16;
  };
  const int across = inner == counters.back() && counters.size() > 1 ? counters.rbegin()[1] : inner;
  if (!is_alone && std::ranges::any_of(group.part, is_scattered) && is_recurrence(group, lead, across))
    return {group.part, AsInSource{true}};
  if (is_alone) {
    if (std::optional<TileOrder> outer_vectors =
            sums_bytes(group, lead) ? std::nullopt : as_outer_vectors(group, inner))
      return *outer_vectors;
    if (std::optional<TileOrder> blocks = as_cache_blocks(group, lead, inner)) return *blocks;
    if (std::optional<TileOrder> jam = as_jam(group, inner)) return *jam;
  }
  std::ranges::stable_partition(counters, [&](int counter) { return counter != inner; });
  // A block in the cache may take its loops in any order, and is best without a cycle in the inner ones.
  if (group.is_tiled && !is_alone && counters.size() == 3 && !frees_lead(group, counters[0]) &&
      frees_lead(group, counters[1]))
    std::swap(counters[0], counters[1]);
  for (const int counter : counters) {
    const std::optional<ScheduleRow> row = row_through(group, lead, counter);
    if (!row) continue;
    const Group inside = group.inside(*row, 1);
    const bool has_chains = counters.size() == 2 && counter != inner &&
                            group.length(lead, counter) >= interleaved_chains &&
                            group.length(lead, inner) >= 2 * interleaved_chains;
    if (has_chains && stays_serial(inside, lead, inner)) {
      if (std::optional<TileOrder> wavefront = as_wavefront(group, counter, inner)) return *wavefront;
      if (std::optional<TileOrder> chains = interleave(group, lead, *row, inner)) return *chains;
    }
    return in_strips(*row, 1, arrange(inside));
  }
  return {group.part, AsInSource{}};
}

}  // namespace loopcast::tiling

// Blocks the tables of interval programmes and their like, in the manner of Valiant: most updates of a cell have both
// operands outside a box around it, and those run as contractions before the box does.

#include <algorithm>

#include "jit/schedule/group.hpp"

namespace loopcast::tiling {
namespace {

/// Notes what the update waits for, as the summed counter plus a constant in each row. False if that does not bound it.
bool find_needs(const Group& group, int statement, int summed, Quadrants& quadrants) {
  const isl::set& instances = group.part.at(statement);
  const auto fits = [&](const Precedence& precedence, std::size_t r, int sign) {
    const isl::aff counter = coordinate_of(instances, summed, sign);
    const auto distance = least_distance(precedence, quadrants.rows[r].at(precedence.from), counter);
    if (!distance) return false;
    isl::aff need = counter.add_constant(-*distance);
    if (!instances.is_subset(need.lt_set(quadrants.rows[r].at(statement)))) return false;
    if (const auto known = quadrants.needs[r].find(statement); known != quadrants.needs[r].end()) {
      if (factor_of(known->second, summed) != sign) return false;
      if (known->second.constant_val().gt(need.constant_val())) need = known->second;
    }
    quadrants.needs[r].insert_or_assign(statement, need);
    return true;
  };
  return std::ranges::all_of(group.precedences, [&](const Precedence& each) {
    return each.to != statement || group.tile->conflicts[each.conflict].commutes || fits(each, 0, 1) ||
           fits(each, 0, -1) || fits(each, 1, 1) || fits(each, 1, -1);
  });
}

}  // namespace

std::optional<TileOrder> as_quadrants(const Group& group) {
  const int lead = group.lead();
  if (group.free_counters(lead).size() != 3) return std::nullopt;
  const std::vector<Contraction> of_lead = contractions_in(group, lead);
  if (of_lead.empty()) return std::nullopt;
  const Contraction& main = of_lead[0];
  const std::optional<ScheduleRow> rows = row_through(group, lead, main.i);
  const std::optional<ScheduleRow> columns = rows ? row_through(group, lead, main.j) : std::nullopt;
  if (!columns) return std::nullopt;
  Quadrants quadrants{.rows = {*rows, *columns},
                      .smallest = {std::int64_t{2} * main.tile_rows, std::int64_t{main.tile_vectors} * main.lanes}};

  TileOrder blocks{{}, Sequence{}};
  TileOrder from_above{{}, Sequence{}};
  Part from_the_row = group.part;
  Group row = group.inside(*rows, 1).narrowed(*columns, quadrants.smallest[1]);
  row.is_tiled = true;
  row.precedences.clear();
  for (const auto& [statement, instances] : group.part) {
    if (group.free_counters(statement).size() < 3) continue;
    const std::vector<Contraction> found = statement == lead ? of_lead : contractions_in(group, statement);
    if (found.empty() || !find_needs(group, statement, found[0].k, quadrants)) return std::nullopt;
    const Part own{{statement, instances}};
    blocks.part.emplace(statement, instances);
    blocks.children.push_back({own, found[0]});
    if (!quadrants.needs[1].contains(statement)) from_the_row.erase(statement);
    if (!quadrants.needs[0].contains(statement)) continue;
    row.extents.at(statement)[found[0].k].length = static_cast<double>(quadrants.smallest[0]) / 2;
    from_above.part.emplace(statement, instances);
    from_above.children.push_back(arrange(row.only(own)));
  }
  // No cell waits for another of its row, as in a triangular solve.
  if (from_the_row.empty()) return std::nullopt;
  // What is left of a row is a recurrence, with too few updates for each cell to fill a vector.
  return TileOrder{
      group.part, quadrants, {std::move(blocks), std::move(from_above), TileOrder{from_the_row, AsInSource{}}}};
}

}  // namespace loopcast::tiling

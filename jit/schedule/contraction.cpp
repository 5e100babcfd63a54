// Sizes the register tiles of contractions, and blocks the groups that are mostly made of them.

#include <algorithm>
#include <cmath>

#include "jit/schedule/group.hpp"

namespace loopcast::tiling {
namespace {

/// Below this many instances, packing costs more than it gains.
constexpr double least_work = 4096;

/// Sizes the register tile and the panels. Gives the share of the processor's peak that they may reach.
double size_for(const Group& group, int statement, Contraction& contraction) {
  const Processor& processor = group.processor;
  const auto column_operands = static_cast<int>(contraction.column_operands.size());
  const auto row_operands = static_cast<int>(contraction.row_operands.size());
  const double height = group.length(statement, contraction.i);
  const double width = group.length(statement, contraction.j);
  const auto filled = [](double length, int unit) { return length / (std::ceil(length / unit) * unit); };
  contraction.lanes = group.lanes(statement);
  double best = 0;
  for (const int vectors : {3, 2, 4, 1}) {
    constexpr int most_rows = 12;
    // One register is left for what the statement computes on the way.
    const int spare =
        processor.vector_registers - vectors * column_operands - row_operands - (column_operands > 1 ? 2 : 1);
    const int rows = std::min(spare / vectors, vectors == 3 ? 8 : vectors == 4 ? 6 : most_rows);
    if (rows < 2) continue;
    // Each step of k loads `rows + vectors` values for `rows * vectors` operations. Fewer than a dozen of those
    // wait for each other.
    const double share = std::min(1.0, 0.7 + rows * vectors / 40.0) * filled(height, rows) *
                         filled(width, vectors * contraction.lanes) / (1 + 0.5 * (rows + vectors) / (rows * vectors));
    if (share <= 1.03 * best) continue;
    best = share;
    contraction.tile_rows = rows;
    contraction.tile_vectors = vectors;
  }
  // A panel of a stays in the first cache, and a block of b in half of the second.
  const std::int64_t element = processor.vector_bytes / contraction.lanes;
  const int rows = processor.vector_registers > 16 ? 8 : 6;  // of a usual tile
  contraction.panel_depth =
      std::clamp<std::int64_t>(processor.level1_bytes * 3 / 8 / (rows * element * row_operands) / 64 * 64, 64, 384);
  const std::int64_t tile_width = contraction.tile_vectors * contraction.lanes;
  const std::int64_t tile_bytes = tile_width * contraction.panel_depth * element * column_operands;
  const std::int64_t panel_bytes = std::max(processor.level2_bytes / 2, processor.level3_bytes / 4);
  contraction.panel_width = tile_width * std::max<std::int64_t>(1, panel_bytes / tile_bytes);

  const double tiles =
      std::ceil(std::min(width, static_cast<double>(contraction.panel_width)) / static_cast<double>(tile_width));
  contraction.prefetched_rows = std::min(4, static_cast<int>(std::ceil(contraction.tile_rows / tiles)));

  // Packing, and moving the cells, are each paid once for a whole loop, and setting out once for all three.
  const Reference& cell = group.references->at(statement)[contraction.cell_accesses[0]];
  const bool is_dense = stride_of(cell, along(contraction.j, group.statement(statement).loops.size())) == 1;
  const double depth = std::min(group.length(statement, contraction.k), static_cast<double>(contraction.panel_depth));
  return best / (1 + 8 / height + 16 / width + (is_dense ? 8 : 128) / depth + 512 / (height * width * depth));
}

/// Whether the precedence only orders the updates of one cell.
bool is_within_cell(const Group& group, const Precedence& precedence, const Contraction& contraction) {
  const Conflict& conflict = group.tile->conflicts[precedence.conflict];
  return precedence.from == precedence.to &&
         std::ranges::count(contraction.cell_accesses, conflict.source.access) > 0 &&
         std::ranges::count(contraction.cell_accesses, conflict.sink.access) > 0;
}

bool is_legal(const Group& group, int statement, const Contraction& contraction) {
  Precedences rest = group.precedences;
  for (const int counter : group.free_counters(statement)) {
    if (counter == contraction.i || counter == contraction.j || counter == contraction.k) continue;
    const isl::aff row = group.forward(statement, counter);
    if (!RowSearch(rest).add(statement, row)) return false;
    rest = tied_by(rest, {{statement, row}});
  }
  return std::ranges::all_of(rest, [&](const Precedence& each) { return is_within_cell(group, each, contraction); });
}

}  // namespace

std::vector<Contraction> contractions_in(const Group& group, int statement) {
  if (group.work(statement) < least_work) return {};
  std::vector<int> counters = group.free_counters(statement);
  std::erase_if(counters, [&](int counter) { return group.length(statement, counter) < least_contracted_length; });
  constexpr double least_share = 0.08;
  std::multimap<double, Contraction, std::greater<>> ranked;
  for (const ContractionShape& shape :
       contraction_shapes(group.statement(statement), group.references->at(statement), counters)) {
    Contraction contraction{shape};
    const double share = size_for(group, statement, contraction);
    if (share > least_share && is_plain_polytope(group.part.at(statement), {shape.i, shape.j, shape.k}))
      ranked.emplace(share, contraction);
  }
  std::vector<Contraction> contractions;
  for (const auto& [share, contraction] : ranked) contractions.push_back(contraction);
  return contractions;
}

std::optional<TileOrder> as_contraction(const Group& group) {
  if (group.part.size() != 1) return std::nullopt;
  const int statement = group.lead();
  for (const Contraction& contraction : contractions_in(group, statement)) {
    if (is_legal(group, statement, contraction)) return TileOrder{group.part, contraction};
  }
  return std::nullopt;
}

std::optional<TileOrder> as_recursive_blocks(const Group& group) {
  const int lead = group.lead();
  std::map<int, Contraction> contractions;
  TileOrder unhindered{{}, Sequence{}};
  for (const auto& [statement, instances] : group.part) {
    if (group.free_counters(statement).size() != 3) continue;
    const std::vector<Contraction> found = contractions_in(group, statement);
    if (found.empty()) continue;
    contractions.emplace(statement, found[0]);
    unhindered.part.emplace(statement, instances);
    unhindered.children.push_back({{{statement, instances}}, found[0]});
  }
  constexpr double least_depth = 12;
  if (!contractions.contains(lead) || group.length(lead, contractions.at(lead).k) < least_depth) return std::nullopt;

  RecursiveBlocks recursive_blocks;
  const Contraction& main = contractions.at(lead);
  constexpr std::array roles = {&Contraction::i, &Contraction::j, &Contraction::k};
  for (std::size_t role = 0; role < roles.size(); ++role) {
    const std::optional<ScheduleRow> row =
        row_through(group, lead, main.*roles[role], [&](int statement) -> std::vector<isl::aff> {
          if (contractions.contains(statement))
            return {group.forward(statement, contractions.at(statement).*roles[role])};
          // The other statements are best kept on the diagonal, out of the way of the contractions.
          if (role == 2) return {recursive_blocks.rows[1].at(statement), recursive_blocks.rows[0].at(statement)};
          return {};
        });
    if (!row) return std::nullopt;
    recursive_blocks.rows[role] = *row;
  }
  // Sums along both the row and the column of a cell have no common k, and halves would leave one of them in slivers.
  const auto shares_k = [&](const auto& entry) {
    return factor_of(recursive_blocks.rows[2].at(entry.first), entry.second.k) != 0;
  };
  if (!std::ranges::all_of(contractions, shares_k)) {
    if (std::optional<TileOrder> quadrants = as_quadrants(group)) return quadrants;
  }
  for (std::size_t role = 0; role < recursive_blocks.follows_k.size(); ++role) {
    const ScheduleRow& row = recursive_blocks.rows[role];
    recursive_blocks.follows_k[role] = std::ranges::any_of(group.precedences, [&](const Precedence& each) {
      return least_distance(each, row.at(each.from).neg(), row.at(each.to).neg()) != 0;
    });
  }
  // Conflicts that repeat another's pairs have no precedence of their own, so go through all.
  for (int index = 0; index < std::ssize(group.tile->conflicts); ++index) {
    const Conflict& conflict = group.tile->conflicts[index];
    const Precedence ends{conflict.source.statement, conflict.sink.statement, index, {}};
    if (conflict.is_reorderable || !contractions.contains(ends.from) || !contractions.contains(ends.to)) continue;
    if (!is_within_cell(group, ends, contractions.at(ends.from))) recursive_blocks.obstacles.push_back(index);
  }
  recursive_blocks.smallest = std::max(8, main.lanes);
  recursive_blocks.grain = std::int64_t{main.tile_vectors} * main.lanes;
  recursive_blocks.panel = main.panel_depth;

  Group box = group;
  box.is_tiled = box.is_fused = true;
  box = box.narrowed(recursive_blocks.rows[2], recursive_blocks.smallest);
  for (std::size_t role = 0; role < recursive_blocks.follows_k.size(); ++role) {
    const bool is_short = recursive_blocks.follows_k[role] && !recursive_blocks.follows_k[1 - role];
    box = box.narrowed(recursive_blocks.rows[role], is_short ? recursive_blocks.smallest : recursive_blocks.panel / 4);
  }
  return TileOrder{group.part, recursive_blocks, {std::move(unhindered), arrange(box)}};
}

}  // namespace loopcast::tiling

// Checks an order against a tile's conflicts, exactly, and apart from the search that made it.

#include <algorithm>

#include "jit/schedule/order.hpp"

namespace loopcast::tiling {
namespace {

/// Pairs of a conflict that the nodes above have not yet put in order, wrapped as [earlier -> later].
struct Open {
  int conflict = -1;
  isl::set pairs;
};
using Opens = std::vector<Open>;

class Checker {
 public:
  Checker(const Program& program, const Tile& tile) : program_(program), tile_(tile) {}

  [[nodiscard]] bool keeps(const TileOrder& order, const Opens& opens) const {
    return std::visit([&](const auto& how) { return keeps(how, order, opens); }, order.how);
  }

 private:
  [[nodiscard]] int from(const Open& open) const { return tile_.conflicts[open.conflict].source.statement; }
  [[nodiscard]] int to(const Open& open) const { return tile_.conflicts[open.conflict].sink.statement; }

  [[nodiscard]] isl::aff distance(const Open& open, const ScheduleRow& row) const {
    return difference_on(open.pairs.space(), row.at(from(open)), row.at(to(open)));
  }

  [[nodiscard]] bool never_backward(const Opens& opens, const ScheduleRow& row) const {
    return std::ranges::all_of(opens, [&](const Open& open) {
      return open.pairs.intersect(isl_call(isl_aff_neg_basic_set, distance(open, row))).is_empty();
    });
  }

  [[nodiscard]] Opens tied(const Opens& opens, const ScheduleRow& row) const {
    Opens rest;
    for (const Open& open : opens) {
      const isl::set pairs = open.pairs.intersect(isl_call(isl_aff_zero_basic_set, distance(open, row)));
      if (!pairs.is_empty()) rest.push_back({open.conflict, pairs});
    }
    return rest;
  }

  /// The pairs from one part to another. Both lie within `whole`, as all pairs do.
  [[nodiscard]] Opens between(const Opens& opens, const Part& whole, const Part& sources, const Part& sinks) const {
    Opens rest;
    for (const Open& open : opens) {
      if (!sources.contains(from(open)) || !sinks.contains(to(open))) continue;
      const isl::set& source = sources.at(from(open));
      const isl::set& sink = sinks.at(to(open));
      if (is_same(source, whole.at(from(open))) && is_same(sink, whole.at(to(open)))) {
        rest.push_back(open);
        continue;
      }
      const isl::set pairs = open.pairs.unwrap().intersect_domain(source).intersect_range(sink).wrap();
      if (!pairs.is_empty()) rest.push_back({open.conflict, pairs});
    }
    return rest;
  }

  static bool is_same(const isl::set& first, const isl::set& second) {
    return first.get() == second.get() || first.is_equal(second);
  }

  static bool is_same(const Part& first, const Part& second) {
    return std::ranges::equal(first, second, [](const auto& left, const auto& right) {
      return left.first == right.first && is_same(left.second, right.second);
    });
  }

  /// A counter that a leaf's statements have alike, signed as in the source.
  [[nodiscard]] ScheduleRow forward(const TileOrder& leaf, int counter) const {
    ScheduleRow row;
    for (const auto& [statement, instances] : leaf.part) {
      row.emplace(statement,
                  coordinate_of(instances, counter, program_.statements[statement].loops[counter].direction));
    }
    return row;
  }

  /// Whether the pairs have the same value of the counter.
  [[nodiscard]] bool stay_in_lane(const TileOrder& leaf, const Opens& opens, int counter) const {
    ScheduleRow backward = forward(leaf, counter);
    for (auto& [statement, function] : backward) function = function.neg();
    return never_backward(opens, forward(leaf, counter)) && never_backward(opens, backward);
  }

  /// What is left by the loops over the leaf's other counters, in the order of the source, unless they break a pair.
  [[nodiscard]] std::optional<Opens> inside_others(const TileOrder& leaf, Opens opens,
                                                   const std::vector<int>& own) const {
    for (int counter = 0; counter < static_cast<int>(leaf.part.begin()->second.tuple_dim()); ++counter) {
      if (std::ranges::count(own, counter) > 0) continue;
      if (!never_backward(opens, forward(leaf, counter))) return std::nullopt;
      opens = tied(opens, forward(leaf, counter));
    }
    return opens;
  }

  static bool keeps(const AsInSource& /*how*/, const TileOrder& /*order*/, const Opens& /*opens*/) { return true; }

  [[nodiscard]] bool keeps(const Line& line, const TileOrder& order, const Opens& opens) const {
    if (order.part.size() != 1) return false;
    const ScheduleRow row = {{order.part.begin()->first, line.row}};
    return line.lanes > 1 ? opens.empty() : never_backward(opens, row) && tied(opens, row).empty();
  }

  // In the next four, pairs that differ only in counters that run as in the source are in order.

  [[nodiscard]] bool keeps(const Jam& jam, const TileOrder& order, const Opens& opens) const {
    const std::optional<Opens> left = inside_others(order, opens, {jam.across, jam.along});
    return order.part.size() == 1 && left && stay_in_lane(order, *left, jam.along);
  }

  [[nodiscard]] bool keeps(const OuterVectors& outer_vectors, const TileOrder& order, const Opens& opens) const {
    std::vector<int> own = outer_vectors.along;
    own.push_back(outer_vectors.across);
    const std::optional<Opens> left = inside_others(order, opens, own);
    return order.part.size() == 1 && std::ranges::is_sorted(outer_vectors.along) && left &&
           stay_in_lane(order, *left, outer_vectors.across);
  }

  [[nodiscard]] bool keeps(const Wavefront& wavefront, const TileOrder& order, const Opens& opens) const {
    const ScheduleRow rows = forward(order, wavefront.across);
    ScheduleRow steps = forward(order, wavefront.along);
    for (auto& [statement, function] : steps) function = function.add(rows.at(statement).scale(wavefront.lag));
    const std::optional<Opens> left = inside_others(order, opens, {wavefront.across, wavefront.along});
    return left && never_backward(*left, rows) && never_backward(*left, steps) &&
           stay_in_lane(order, tied(*left, steps), wavefront.across);
  }

  [[nodiscard]] bool keeps(const Contraction& contraction, const TileOrder& order, const Opens& opens) const {
    const std::optional<Opens> left = inside_others(order, opens, {contraction.i, contraction.j, contraction.k});
    // Operands are copied before any cell changes, so only the cell's own accesses may conflict.
    const auto is_cell = [&](AccessId id) { return std::ranges::count(contraction.cell_accesses, id.access) > 0; };
    const auto is_within_cell = [&](const Open& open) {
      return is_cell(tile_.conflicts[open.conflict].source) && is_cell(tile_.conflicts[open.conflict].sink);
    };
    return order.part.size() == 1 && left && std::ranges::all_of(*left, is_within_cell) &&
           stay_in_lane(order, *left, contraction.i) && stay_in_lane(order, *left, contraction.j);
  }

  [[nodiscard]] bool keeps(const Sequence& /*how*/, const TileOrder& order, const Opens& opens) const {
    Part earlier;
    for (const TileOrder& child : order.children) {
      for (const auto& [statement, instances] : child.part) {
        if (!order.part.contains(statement)) return false;
      }
      if (!between(opens, order.part, child.part, earlier).empty()) return false;
      if (!keeps(child, between(opens, order.part, child.part, child.part))) return false;
      for (const auto& [statement, instances] : child.part) {
        const auto [known, is_new] = earlier.emplace(statement, instances);
        if (is_new) continue;
        if (!known->second.is_disjoint(instances)) return false;
        known->second = known->second.unite(instances);
      }
    }
    return is_same(earlier, order.part);
  }

  [[nodiscard]] bool keeps(const Strips& strips, const TileOrder& order, const Opens& opens) const {
    const TileOrder& child = order.children.at(0);
    return is_same(child.part, order.part) && never_backward(opens, strips.row) &&
           keeps(child, strips.step == 1 ? tied(opens, strips.row) : opens);
  }

  [[nodiscard]] bool keeps(const RecursiveBlocks& recursive_blocks, const TileOrder& order, const Opens& opens) const {
    const TileOrder& unhindered = order.children.at(0);
    const TileOrder& small = order.children.at(1);
    Opens left = between(opens, order.part, unhindered.part, unhindered.part);
    std::erase_if(left,
                  [&](const Open& open) { return std::ranges::count(recursive_blocks.obstacles, open.conflict) > 0; });
    return std::ranges::all_of(recursive_blocks.rows,
                               [&](const ScheduleRow& row) { return never_backward(opens, row); }) &&
           std::ranges::all_of(unhindered.part,
                               [&](const auto& entry) { return is_same(entry.second, order.part.at(entry.first)); }) &&
           is_same(small.part, order.part) && keeps(unhindered, left) && keeps(small, opens);
  }

  [[nodiscard]] bool keeps(const Quadrants& quadrants, const TileOrder& order, const Opens& opens) const {
    const Part& updates = order.children.at(0).part;
    std::array<Part, 3> expected;
    for (const auto& [statement, instances] : order.part) {
      const bool is_update = updates.contains(statement);
      if (is_update) expected[0].emplace(statement, instances);
      if (!is_update) expected[2].emplace(statement, instances);
      for (std::size_t r = 0; r < 2; ++r) {
        if (!quadrants.needs[r].contains(statement)) continue;
        const isl::set earlier = quadrants.needs[r].at(statement).lt_set(quadrants.rows[r].at(statement));
        if (!is_update || !instances.is_subset(earlier)) return false;
        expected[r + 1].emplace(statement, instances);
      }
    }
    // So an update's sources lie outside the box for which it runs early, and are all done.
    const auto is_needed = [&](const Open& open) {
      isl::set rest = open.pairs;
      for (std::size_t r = 0; r < 2; ++r) {
        if (!quadrants.needs[r].contains(to(open))) continue;
        const isl::aff slack =
            difference_on(rest.space(), quadrants.rows[r].at(from(open)), quadrants.needs[r].at(to(open)));
        rest = rest.intersect(isl_call(isl_aff_neg_basic_set, slack));
      }
      return !updates.contains(to(open)) || tile_.conflicts[open.conflict].commutes || rest.is_empty();
    };
    // Updates that commute must still run one after the other.
    const auto is_apart = [](const TileOrder& child) {
      return std::holds_alternative<Sequence>(child.how) &&
             std::ranges::all_of(child.children, [](const TileOrder& each) { return each.part.size() == 1; });
    };
    return std::ranges::equal(order.children, expected,
                              [](const TileOrder& child, const Part& part) { return is_same(child.part, part); }) &&
           never_backward(opens, quadrants.rows[0]) && never_backward(opens, quadrants.rows[1]) &&
           std::ranges::all_of(opens, is_needed) && is_apart(order.children[0]) && is_apart(order.children[1]) &&
           keeps(order.children[0], {}) && keeps(order.children[1], {}) &&
           keeps(order.children[2], between(tied(opens, quadrants.rows[0]), order.part, expected[2], expected[2]));
  }

  const Program& program_;
  const Tile& tile_;
};

}  // namespace

bool keeps_conflicts(const Program& program, const Tile& tile, const TileOrder& order) {
  isl::union_set all = isl::union_set::empty(tile.instances.ctx());
  for (const auto& [statement, instances] : order.part) all = all.unite(instances);
  Opens opens;
  for (int index = 0; index < std::ssize(tile.conflicts); ++index) {
    const Conflict& conflict = tile.conflicts[index];
    if (conflict.is_reorderable || conflict.pairs.is_empty()) continue;
    if (!order.part.contains(conflict.source.statement) || !order.part.contains(conflict.sink.statement)) continue;
    const isl::space parameters = order.part.begin()->second.space().params();
    opens.push_back({index, isl_call(isl_set_align_params, conflict.pairs.wrap(), parameters)});
  }
  return all.is_equal(tile.instances) && Checker(program, tile).keeps(order, opens);
}

}  // namespace loopcast::tiling

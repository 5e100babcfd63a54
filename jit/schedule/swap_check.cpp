// Checks swapped references by exact dataflow analysis, with and without the swaps.

#include <fmt/format.h>

#include <algorithm>

#include "jit/schedule/swaps.hpp"

namespace loopcast::tiling {
namespace {

/// By access, { instance -> cell }. A cell is an element of a footprint, whose number names the tuple.
using Cells = std::map<AccessId, isl::union_map>;

class SwapChecker {
 public:
  SwapChecker(const Program& program, const Tile& tile, const TileOrder& order, const References& references,
              const std::set<int>& footprints)
      : program_(program),
        tile_(tile),
        order_(order),
        references_(references),
        none_(isl::union_map::empty(tile.instances.ctx())) {
    for (const auto& [id, footprint] : tile.footprint_of) {
      if (!footprints.contains(footprint) || !order.part.contains(id.statement)) continue;
      const isl::map elements = access_of(program, id).relation.intersect_domain(order.part.at(id.statement));
      const auto in = [&](int which) {
        return isl::union_map(elements.set_range_tuple(fmt::format("_footprint{}", which)));
      };
      plain_[id] = swapped_[id] = in(footprint);
      const std::optional<Swap>& swap = swap_of(id);
      if (!swap) continue;
      isl::set away = isl_call(isl_pw_aff_non_zero_set, swap->age.mod(2));
      if (swap->only_at) away = away.intersect(*swap->only_at);
      swapped_[id] = in(footprint).subtract_domain(away).unite(in(swap->footprint).intersect_domain(away));
      if (swap->needless_at) copies_.push_back(id);
    }
  }

  [[nodiscard]] bool keeps_values() const {
    const std::optional<isl::union_map> before = sources(plain_, false);
    const std::optional<isl::union_map> after = sources(swapped_, true);
    return before && after && before->is_equal(*after);
  }

  /// Within an instance of several assignments, accesses must meet just where they did.
  [[nodiscard]] bool keeps_instances() const {
    return all_pairs([&](AccessId first, AccessId second) {
      const auto meetings = [&](const Cells& cells) { return cells.at(first).intersect(cells.at(second)).domain(); };
      return first.statement != second.statement || program_.statements[first.statement].body.size() == 1 ||
             meetings(plain_).is_equal(meetings(swapped_));
    });
  }

  [[nodiscard]] bool keeps_order() const {
    // The tile's own conflicts have been checked. They keep their places, by which an order may name them.
    Tile changed = tile_;
    for (Conflict& conflict : changed.conflicts) conflict.pairs = isl::map::empty(conflict.pairs.space());
    all_pairs([&](AccessId first, AccessId second) {
      swapped_.at(first).apply_range(swapped_.at(second).reverse()).foreach_map([&](const isl::map& pairs) {
        const isl::map before =
            runs_before(program_.statements[first.statement], program_.statements[second.statement]);
        changed.conflicts.push_back({first, second, pairs.intersect(before)});
      });
      return true;
    });
    return keeps_conflicts(program_, changed, order_);
  }

 private:
  [[nodiscard]] const std::optional<Swap>& swap_of(AccessId id) const {
    return references_.at(id.statement)[id.access].swap;
  }

  /// Whether a test holds for all pairs of accesses that are not both reads.
  template <class Test>
  bool all_pairs(const Test& test) const {  // NOLINT(modernize-use-nodiscard)
    for (const auto& first : plain_) {
      for (const auto& second : plain_) {
        const bool writes = access_of(program_, first.first).is_write || access_of(program_, second.first).is_write;
        if (writes && !test(first.first, second.first)) return false;
      }
    }
    return true;
  }

  /// { the access at an instance -> that instance }. The name of its own lets isl's answer tell accesses apart.
  [[nodiscard]] isl::union_map instance_of(AccessId id) const {
    const isl::space space = program_.statements[id.statement].domain.space();
    return space.identity_multi_aff_on_domain().as_map().set_domain_tuple(
        fmt::format("_{}_{}", id.statement, id.access));
  }

  /// { read -> the write, or the cell before the tile, whose value it gets }, where a copy only passes values on. After
  /// the tile, each cell that was written is read once more. Absent if a value passes through two copies.
  [[nodiscard]] std::optional<isl::union_map> sources(const Cells& cells, bool skips_copies) const {
    isl::union_map reads = none_;
    isl::union_map sure_writes = none_;
    isl::union_map possible_writes = none_;
    isl::union_map instances = none_;
    for (const auto& [id, touched] : cells) {
      const Access& access = access_of(program_, id);
      const isl::union_map all = instance_of(id).apply_range(touched);
      instances = instances.unite(instance_of(id));
      // A write under a condition passes the old value on.
      if (!access.is_write || access.is_conditional) reads = reads.unite(all);
      if (!access.is_write) continue;
      isl::union_map skipped = none_;
      if (skips_copies && std::ranges::count(copies_, id) > 0)
        skipped = instance_of(id).apply_range(touched.intersect_domain(isl::set(*swap_of(id)->needless_at)));
      sure_writes = sure_writes.unite(all.subtract(skipped));
      possible_writes = possible_writes.unite(skipped);
    }
    const isl::union_set written = sure_writes.range().unite(possible_writes.range()).coalesce();
    const isl::schedule times =
        isl_call(isl_schedule_sequence, source_order(program_).pullback(instances.as_union_pw_multi_aff()),
                 isl::schedule::from_domain(written));
    const isl::union_flow flow = isl::union_access_info(reads.unite(written.identity()))
                                     .set_must_source(sure_writes)
                                     .set_may_source(possible_writes)
                                     .set_schedule(times)
                                     .compute_flow();
    isl::union_map found = flow.may_dependence().reverse().unite(flow.may_no_source());
    for (const AccessId write : copies_) {
      const AccessId read{write.statement, program_.statements[write.statement].body[0].value.id};
      const isl::union_map passed_on = instance_of(write).apply_range(instance_of(read).reverse()).apply_range(found);
      found = found.unite(found.apply_range(passed_on))
                  .subtract_range(instance_of(write).domain())
                  .subtract_domain(instance_of(read).domain());
      if (!passed_on.intersect_range(instance_of(write).domain()).is_empty()) return std::nullopt;
    }
    return found;
  }

  const Program& program_;
  const Tile& tile_;
  const TileOrder& order_;
  const References& references_;
  isl::union_map none_;
  Cells plain_;
  Cells swapped_;
  std::vector<AccessId> copies_;  ///< their writes
};

}  // namespace

bool keeps_values(const Program& program, const Tile& tile, const TileOrder& order, const References& references,
                  const std::set<int>& footprints) {
  const SwapChecker checker(program, tile, order, references, footprints);
  return checker.keeps_instances() && checker.keeps_values() && checker.keeps_order();
}

}  // namespace loopcast::tiling

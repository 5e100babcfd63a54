// Checks swapped references. Dataflow analysis would do, but takes exponential time in the dimensions of a tile. So
// this checks the premises of an induction over the iterations of the copy's loop.
//
// Its claim: when an iteration starts, the value that the source has in `now[e]` lies in `next[e]` if the iteration's
// age is odd and it copies e, and otherwise in `now[e]`. The iteration writes the new value to the other of the two,
// which is where the next iteration looks. The last copy of an element runs, and leaves its value in both.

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
      : program_(program), tile_(tile), order_(order), references_(references) {
    for (const auto& [id, footprint] : tile.footprint_of) {
      if (!footprints.contains(footprint) || !order.part.contains(id.statement)) continue;
      const isl::map elements = access_of(program, id).relation.intersect_domain(order.part.at(id.statement));
      const auto in = [&](int which) {
        return isl::union_map(elements.set_range_tuple(fmt::format("_footprint{}", which)));
      };
      plain_[id] = swapped_[id] = in(footprint);
      elements_.emplace(id, isl_call(isl_map_reset_tuple_id, elements, isl_dim_out));
      const std::optional<Swap>& swap = swap_of(id);
      if (!swap) continue;
      isl::set away = isl_call(isl_pw_aff_non_zero_set, swap->age.mod(2));
      if (swap->only_at) away = away.intersect(*swap->only_at);
      swapped_[id] = in(footprint).subtract_domain(away).unite(in(swap->footprint).intersect_domain(away));
      if (swap->needless_at) copies_.push_back(id);
    }
  }

  [[nodiscard]] bool keeps_values() {
    if (copies_.size() != 1 || !find_loop()) return false;
    copied_ = touched(copies_[0], elements_.at(copies_[0]).domain());
    ages_ = ages_of(copies_[0], elements_.at(copies_[0]).domain());
    return copies_last() &&
           std::ranges::all_of(elements_, [&](const auto& entry) { return keeps_its_value(entry.first); });
  }

  /// Within an instance of several assignments, accesses must meet just where they did.
  [[nodiscard]] bool keeps_instances() const {
    return all_pairs([&](AccessId first, AccessId second) {
      const auto shared = [&](const Cells& cells) { return cells.at(first).intersect(cells.at(second)).domain(); };
      return first.statement != second.statement || program_.statements[first.statement].body.size() == 1 ||
             shared(plain_).is_equal(shared(swapped_));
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

  [[nodiscard]] const Statement& copy() const { return program_.statements[copies_[0].statement]; }
  [[nodiscard]] int now() const { return tile_.footprint_of.at(copies_[0]); }
  [[nodiscard]] bool is_inside(AccessId id) const {
    return shared_depth(copy(), program_.statements[id.statement]) > loop_;
  }

  /// The statement must only copy an element to the same place in the other footprint, again and again in some loop.
  bool find_loop() {
    const Assignment& only = copy().body[0];
    const AccessId read{copies_[0].statement, only.value.id};
    if (copy().body.size() > 1 || only.guard || only.value.op != Expr::Op::load || !elements_.contains(read) ||
        tile_.footprint_of.at(read) == now() || !elements_.at(read).is_equal(elements_.at(copies_[0])))
      return false;
    next_ = tile_.footprint_of.at(read);
    const Reference& target = references_.at(read.statement)[copies_[0].access];
    loop_ = static_cast<int>(copy().loops.size()) - 1;
    while (loop_ >= 0 && stride_of(target, along(loop_, copy().loops.size())) != 0) --loop_;
    return loop_ >= 0;
  }

  /// { instance -> iteration }, which is the counters down to the loop.
  [[nodiscard]] isl::multi_aff iteration_of(AccessId id) const {
    const isl::set& domain = program_.statements[id.statement].domain;
    return isl_call(isl_multi_aff_drop_dims, domain.space().identity_multi_aff_on_domain(), isl_dim_out, loop_ + 1,
                    domain.tuple_dim() - loop_ - 1)
        .reset_range_tuple_id();
  }

  /// { iteration -> element }
  [[nodiscard]] isl::map touched(AccessId id, const isl::set& instances) const {
    return elements_.at(id).intersect_domain(instances).apply_domain(iteration_of(id).as_map()).coalesce();
  }

  /// { iteration -> age }
  [[nodiscard]] isl::map ages_of(AccessId id, const isl::set& instances) const {
    return swap_of(id)->age.as_map().intersect_domain(instances).apply_domain(iteration_of(id).as_map());
  }

  /// { earlier instance of the first -> later one of the second } within an iteration, on one element.
  [[nodiscard]] isl::map meetings(AccessId first, AccessId second) const {
    isl::map pairs =
        elements_.at(first)
            .apply_range(elements_.at(second).reverse())
            .intersect(runs_before(program_.statements[first.statement], program_.statements[second.statement]));
    for (int d = 0; d <= loop_; ++d) pairs = isl_call(isl_map_equate, pairs, isl_dim_in, d, isl_dim_out, d);
    return pairs;
  }

  /// Ages count up from 0. An element joins only at that age, and its copy is left out only if the next one follows.
  [[nodiscard]] bool copies_last() const {
    const isl::set iterations = copied_.domain();
    if (!ages_.is_single_valued() || !iterations.is_subset(ages_.domain())) return false;
    const isl::set all_ages = ages_.range();
    if (!all_ages.is_subset(isl_call(isl_set_lower_bound_si, all_ages, isl_dim_set, 0, 0))) return false;
    const isl::multi_aff same = iterations.space().identity_multi_aff_on_domain();
    const isl::map older = all_ages.space().identity_multi_aff_on_domain().add_constant(1).as_map();
    const isl::map following = same.set_at(loop_, same.at(loop_).add_constant(copy().loops[loop_].direction))
                                   .as_map()
                                   .intersect(ages_.apply_range(older).apply_range(ages_.reverse()));
    const isl::set starts = isl_call(isl_map_fix_si, ages_, isl_dim_out, 0, 0).domain();
    const isl::map skipped = touched(copies_[0], isl::set(*swap_of(copies_[0])->needless_at));
    return isl_call(isl_map_subtract_domain, copied_, starts).is_subset(following.reverse().apply_range(copied_)) &&
           skipped.is_subset(following.apply_range(copied_));
  }

  /// Whether the access changes its footprint for just the elements that its iteration copies, by that iteration's age.
  [[nodiscard]] bool trades_places(AccessId id) const {
    const isl::map& elements = elements_.at(id);
    const isl::set wanted = elements.intersect(copied_.preimage_domain(iteration_of(id))).domain();
    const std::optional<Swap>& swap = swap_of(id);
    const bool is_now = tile_.footprint_of.at(id) == now();
    if (!swap) return is_now && wanted.is_empty();
    const isl::set marked = swap->only_at ? elements.domain().intersect(*swap->only_at) : elements.domain();
    return swap->footprint == (is_now ? next_ : now()) && marked.is_equal(wanted) &&
           (is_now || elements.domain().is_subset(wanted)) && wanted.is_subset(swap->age.domain()) &&
           ages_of(id, wanted).is_subset(ages_);
  }

  /// Only the copy writes `now`, and comes last. What is read from `next` was surely written in the same iteration.
  [[nodiscard]] bool keeps_its_value(AccessId id) const {
    if (!is_inside(id)) return !swap_of(id);
    const bool is_write = access_of(program_, id).is_write;
    const bool is_now = tile_.footprint_of.at(id) == now();
    if (!trades_places(id) || (is_now && is_write && id != copies_[0])) return false;
    if ((is_now || is_write) && !meetings(copies_[0], id).is_empty()) return false;
    if (is_now || is_write) return true;
    isl::set unwritten = elements_.at(id).domain();
    for (const auto& entry : elements_) {
      const Access& source = access_of(program_, entry.first);
      if (source.is_write && !source.is_conditional && is_inside(entry.first) &&
          tile_.footprint_of.at(entry.first) == next_)
        unwritten = unwritten.subtract(meetings(entry.first, id).range());
    }
    return unwritten.is_empty();
  }

  const Program& program_;
  const Tile& tile_;
  const TileOrder& order_;
  const References& references_;
  std::map<AccessId, isl::map> elements_;  ///< { instance -> element }, whichever array it is in
  Cells plain_;
  Cells swapped_;
  std::vector<AccessId> copies_;  ///< their writes
  int next_ = -1;
  int loop_ = -1;
  isl::map copied_;  ///< { iteration -> element }
  isl::map ages_;
};

}  // namespace

bool keeps_values(const Program& program, const Tile& tile, const TileOrder& order, const References& references,
                  const std::set<int>& footprints) {
  SwapChecker checker(program, tile, order, references, footprints);
  return checker.keeps_instances() && checker.keeps_values() && checker.keeps_order();
}

}  // namespace loopcast::tiling

#include "jit/schedule/swaps.hpp"

#include <algorithm>
#include <utility>

namespace loopcast::tiling {
namespace {

constexpr unsigned long isl_operations = 4'000'000;

void collect_leaves(const TileOrder& order, std::vector<const TileOrder*>& leaves) {
  if (order.children.empty()) leaves.push_back(&order);
  for (const TileOrder& child : order.children) collect_leaves(child, leaves);
}

/// A convex set without divisions that equals this one among the instances, if isl finds one.
std::optional<isl::basic_set> as_convex(const isl::set& set, const isl::set& instances) {
  const std::vector<isl::basic_set> parts = basic_sets_of(set.intersect(instances).coalesce().gist(instances));
  if (parts.size() != 1 || isl_basic_set_dim(parts[0].get(), isl_dim_div) > 0) return std::nullopt;
  return parts[0];
}

/// A statement `now[e] = next[e]`, and the innermost loop that repeats it on the same elements.
/// An iteration is the values of the counters down to that loop.
class Copy {
 public:
  Copy(const Program& program, const Tile& tile, const Part& part, int statement, int loop)
      : program_(program),
        tile_(tile),
        part_(part),
        statement_(program.statements[statement]),
        write_{statement, statement_.body[0].access},
        read_{statement, statement_.body[0].value.id},
        loop_(loop),
        copied_(touched(write_)) {}

  /// The accesses within the loop to the two footprints.
  [[nodiscard]] std::vector<AccessId> accesses() const {
    std::vector<AccessId> found;
    for (const auto& [id, footprint] : tile_.footprint_of) {
      if (is_inside(id) && (footprint == now() || footprint == next())) found.push_back(id);
    }
    return found;
  }

  /// False if the footprints cannot trade places, and the references are then of no use.
  bool swap(References& references) const {
    if (!has_the_last_word() || !std::ranges::all_of(accesses(), [&](AccessId id) { return suits(id); })) return false;
    const isl::map outer = isl_call(isl_map_move_dims, isl_call(isl_map_from_range, copied_.domain()), isl_dim_in, 0,
                                    isl_dim_out, 0, loop_);
    const isl::map start = direction() > 0 ? outer.lexmin() : outer.lexmax();
    // The elements must be the same in all iterations, or become fewer.
    if (!isl_call(isl_map_subtract_domain, copied_, start.wrap().flatten()).is_subset(copied_after(-1))) return false;
    const isl::pw_aff first = isl_call(isl_pw_aff_add_dims, start.as_pw_multi_aff().at(0).coalesce(), isl_dim_in, 1);
    const isl::pw_aff age =
        isl::pw_aff(copied_.space().domain().identity_multi_aff_on_domain().at(loop_)).sub(first).scale(direction());

    for (const AccessId id : accesses()) {
      Reference& reference = references.at(id.statement)[id.access];
      if (reference.swap) return false;
      const bool is_now = tile_.footprint_of.at(id) == now();
      Swap& swap = reference.swap.emplace(Swap{is_now ? next() : now(), age.pullback(iteration_of(id.statement))});
      if (!is_now) continue;
      const isl::set instances = instances_within(id, id == write_ ? copied_after(1) : copied_);
      if (id != write_ && instances.is_empty()) {
        reference.swap.reset();
        continue;
      }
      const std::optional<isl::basic_set> where = as_convex(instances, part_.at(id.statement));
      if (!where) return false;
      (id == write_ ? swap.needless_at : swap.only_at) = where;
    }
    return true;
  }

  [[nodiscard]] int now() const { return tile_.footprint_of.at(write_); }
  [[nodiscard]] int next() const { return tile_.footprint_of.at(read_); }

  [[nodiscard]] std::string title() const {
    const auto name = [&](AccessId id) { return program_.variables[access_of(program_, id).variable].name; };
    return name(write_) + " and " + name(read_);
  }

 private:
  [[nodiscard]] int direction() const { return statement_.loops[loop_].direction; }

  /// { instance -> iteration }
  [[nodiscard]] isl::multi_aff iteration_of(int statement) const {
    const isl::set& domain = program_.statements[statement].domain;
    const isl::multi_aff same = domain.space().identity_multi_aff_on_domain();
    return isl_call(isl_multi_aff_drop_dims, same, isl_dim_out, loop_ + 1, domain.tuple_dim() - loop_ - 1)
        .reset_range_tuple_id();
  }

  /// { instance of the tile -> element }, whichever array it is in.
  [[nodiscard]] isl::map elements_of(AccessId id) const {
    return isl_call(isl_map_reset_tuple_id, access_of(program_, id).relation.intersect_domain(part_.at(id.statement)),
                    isl_dim_out);
  }

  /// { iteration -> element }
  [[nodiscard]] isl::map touched(AccessId id) const {
    return elements_of(id).apply_domain(iteration_of(id.statement).as_map()).coalesce();
  }

  /// { iteration -> an element that is copied so many iterations later }
  [[nodiscard]] isl::map copied_after(int iterations) const {
    const isl::multi_aff same = copied_.space().domain().identity_multi_aff_on_domain();
    return copied_.preimage_domain(same.set_at(loop_, same.at(loop_).add_constant(iterations * direction())));
  }

  /// The instances at which an access touches an element that `elements` gives for their iteration.
  [[nodiscard]] isl::set instances_within(AccessId id, const isl::map& elements) const {
    return elements_of(id).intersect(elements.preimage_domain(iteration_of(id.statement))).domain();
  }

  [[nodiscard]] isl::map within_an_iteration(const Conflict& conflict) const {
    isl::map pairs = conflict.pairs.intersect_domain(part_.at(conflict.source.statement))
                         .intersect_range(part_.at(conflict.sink.statement));
    for (int d = 0; d <= loop_; ++d) pairs = isl_call(isl_map_equate, pairs, isl_dim_in, d, isl_dim_out, d);
    return pairs;
  }

  [[nodiscard]] bool is_inside(AccessId id) const {
    return part_.contains(id.statement) && shared_depth(statement_, program_.statements[id.statement]) > loop_;
  }

  /// Nothing in its iteration follows the copy. After the loop, only what waits for the copy uses the footprints.
  [[nodiscard]] bool has_the_last_word() const {
    const std::vector<AccessId> own = accesses();
    return std::ranges::all_of(tile_.conflicts, [&](const Conflict& conflict) {
      if (std::ranges::count(own, conflict.source) == 0) return true;
      if (!is_inside(conflict.sink)) return conflict.source == write_ && !access_of(program_, conflict.sink).is_write;
      return conflict.source.statement != write_.statement || within_an_iteration(conflict).is_empty();
    });
  }

  /// Only the copy writes `now`. What is written to `next` is copied, and what is read there is of the same iteration.
  [[nodiscard]] bool suits(AccessId id) const {
    const Access& access = access_of(program_, id);
    isl::set instances = elements_of(id).domain();
    if (!part_.at(id.statement).is_subset(instances)) return false;
    if (tile_.footprint_of.at(id) == now()) return !access.is_write || id == write_;
    if (access.is_write) return touched(id).is_subset(copied_);
    for (const Conflict& conflict : tile_.conflicts) {
      if (conflict.sink == id && is_inside(conflict.source) && !access_of(program_, conflict.source).is_conditional)
        instances = instances.subtract(within_an_iteration(conflict).range());
    }
    return instances.is_empty();
  }

  const Program& program_;
  const Tile& tile_;
  const Part& part_;
  const Statement& statement_;
  AccessId write_;
  AccessId read_;
  int loop_;
  isl::map copied_;  ///< { iteration -> element }
};

/// If the statement copies elements to the same place in another footprint, the innermost loop that repeats that.
std::optional<int> loop_of_copy(const Statement& statement, const std::vector<Reference>& references) {
  const Assignment& only = statement.body[0];
  if (statement.body.size() > 1 || only.guard || only.access < 0 || only.value.op != Expr::Op::load)
    return std::nullopt;
  const Reference& target = references[only.access];
  Reference source = references[only.value.id];
  if (std::min(source.footprint, target.footprint) < 0 ||
      std::exchange(source.footprint, target.footprint) == target.footprint || !is_same_element(source, target)) {
    return std::nullopt;
  }
  for (auto loop = static_cast<int>(statement.loops.size()) - 1; loop >= 0; --loop) {
    if (stride_of(target, along(loop, statement.loops.size())) == 0) return loop;
  }
  return std::nullopt;
}

}  // namespace

std::string swap_copies(const Program& program, const Tile& tile, const TileOrder& order, References& references) {
  std::vector<const TileOrder*> leaves;
  collect_leaves(order, leaves);
  // The other leaves keep elements in registers and panels.
  const auto is_direct = [&](AccessId id) {
    return std::ranges::all_of(leaves, [&](const TileOrder* leaf) {
      return !leaf->part.contains(id.statement) || std::holds_alternative<Line>(leaf->how) ||
             std::holds_alternative<Jam>(leaf->how) || std::holds_alternative<AsInSource>(leaf->how);
    });
  };
  std::string titles;
  for (const TileOrder* leaf : leaves) {
    // In a short line, the ends would cost more than the copy.
    const auto* line = std::get_if<Line>(&leaf->how);
    if (line == nullptr || !line->aligns_stores) continue;
    const int statement = leaf->part.begin()->first;
    const std::optional<int> loop = loop_of_copy(program.statements[statement], references.at(statement));
    if (!loop) continue;
    const IslBudget budget(tile.instances.ctx(), isl_operations);
    try {
      const Copy copy(program, tile, order.part, statement, *loop);
      References swapped = references;
      if (!std::ranges::all_of(copy.accesses(), is_direct) || !copy.swap(swapped) ||
          !keeps_values(program, tile, order, swapped, {copy.now(), copy.next()}))
        continue;
      references = std::move(swapped);
      titles += ", swapping " + copy.title();
    } catch (const isl::exception&) {
      continue;  // the budget is spent, and the copy stays
    }
  }
  return titles;
}

}  // namespace loopcast::tiling

#include "mapper/comm/footprints.hpp"

#include <algorithm>

#include "mapper/dependences/components.hpp"

namespace loopcast {
namespace {

/// Whether two accesses are a fixed distance apart, like the points of a stencil. A subscript that is not affine
/// is usually a parity, and does not part them.
bool are_neighbours(const Subscripts& first, const Subscripts& second) {
  constexpr std::int64_t farthest = 16;
  return std::ranges::equal(first, second, [](const auto& a, const auto& b) {
    if (!a || !b) return !a && !b;
    return a->linear == b->linear && a->sizes == b->sizes && std::abs(a->constant - b->constant) <= farthest;
  });
}

class FootprintFinder {
 public:
  FootprintFinder(const Plan& plan, const Stage& stage, const TileInstances& tile, std::vector<BoxFormula>& formulas)
      : plan_(plan),
        program_(plan.program()),
        subscripts_(plan.analysis->subscripts),
        stage_(stage),
        tile_(tile),
        formulas_(formulas),
        polytopes_(to_polytopes(tile.instances, plan.parameters)) {}

  std::vector<Footprint> find() {
    std::vector<Footprint> found;
    for (const std::vector<AccessId>& group : groups(!plan_.analysis->conflicts)) {
      Footprint made = footprint(group, false);
      const auto twin = std::ranges::find_if(found, [&](const Footprint& other) { return are_one_read(other, made); });
      if (twin == found.end()) {
        found.push_back(std::move(made));
      } else {
        twin->accesses.insert(twin->accesses.end(), group.begin(), group.end());
        std::ranges::sort(twin->accesses);
      }
    }
    for (const auto& entry : tile_.far_reads) found.push_back(footprint({entry.first}, true));
    return found;
  }

 private:
  /// Whether both only read the same elements, which should then travel once.
  [[nodiscard]] bool are_one_read(const Footprint& first, const Footprint& second) const {
    return plan_.grid_dims() > 0 && first.variable == second.variable && first.written < 0 && second.written < 0 &&
           first.ties == second.ties && formulas_[first.box].parts == formulas_[second.box].parts;
  }

  /// The accumulation that crosses ranks and that this access belongs to, or -1.
  [[nodiscard]] int reduction_of(AccessId access) const {
    const auto found =
        std::ranges::find_if(stage_.reductions, [&](int a) { return belongs_to(access, program_.accumulations[a]); });
    return found == stage_.reductions.end() ? -1 : *found;
  }

  /// Whether two accesses of one instance, not both reads, can touch one element.
  [[nodiscard]] bool meet_in_an_instance(AccessId first, AccessId second) const {
    const Access& a = access_of(program_, first);
    const Access& b = access_of(program_, second);
    if (first.statement != second.statement || (!a.is_write && !b.is_write)) return false;
    // An only assignment reads before it writes, so its reads are served as well by a copy.
    return program_.statements[first.statement].body.size() > 1 &&
           !a.relation.intersect(b.relation).intersect_domain(tile_.instances.at(first.statement)).is_empty();
  }

  /// Accesses share a footprint if they conflict, or if their footprints would be much the same.
  [[nodiscard]] std::vector<std::vector<AccessId>> groups(bool all_conflict) const {
    std::vector<AccessId> ids;
    for (const auto& entry : tile_.instances)
      std::ranges::copy(accesses_of(program_, entry.first), std::back_inserter(ids));
    const auto place = [&](AccessId id) { return static_cast<int>(std::ranges::lower_bound(ids, id) - ids.begin()); };
    Partition partition(static_cast<int>(ids.size()));
    for (const Conflict& conflict : tile_.conflicts) partition.join(place(conflict.source), place(conflict.sink));
    for (const AccessId first : ids) {
      for (const AccessId second : ids) {
        if (second <= first || access_of(program_, first).variable != access_of(program_, second).variable) continue;
        if (reduction_of(first) != reduction_of(second)) continue;
        const bool alike = have_one_place(first.statement, second.statement) &&
                           are_neighbours(subscripts_[first], subscripts_[second]);
        if (all_conflict || alike || follow_the_same_rows(first, second) || meet_in_an_instance(first, second))
          partition.join(place(first), place(second));
      }
    }
    std::map<int, std::vector<AccessId>> by_root;
    for (const AccessId id : ids) by_root[partition.find(place(id))].push_back(id);
    std::vector<std::vector<AccessId>> found;
    for (auto& entry : by_root) found.push_back(std::move(entry.second));
    return found;
  }

  [[nodiscard]] bool have_one_place(int first, int second) const {
    const auto same_loops = [&] {
      const Statement& a = program_.statements[first];
      return shared_depth(a, program_.statements[second]) == std::ssize(a.loops) || stage_.deep_ghosts() != nullptr;
    };
    return first == second || (same_loops() && std::ranges::all_of(plan_.mapping.allocation, [&](const Row& row) {
                                 return row.statements[first] == row.statements[second];
                               }));
  }

  /// The box around all that these accesses touch. Those that differ in constants alone share one projection.
  int box_of(const Footprint& footprint, const std::vector<AccessId>& accesses, int rank) {
    BoxFormula formula{rank};
    std::map<std::pair<int, std::vector<Affine>>, Box> shifts;
    for (const AccessId id : accesses) {
      const Subscripts& subscripts = subscripts_[id];
      if (std::ranges::any_of(subscripts, std::logical_not{}) || tile_.far_reads.contains(id)) {
        const isl::set elements = tile_.served(footprint, id).apply(access_of(program_, id).relation);
        std::ranges::move(parts_of(elements, plan_.parameters), std::back_inserter(formula.parts));
        continue;
      }
      std::vector<Affine> shape;
      for (const std::optional<Affine>& subscript : subscripts)
        shape.push_back({subscript->linear, subscript->sizes, 0});
      Box& shift = shifts.try_emplace({id.statement, shape}, Box(rank, {unbounded, -unbounded})).first->second;
      for (int d = 0; d < rank; ++d)
        shift[d] = {std::min(shift[d].lo, subscripts[d]->constant), std::max(shift[d].hi, subscripts[d]->constant)};
    }
    for (const auto& [key, shift] : shifts) {
      for (const Polytope& polytope : polytopes_[key.first]) {
        BoxFormula::Part part{polytope.conditions()};
        for (int d = 0; d < rank; ++d)
          part.sides.push_back(widened(polytope.range(key.second[d]), shift[d].lo, shift[d].hi));
        formula.parts.push_back(part);
      }
    }
    return add_formula(formulas_, formula);
  }

  /// The subscript minus a row, if that is the same for all instances.
  [[nodiscard]] std::optional<Affine> offset_from(const Row& row, AccessId id, int dimension) const {
    const std::optional<Affine>& subscript = subscripts_[id][dimension];
    if (!subscript) return std::nullopt;
    const Affine difference = add_multiple(*subscript, -1, row.statements[id.statement]);
    return is_zero(difference.linear) ? std::optional(Affine{{}, difference.sizes, difference.constant}) : std::nullopt;
  }

  /// On a diagonal several grid dimensions fit. The one that places this dimension of the array is best.
  [[nodiscard]] std::optional<Footprint::Tie> tie_of(const std::vector<AccessId>& accesses, int dimension) const {
    std::optional<Footprint::Tie> tie;
    for (int g = 0; g < plan_.grid_dims(); ++g) {
      const Row& row = plan_.mapping.allocation[g];
      const std::optional<Affine> first = offset_from(row, accesses[0], dimension);
      if (!first ||
          !std::ranges::all_of(accesses, [&](AccessId id) { return offset_from(row, id, dimension) == first; }))
        continue;
      if (!tie || row.arrays[access_of(program_, accesses[0]).variable].linear[dimension] != 0) tie = {g, *first};
    }
    return tie;
  }

  /// Whether each subscript of two accesses follows the same allocation row, or the same row of the steps.
  [[nodiscard]] bool follow_the_same_rows(AccessId first, AccessId second) const {
    for (int d = 0; d < std::ssize(subscripts_[first]); ++d) {
      const std::optional<Footprint::Tie> tie = tie_of({first}, d);
      const auto fits_both = [&](const Row& row) {
        return offset_from(row, first, d) && offset_from(row, first, d) == offset_from(row, second, d);
      };
      if (tie != tie_of({second}, d) || (!tie && std::ranges::none_of(stage_.rows, fits_both))) return false;
    }
    return true;
  }

  Footprint footprint(const std::vector<AccessId>& accesses, bool is_far) {
    Footprint made{.variable = access_of(program_, accesses[0]).variable, .accesses = accesses, .is_far = is_far};
    const int rank = program_.variables[made.variable].rank;
    std::vector<AccessId> writes;
    std::ranges::copy_if(accesses, std::back_inserter(writes),
                         [&](AccessId id) { return access_of(program_, id).is_write; });
    made.box = box_of(made, accesses, rank);
    if (!writes.empty()) made.written = writes.size() == accesses.size() ? made.box : box_of(made, writes, rank);
    for (int d = 0; d < rank; ++d) made.ties.push_back(plan_.grid.block > 0 ? tie_of(accesses, d) : std::nullopt);
    made.is_repeated = !writes.empty() && stage_.repeats(writes[0].statement);
    if (const int a = reduction_of(accesses[0]); a >= 0) made.reduction = program_.accumulations[a].operation;
    return made;
  }

  const Plan& plan_;
  const Program& program_;
  const SubscriptTable& subscripts_;
  const Stage& stage_;
  const TileInstances& tile_;
  std::vector<BoxFormula>& formulas_;
  Polytopes polytopes_;
};

}  // namespace

std::vector<Footprint> find_footprints(const Plan& plan, const Stage& stage, const TileInstances& tile,
                                       std::vector<BoxFormula>& formulas) {
  return FootprintFinder(plan, stage, tile, formulas).find();
}

Polytopes to_polytopes(const std::map<int, isl::set>& instances, const std::vector<std::string>& parameters) {
  Polytopes parts;
  for (const auto& [s, set] : instances) {
    for (const isl::basic_set& part : basic_sets_of(set)) parts[s].emplace_back(part, parameters);
  }
  return parts;
}

Bounds widened(Bounds bounds, std::int64_t below, std::int64_t above) {
  for (Linear& bound : bounds.lower) bound.constant += below * bound.divisor;
  for (Linear& bound : bounds.upper) bound.constant += above * bound.divisor;
  return bounds;
}

int add_formula(std::vector<BoxFormula>& formulas, BoxFormula formula) {
  std::ranges::sort(formula.parts);
  formula.parts.erase(std::ranges::unique(formula.parts).begin(), formula.parts.end());
  formulas.push_back(std::move(formula));
  return static_cast<int>(formulas.size()) - 1;
}

}  // namespace loopcast

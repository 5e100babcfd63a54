#include "jit/schedule/components.hpp"

#include <algorithm>
#include <set>

#include "jit/schedule/group.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::tiling {
namespace {

/// The strips at a boundary have less of the work than this. Their footprints may be buffers with only some components.
constexpr double least_share = 1.0 / 16;
/// Accesses of one row up to so many cells apart share their loads.
constexpr std::int64_t most_cells_apart = 3;

Direction innermost(const Statement& statement) {
  return along(static_cast<int>(statement.loops.size()) - 1, statement.loops.size());
}

/// The accesses of the same kind in the same row as this one, with their offsets from it.
std::map<int, std::int64_t> neighbours_of(const Statement& statement, const std::vector<Reference>& references,
                                          int access) {
  std::map<int, std::int64_t> found;
  for (int other = 0; other < std::ssize(references); ++other) {
    const std::optional<Direction> offset = offset_between(references[other], references[access]);
    if (offset && std::all_of(offset->begin(), offset->end() - 1, std::logical_not{})) found[other] = offset->back();
  }
  std::erase_if(found, [&](const auto& entry) {
    return statement.accesses[entry.first].is_write != statement.accesses[access].is_write;
  });
  return found;
}

/// Stores wait until the end of the statement, so all its accesses to their footprint must be to the same cell. A read
/// must not follow a write of its own element.
bool can_defer_writes(const Statement& statement, const std::vector<Reference>& references, int leader,
                      std::int64_t stride) {
  std::set<std::int64_t> written;
  bool is_possible = true;
  const auto offset_of = [&](int access) {
    const std::optional<Direction> offset = offset_between(references[access], references[leader]);
    is_possible = is_possible && offset && std::all_of(offset->begin(), offset->end() - 1, std::logical_not{}) &&
                  std::abs(offset->back()) < stride;
    return is_possible ? offset->back() : 0;
  };
  const auto is_ours = [&](int access) {
    return access >= 0 && references[access].footprint == references[leader].footprint;
  };
  const auto check_read = [&](const Expr& node) {
    if (node.op == Expr::Op::load && is_ours(node.id) && written.contains(offset_of(node.id))) is_possible = false;
  };
  for (const Assignment& assignment : statement.body) {
    if (assignment.guard) for_each_node(*assignment.guard, check_read);
    for_each_node(assignment.value, check_read);
    if (is_ours(assignment.access) && !written.insert(offset_of(assignment.access)).second) is_possible = false;
  }
  return is_possible;
}

void interleave(const Statement& statement, std::vector<Reference>& references, int access) {
  const std::int64_t stride = stride_of(references[access], innermost(statement)).value_or(0);
  if (references[access].interleaving || references[access].footprint < 0 || stride < 2 || stride > max_components)
    return;
  std::map<int, std::int64_t> members = neighbours_of(statement, references, access);
  const bool is_write = statement.accesses[access].is_write;
  std::erase_if(members, [&](const auto& entry) {
    const Reference& member = references[entry.first];
    return member.interleaving || std::abs(entry.second) >= most_cells_apart * stride ||
           (is_write ? !statement.domain.is_subset(statement.accesses[entry.first].relation.domain())
                     : !member.is_certain);
  });
  if (members.size() < 2) return;
  const auto [first, last] = std::ranges::minmax_element(members, {}, [](const auto& entry) { return entry.second; });
  const auto writes_it = [&](int other) {
    return statement.accesses[other].is_write && references[other].footprint == references[access].footprint;
  };
  int writes = 0;
  for (int other = 0; other < std::ssize(references); ++other) writes += writes_it(other) ? 1 : 0;
  // Loads of whole vectors would wait for a lone strided store of the iteration before.
  if (writes == 1 || (is_write && (writes != std::ssize(members) || last->second - first->second >= stride)) ||
      (writes > 0 && !can_defer_writes(statement, references, first->first, stride)))
    return;
  for (const auto& [member, offset] : members)
    references[member].interleaving = {first->first, offset - first->second, last->second - first->second};
}

}  // namespace

RowLengths join_components(const Program& program, const Tile& tile, References& references) {
  RowLengths lengths;
  const double all = typical_work(tile);
  for (const auto& [number, instances] : part_of(tile)) {
    const Statement& statement = program.statements[number];
    if (statement.loops.empty() || typical_work(tile, instances) < least_share * all) continue;
    for (std::size_t access = 0; const Reference& reference : references.at(number)) {
      const int components = program.variables[statement.accesses[access++].variable].components;
      const std::vector<isl::pw_aff>& subscripts = reference.subscripts;
      if (components > 0 && reference.footprint >= 0 && subscripts.size() > 1 &&
          slope_of(subscripts.back(), innermost(statement)) == 0 &&
          slope_of(subscripts.rbegin()[1], innermost(statement)) == 1)
        lengths[reference.footprint] = components;
    }
  }
  for (auto& [number, own] : references) {
    for (Reference& reference : own) {
      if (!lengths.contains(reference.footprint)) continue;
      const isl::pw_aff component = reference.subscripts.back();
      reference.subscripts.pop_back();
      reference.subscripts.back() = reference.subscripts.back().scale(lengths.at(reference.footprint)).add(component);
    }
  }
  return lengths;
}

void find_interleavings(const Program& program, References& references) {
  for (auto& [number, own] : references) {
    const Statement& statement = program.statements[number];
    for (int access = 0; access < std::ssize(own) && !statement.loops.empty(); ++access)
      interleave(statement, own, access);
  }
}

}  // namespace loopcast::tiling

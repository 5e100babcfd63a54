#include "jit/schedule/stage_tile.hpp"

#include <algorithm>
#include <utility>

#include "mapper/ir/naming.hpp"

namespace loopcast {
namespace {

/// A statement of the kernel's program.
struct Copy {
  int original = -1;
  std::optional<isl::set> instances{};  ///< absent if the tile has none
  std::set<int> far_accesses{};
};

std::vector<Copy> copies_of(const Program& program, const TileInstances& stage) {
  std::vector<Copy> copies;
  for (int s = 0; s < std::ssize(program.statements); ++s) {
    copies.push_back({s, stage.instances.contains(s) ? std::optional(stage.instances.at(s)) : std::nullopt});
  }
  for (const auto& [id, parts] : stage.far_reads) {
    for (std::size_t k = copies.size(); k-- > 0;) {
      if (copies[k].original != id.statement) continue;
      Copy far{id.statement, copies[k].instances->intersect(parts.far), copies[k].far_accesses};
      far.far_accesses.insert(id.access);
      copies[k].instances = copies[k].instances->intersect(parts.near);
      copies.insert(copies.begin() + static_cast<std::ptrdiff_t>(k), far);
    }
  }
  std::erase_if(copies, [&](const Copy& copy) {
    return !stage.far_reads.empty() && copy.instances && copy.instances->is_empty();
  });
  return copies;
}

Program with_copies(const Program& original, const std::vector<Copy>& copies) {
  Program program = original;
  program.statements.clear();
  program.accumulations.clear();
  for (const Copy& copy : copies) {
    for (Accumulation accumulation : original.accumulations) {
      if (std::exchange(accumulation.statement, program.statements.size()) == copy.original)
        program.accumulations.push_back(accumulation);
    }
    program.statements.push_back(original.statements[copy.original]);
  }
  name_tuples(program);
  return program;
}

std::vector<Conflict> conflicts_between(const Program& program, const TileInstances& stage,
                                        const std::vector<Copy>& copies) {
  if (stage.far_reads.empty()) return stage.conflicts;
  std::vector<Conflict> conflicts;
  for (const Conflict& conflict : stage.conflicts) {
    for (int from = 0; from < std::ssize(copies); ++from) {
      for (int to = 0; to < std::ssize(copies) && copies[from].original == conflict.source.statement; ++to) {
        if (copies[to].original != conflict.sink.statement) continue;
        const isl::map pairs =
            conflict.pairs.intersect_domain(*copies[from].instances).intersect_range(*copies[to].instances);
        if (pairs.is_empty()) continue;
        conflicts.push_back(
            {{from, conflict.source.access},
             {to, conflict.sink.access},
             pairs.set_domain_tuple(program.statements[from].name).set_range_tuple(program.statements[to].name),
             conflict.is_reorderable,
             conflict.commutes});
      }
    }
  }
  return conflicts;
}

}  // namespace

StageTile tile_of(const Plan& plan, int index, const Vector& typical) {
  const TileInstances& stage = plan.tiles[index];
  const std::vector<Footprint>& footprints = plan.lowered.stages[index].footprints;
  const std::vector<Copy> copies = copies_of(plan.program(), stage);
  const Program program = with_copies(plan.program(), copies);
  Tile tile{plan.parameters, typical, isl::union_set::empty(program.context.ctx()),
            plan.fixed_order ? *plan.fixed_order : source_order(program), plan.fixed_order.has_value()};
  tile.conflicts = conflicts_between(program, stage, copies);
  for (int s = 0; s < std::ssize(copies); ++s) {
    if (!copies[s].instances) continue;
    tile.instances = tile.instances.unite(
        isl_call(isl_set_set_tuple_name, *copies[s].instances, program.statements[s].name.c_str()));
    for (int w = 0; w < std::ssize(footprints); ++w) {
      for (const AccessId id : footprints[w].accesses) {
        if (id.statement == copies[s].original && footprints[w].is_far == copies[s].far_accesses.contains(id.access))
          tile.footprint_of[{s, id.access}] = w;
      }
    }
  }
  return {program, tile};
}

}  // namespace loopcast

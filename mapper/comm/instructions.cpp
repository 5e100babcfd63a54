#include "mapper/comm/instructions.hpp"

#include <algorithm>

#include "mapper/allocation/allocation.hpp"
#include "mapper/ilp/paper.hpp"
#include "mapper/schedule/step_rows.hpp"

namespace loopcast {
namespace {

/// Functions of the counters that tell an access's element. A subscript that is not affine gives each of its counters.
Matrix element_functions(const Analysis& analysis, AccessId id) {
  const std::size_t depth = analysis.program.statements[id.statement].loops.size();
  Matrix functions;
  for (int place = 0; const std::optional<Affine>& subscript : analysis.subscripts[id]) {
    const auto add_counters = [&](const isl::set&, const isl::multi_aff& piece) {
      for (unsigned d = 0; d < depth; ++d) {
        if (isl_aff_involves_dims(piece.at(place).get(), isl_dim_in, d, 1) == isl_bool_true)
          functions.push_back(unit_vector(depth, d));
      }
    };
    if (subscript) {
      functions.push_back(subscript->linear);
    } else {
      access_of(analysis.program, id).relation.as_pw_multi_aff().foreach_piece(add_counters);
    }
    ++place;
  }
  return functions;
}

/// The rows that stand still within a step. Not so the time of deep ghosts, nor a loop over rounds of blocks.
Matrix time_functions(const Schedule& schedule, const Stage& stage, int statement) {
  std::vector<Row> rows = stage.rows;
  if (stage.deep_ghosts() != nullptr) rows.pop_back();
  for (const Row& allocation : schedule.mapping.allocation) {
    std::erase_if(rows, [&](const Row& row) { return row == scaled(allocation, 1) || row == scaled(allocation, -1); });
  }
  return linear_parts(rows, statement);
}

/// Whether the access drifts from its home only with counters that no subscript has, as in blocks skewed in time.
bool drifts_with_time(const Analysis& analysis, const Row& row, AccessId id) {
  const std::optional<Affine> distance = misalignment(analysis, row, id);
  return distance && std::ranges::all_of(accesses_of(analysis.program, id.statement), [&](AccessId other) {
           return std::ranges::all_of(analysis.subscripts[other], [&](const std::optional<Affine>& subscript) {
             const auto are_apart = [](std::int64_t first, std::int64_t second) { return first == 0 || second == 0; };
             return !subscript || std::ranges::equal(subscript->linear, distance->linear, are_apart);
           });
         });
}

/// False if the tile writes every element of the footprint before it reads it, and keeps the results to itself.
bool needs_values(const Program& program, const TileInstances& tile, const Footprint& footprint) {
  return !footprint.is_repeated || std::ranges::any_of(footprint.accesses, [&](AccessId id) {
    const Access& access = access_of(program, id);
    return !access.is_write &&
           sees_old_values(
               program, tile.conflicts, id,
               access.relation.domain().intersect(tile.instances.at(id.statement)).intersect_params(program.context));
  });
}

}  // namespace

GridDims sharing_dims(const Schedule& schedule, const Stage& stage, AccessId access) {
  if (schedule.papers_order && !schedule.papers_order->broadcasts.contains(access)) return 0;
  const Matrix element = element_functions(*schedule.analysis, access);
  const Matrix time = time_functions(schedule, stage, access.statement);
  GridDims dims = 0;
  for (int g = 0; g < schedule.grid_dims(); ++g) {
    const Row& row = schedule.mapping.allocation[g];
    // A layer and the loop within it share a subscript, as digits do, so no two layers share an element.
    const auto has_layer = [&](const Vector& function) {
      return dot(function, row.statements[access.statement].linear) != 0;
    };
    if (schedule.is_layered && g == 0 && std::ranges::any_of(element, has_layer)) continue;
    if (is_shared_along(row.statements[access.statement], element, time) &&
        (schedule.papers_order || !drifts_with_time(*schedule.analysis, row, access)))
      dims |= 1U << g;
  }
  return dims;
}

std::vector<Instruction> instructions_for(const Schedule& schedule, const Stage& stage, const TileInstances& tile,
                                          const std::vector<Footprint>& footprints) {
  const Program& program = schedule.program();
  std::vector<Instruction> instructions{{Opcode::kernel}};
  for (int w = 0; w < std::ssize(footprints); ++w) {
    const Footprint& footprint = footprints[w];
    // One instruction serves all footprints, so that what goes to one partner can share a message.
    const auto add = [&](Opcode opcode) {
      const auto known = std::ranges::find(instructions, opcode, &Instruction::opcode);
      (known == instructions.end() ? instructions.emplace_back(Instruction{opcode}) : *known).footprints.push_back(w);
    };
    const bool is_reduced = footprint.reduction != Reduction::none;
    add(is_reduced ? Opcode::clear : Opcode::copy);
    if (footprint.written >= 0) add(Opcode::copy_back);
    if (schedule.grid_dims() == 0) continue;
    if (footprint.written >= 0 && !footprint.is_repeated) {
      add(Opcode::send_back);
      add(Opcode::receive_back);
    }
    GridDims along = 0;
    for (const AccessId id : footprint.accesses) {
      if (access_of(program, id).is_write == is_reduced) along |= sharing_dims(schedule, stage, id);
    }
    if (is_reduced) {
      instructions.push_back({Opcode::reduce, {w}, along});
    } else if (needs_values(program, tile, footprint)) {
      add(Opcode::send);
      add(Opcode::receive);
      if (along != 0) instructions.push_back({Opcode::broadcast, {w}, along});
    }
  }
  std::ranges::stable_sort(instructions, {}, &Instruction::opcode);
  return instructions;
}

}  // namespace loopcast

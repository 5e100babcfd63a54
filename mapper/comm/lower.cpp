#include "mapper/comm/lower.hpp"

#include <algorithm>

#include "mapper/comm/far_reads.hpp"
#include "mapper/comm/footprints.hpp"
#include "mapper/comm/instructions.hpp"
#include "mapper/comm/kept.hpp"

namespace loopcast {
namespace {

std::vector<std::string> parameters_of(const Schedule& schedule) {
  std::vector<std::string> names = schedule.program().sizes;
  int depth = 0;
  for (const Stage& stage : schedule.stages) depth = std::max(depth, stage.depth());
  for (int coordinate = 0; coordinate < depth; ++coordinate) names.push_back(step_name(coordinate));
  for (int g = 0; g < schedule.grid_dims(); ++g) {
    names.push_back("_lo" + std::to_string(g));
    names.push_back("_hi" + std::to_string(g));
  }
  return names;
}

TileInstances tile_of(const Plan& plan, const Stage& stage) {
  TileInstances tile;
  for (const auto& entry : stage.instances)
    tile.instances.emplace(entry.first, block_of(plan, stage, entry.first, true));
  if (!plan.analysis->conflicts) return tile;
  for (Conflict conflict : *plan.analysis->conflicts) {
    const auto source = tile.instances.find(conflict.source.statement);
    const auto sink = tile.instances.find(conflict.sink.statement);
    if (source == tile.instances.end() || sink == tile.instances.end()) continue;
    conflict.pairs = isl_call(isl_map_align_params, conflict.pairs, source->second.space().params())
                         .intersect_domain(source->second)
                         .intersect_range(sink->second);
    if (plan.grid_dims() == 0 || !conflict.pairs.is_empty()) tile.conflicts.push_back(conflict);
  }
  tile.far_reads = find_far_reads(plan, stage, tile);
  return tile;
}

/// The virtual processors that have work in a step.
BoxFormula reach_of(const Plan& plan, const Stage& stage) {
  BoxFormula reach{plan.grid_dims()};
  for (const auto& [s, parts] : to_polytopes(stage.instances, plan.parameters)) {
    for (const Polytope& polytope : parts) {
      BoxFormula::Part part{polytope.conditions()};
      // With deep ghosts, a block may be the home of what an instance just outside it writes.
      for (int g = 0; g < plan.grid_dims(); ++g) {
        part.sides.push_back(widened(polytope.range(plan.mapping.allocation[g].statements[s]), -stage.ghost_depth(g),
                                     stage.ghost_depth(g)));
      }
      reach.parts.push_back(part);
    }
  }
  return reach;
}

LoweredStage lower(const Plan& plan, const Stage& stage, const TileInstances& tile, std::vector<BoxFormula>& formulas) {
  LoweredStage made{.depth = stage.depth(), .flow = std::vector<int>(plan.grid_dims())};
  if (const Pipeline* pipeline = stage.pipeline()) {
    made.kind = LoweredStage::Kind::pipeline;
    made.flow = pipeline->flow;
    made.delay = pipeline->delay;
  } else if (stage.deep_ghosts() != nullptr) {
    made.kind = LoweredStage::Kind::deep_ghosts;
    made.ghost_depth = stage.ghost_depth(0);
  }
  made.reach = add_formula(formulas, reach_of(plan, stage));
  made.footprints = find_footprints(plan, stage, tile, formulas);
  made.instructions = instructions_for(plan, stage, tile, made.footprints);
  return made;
}

/// Adds the values of a step coordinate at which some stage below the node has work.
void add_range(const Plan& plan, const StepNode& node, int coordinate, BoxFormula& range) {
  for (const StepNode& inner : node.body) add_range(plan, inner, coordinate, range);
  if (node.stage < 0) return;
  for (const auto& entry : to_polytopes(plan.stages[node.stage].instances, plan.parameters)) {
    for (const Polytope& polytope : entry.second) {
      range.parts.push_back(polytope.range_of_parameter(plan.lowered.step_position(coordinate)));
      const Bounds& bounds = range.parts.back().sides[0];
      if (bounds.lower.empty() || bounds.upper.empty()) throw Unplannable("a loop over steps has no bound");
    }
  }
}

std::vector<LoweredNode> lower(const Plan& plan, const std::vector<StepNode>& nodes,
                               std::vector<BoxFormula>& formulas) {
  std::vector<LoweredNode> made;
  for (const StepNode& node : nodes) {
    LoweredNode& lowered = made.emplace_back(LoweredNode{node.stage, node.coordinate});
    if (node.stage >= 0) continue;
    lowered.body = lower(plan, node.body, formulas);
    BoxFormula range{1};
    add_range(plan, node, node.coordinate, range);
    lowered.range = add_formula(formulas, std::move(range));
    for (const StepNode& inner : node.body) {
      const Pipeline* pipeline = inner.stage < 0 ? nullptr : plan.stages[inner.stage].pipeline();
      if (pipeline != nullptr) lowered.lag = std::max(lowered.lag, pipeline->delay + plan.grid.lag_of(pipeline->flow));
    }
  }
  return made;
}

}  // namespace

isl::set block_of(const Plan& plan, const Stage& stage, int statement, bool with_ghosts) {
  isl::space all = plan.program().context.space();
  for (const std::string& name : plan.parameters) all = all.add_param(name);
  isl::set block = isl_call(isl_set_align_params, stage.instances.at(statement), all);
  const isl::space space = block.space();
  for (int g = 0; g < plan.grid_dims(); ++g) {
    const isl::aff processor = to_isl(plan.mapping.allocation[g].statements[statement], space);
    isl::aff reach = space.zero_aff_on_domain();
    if (with_ghosts && stage.repeats(statement)) {
      const Overlap& overlap = stage.deep_ghosts()->overlaps[g];
      reach = to_isl(overlap.shrink.statements[statement], space)
                  .add(parameter_on(space, step_name(stage.depth() - 1)).scale(overlap.at_step));
    }
    block = block.intersect(processor.add(reach).ge_set(plan.lo_on(space, g)))
                .intersect(processor.sub(reach).lt_set(plan.hi_on(space, g)));
  }
  return block;
}

Plan lower(Schedule schedule) {
  Plan plan{std::move(schedule)};
  const Program& program = plan.program();
  plan.parameters = parameters_of(plan);
  LoweredPlan& lowered = plan.lowered = {.grid = plan.grid,
                                         .round_length = plan.round_length,
                                         .sizes = static_cast<int>(program.sizes.size()),
                                         .parameters = static_cast<int>(plan.parameters.size())};
  for (const Stage& stage : plan.stages) {
    plan.tiles.push_back(tile_of(plan, stage));
    lowered.stages.push_back(lower(plan, stage, plan.tiles.back(), lowered.formulas));
  }
  lowered.steps = lower(plan, plan.steps, lowered.formulas);
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    lowered.variables.push_back({program.variables[v].type, program.variables[v].parameter, is_written(program, v),
                                 std::ranges::count(plan.in_rounds, v) > 0,
                                 plan.grid_dims() == 0 ? Affine{} : plan.mapping.allocation[0].arrays[v]});
  }
  mark_kept_footprints(plan);
  return plan;
}

}  // namespace loopcast

// The steps partition the instances, and each conflict goes to a later step or stays within a tile.

#include <algorithm>

#include "mapper/verify/proof.hpp"

namespace loopcast::verify {
namespace {

class OrderChecker {
 public:
  explicit OrderChecker(const Plan& plan)
      : plan_(plan),
        lowered_(plan.lowered),
        program_(plan.program()),
        paths_(plan.stages.size()),
        loops_(paths_.size()),
        footprints_of_(paths_.size()) {
    find_paths(lowered_.steps, {});
    for (std::size_t index = 0; index < plan.stages.size(); ++index) {
      const LoweredStage& stage = lowered_.stages[index];
      require(!paths_[index].empty() && std::ssize(loops_[index]) == stage.depth, "a stage is not in its loops");
      std::map<int, isl::map>& steps = steps_.emplace_back();
      for (const auto& [s, instances] : plan.stages[index].instances) {
        const isl::map all = isl_call(isl_map_move_dims, isl_call(isl_map_from_domain, aligned(plan, instances)),
                                      isl_dim_out, 0, isl_dim_param, lowered_.step_position(0), stage.depth);
        steps.emplace(s, isl_call(isl_map_drop_unused_params, all));
      }
      for (const Footprint& footprint : stage.footprints) {
        for (const AccessId id : footprint.accesses) footprints_of_[index][id].push_back(&footprint);
      }
    }
  }

  void check_coverage() const {
    for (int s = 0; s < std::ssize(program_.statements); ++s) {
      const isl::set domain = program_.statements[s].domain.intersect_params(program_.context);
      isl::set covered = isl::set::empty(domain.space());
      for (const std::map<int, isl::map>& steps : steps_) {
        if (!steps.contains(s)) continue;
        const isl::set part = steps.at(s).domain().intersect_params(program_.context);
        require(steps.at(s).is_single_valued() && covered.is_disjoint(part), "an instance runs twice");
        covered = covered.unite(part);
      }
      require(covered.is_equal(domain), "the steps do not hold exactly the instances of the source");
    }
  }

  void check_order(const Conflict& conflict) const {
    // One tile on one rank has no order of steps. Its kernel checks the order within.
    if (plan_.grid_dims() == 0 && steps_.size() == 1 && lowered_.stages[0].depth == 0 &&
        !is_apart(0, conflict.source) && !is_apart(0, conflict.sink))
      return check_within_tile(0, conflict, conflict.pairs);
    for (int first = 0; first < std::ssize(steps_); ++first) {
      for (int second = 0; second < std::ssize(steps_); ++second) {
        if (!steps_[first].contains(conflict.source.statement) || !steps_[second].contains(conflict.sink.statement))
          continue;
        const bool is_pipeline = first == second && lowered_.stages[first].kind == LoweredStage::Kind::pipeline;
        const auto shared = std::ranges::mismatch(paths_[first], paths_[second]).in1 - paths_[first].begin();
        const auto loops =
            static_cast<int>(first == second ? lowered_.stages[first].depth - (is_pipeline ? 1 : 0) : shared);
        const isl::map source = leading(steps_[first].at(conflict.source.statement), loops);
        const isl::map sink = leading(steps_[second].at(conflict.sink.statement), loops);
        const bool runs_later = first != second && paths_[first][shared] > paths_[second][shared];
        const isl::map reversed = isl_call(runs_later ? isl_map_lex_ge_map : isl_map_lex_gt_map, source, sink);
        require(conflict.pairs.is_disjoint(reversed), "a step runs before one that it depends on");
        if (first == second) {
          check_within_step(first, conflict, conflict.pairs.intersect(source.apply_range(sink.reverse())));
        } else if (loops > 0 && !keep_their_order(first, second, loops)) {
          const isl::map same_run = leading(source, loops - 1).apply_range(leading(sink, loops - 1).reverse());
          isl::map at_risk = conflict.pairs.intersect(same_run);
          if (!runs_later) at_risk = beyond_delay(first, second, loops, conflict, at_risk);
          require(at_risk.is_empty(), "a stage overtakes one that it depends on");
        }
      }
    }
  }

  /// The loops and the ranks leave no step and no block out.
  void check_formulas(int index) const {
    const LoweredStage& stage = lowered_.stages[index];
    for (const auto& [s, given] : plan_.stages[index].instances) {
      const isl::set instances = aligned(plan_, given);
      std::vector<isl::aff> processor;
      for (const Row& row : plan_.mapping.allocation) processor.push_back(to_isl(row.statements[s], instances.space()));
      require(covers(lowered_.formulas[stage.reach], instances, processor),
              "a virtual processor is left out of its step");
      for (const LoweredNode* loop : loops_[index]) {
        require(covers(lowered_.formulas[loop->range], instances,
                       {parameter_on(instances.space(), step_name(loop->coordinate))}),
                "a step is left out of its loop");
      }
    }
    const int lag = stage.delay + lowered_.grid.lag_of(stage.flow);
    require(lag == 0 || stage.kind == LoweredStage::Kind::pipeline, "a stage lags that is no pipeline");
    require(lag <= (stage.depth == 0 ? 0 : loops_[index].back()->lag), "a loop ends before its pipeline has drained");
  }

  /// The rounds of a temporary share its memory, so all its uses must be in one loop.
  void check_rounds() const {
    std::set<int> loops;
    for (std::size_t index = 0; index < paths_.size(); ++index) {
      for (const Footprint& footprint : lowered_.stages[index].footprints) {
        if (lowered_.variables[footprint.variable].is_in_rounds) loops.insert(paths_[index][0]);
      }
    }
    require(loops.size() <= 1, "a temporary outlives its rounds");
  }

 private:
  /// A stage's path is its position among its siblings at each depth.
  void find_paths(const std::vector<LoweredNode>& nodes, std::vector<int> path,
                  std::vector<const LoweredNode*> loops = {}) {
    path.push_back(0);
    for (const LoweredNode& node : nodes) {
      if (node.stage >= 0) {
        require(paths_.at(node.stage).empty(), "an instance runs twice");
        paths_[node.stage] = path;
        loops_[node.stage] = loops;
      } else {
        require(node.coordinate == std::ssize(loops), "a stage is not in its loops");
        loops.push_back(&node);
        find_paths(node.body, path, loops);
        loops.pop_back();
      }
      ++path.back();
    }
  }

  /// Whether the second stage is at no time ahead of the first, on any two ranks, in the innermost of the loops that
  /// they share.
  [[nodiscard]] bool keep_their_order(int first, int second, int loops) const {
    const LoweredStage& earlier = lowered_.stages[first];
    const LoweredStage& later = lowered_.stages[second];
    const int latest = earlier.depth == loops ? earlier.delay + lowered_.grid.lag_of(earlier.flow) : 0;
    return latest <= (later.depth == loops ? later.delay : 0);
  }

  /// Those of the pairs whose source lies further downstream of their sink than the second stage is behind the first.
  [[nodiscard]] isl::map beyond_delay(int first, int second, int loops, const Conflict& conflict,
                                      const isl::map& pairs) const {
    const LoweredStage& earlier = lowered_.stages[first];
    const LoweredStage& later = lowered_.stages[second];
    const std::vector<int>& flow = earlier.flow;
    if (earlier.depth != loops || later.depth != loops || !follows_closely(lowered_, earlier, later) ||
        std::ranges::count(flow, 0) + 1 != std::ssize(flow))
      return pairs;
    const auto g = std::ranges::find_if(flow, std::identity{}) - flow.begin();
    const auto downstream = [&](int s) {
      return to_isl(plan_.mapping.allocation[g].statements[s], program_.statements[s].domain.space()).scale(flow[g]);
    };
    const isl::aff reached = downstream(conflict.sink.statement).add_constant(later.delay - earlier.delay);
    return pairs.intersect(
        isl_call(isl_map_lex_gt_map, downstream(conflict.source.statement).as_map(), reached.as_map()));
  }

  static isl::map leading(const isl::map& steps, int count) {
    return isl_call(isl_map_project_out, steps, isl_dim_out, count, steps.range_tuple_dim() - count);
  }

  /// { instance -> floor(direction * virtual processor / length) }, with blocks of -v as those of v.
  [[nodiscard]] isl::map block_number(int statement, int g, int direction, std::int64_t length) const {
    const isl::aff processor =
        to_isl(plan_.mapping.allocation[g].statements[statement], program_.statements[statement].domain.space());
    return processor.scale_down(length).floor().scale(direction).as_map();
  }

  /// Whether each rank accumulates through the access apart from the others.
  [[nodiscard]] bool is_apart(int stage, AccessId access) const {
    return footprints_of_[stage].at(access)[0]->reduction != Reduction::none;
  }

  /// `pairs` are those of a conflict that share a step, or a pipeline.
  void check_within_step(int index, const Conflict& conflict, const isl::map& pairs) const {
    const LoweredStage& stage = lowered_.stages[index];
    const std::map<int, isl::set>& tile = plan_.tiles[index].instances;
    const int from = conflict.source.statement;
    const int to = conflict.sink.statement;
    if (pairs.is_empty()) return;
    if (is_apart(index, conflict.source) || is_apart(index, conflict.sink)) {
      require(conflict.is_reorderable, "a partial result of a reduction is used");
      return;
    }
    check_within_tile(index, conflict, pairs);
    const auto is_returned_write = [&](AccessId id) {
      return access_of(program_, id).is_write && !is_repeated(plan_, index, id.statement);
    };
    if (is_returned_write(conflict.source) || is_returned_write(conflict.sink)) {
      require(!is_repeated(plan_, index, from) && !is_repeated(plan_, index, to),
              "a repeated statement meets a write that is not");
    } else {
      if (!access_of(program_, conflict.source).is_write || access_of(program_, conflict.sink).is_write) return;
      require(pairs.intersect_range(tile.at(to)).domain().is_subset(tile.at(from)),
              "a tile with deep ghosts lacks a value that it reads");
      return;
    }
    const auto never_falls = [&](int g, int direction, std::int64_t length) {
      return pairs.is_disjoint(isl_call(isl_map_lex_gt_map, block_number(from, g, direction, length),
                                        block_number(to, g, direction, length)));
    };
    const auto stays = [&](int g, std::int64_t length) {
      return never_falls(g, 1, length) && never_falls(g, -1, length);
    };
    for (int g = 0; g < plan_.grid_dims(); ++g) {
      const std::int64_t block = std::max<std::int64_t>(1, lowered_.grid.block);
      if (stage.flow[g] == 0) {
        require(stays(g, block), "a dependence crosses blocks within a step");
      } else {
        require(never_falls(g, stage.flow[g], 1), "a dependence runs against a pipeline");
        require(lowered_.grid.block == 0 || stays(g, block * lowered_.grid.workers_along(g)),
                "a pipeline spans two rounds of blocks");
      }
    }
    if (stage.kind != LoweredStage::Kind::pipeline) return;
    require(pairs.is_disjoint(isl_call(isl_map_lex_gt_map, steps_[index].at(from), steps_[index].at(to))),
            "a dependence runs back along a pipeline's tiles");
  }

  void check_within_tile(int stage, const Conflict& conflict, const isl::map& pairs) const {
    const TileInstances& tile = plan_.tiles[stage];
    for (const Footprint* first : footprints_of_[stage].at(conflict.source)) {
      for (const Footprint* second : footprints_of_[stage].at(conflict.sink)) {
        require(first == second || pairs.intersect_domain(tile.served(*first, conflict.source))
                                       .intersect_range(tile.served(*second, conflict.sink))
                                       .is_empty(),
                "two accesses to one element in a tile have different footprints");
      }
    }
    if (!plan_.fixed_order) return;
    const isl::union_map time = plan_.fixed_order->map();
    require(isl::union_map(pairs).is_subset(isl_call(isl_union_map_lex_lt_union_map, time, time)),
            "the schedule breaks a dependence");
  }

  const Plan& plan_;
  const LoweredPlan& lowered_;
  const Program& program_;
  // By stage.
  std::vector<std::vector<int>> paths_;
  std::vector<std::vector<const LoweredNode*>> loops_;
  std::vector<std::map<AccessId, std::vector<const Footprint*>>> footprints_of_;
  std::vector<std::map<int, isl::map>> steps_;  ///< and by statement, { instance -> its step's coordinates }
};

}  // namespace

void check_order(const Plan& plan, const Conflicts& conflicts) {
  const OrderChecker checker(plan);
  checker.check_coverage();
  if (conflicts) {
    for (const Conflict& conflict : *conflicts) checker.check_order(conflict);
  }
  for (int stage = 0; stage < std::ssize(plan.stages); ++stage) checker.check_formulas(stage);
  checker.check_rounds();
}

}  // namespace loopcast::verify

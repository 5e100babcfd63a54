#include "mapper/verify/verify.hpp"

#include <algorithm>

namespace loopcast {
namespace {

void require(bool condition, const char* what) {
  if (!condition) throw Unplannable(std::string("the check failed: ") + what);
}

/// The points of a set space that a part of a formula allows. `point` gives the box's coordinates on that space.
isl::set allowed_by(const BoxFormula::Part& part, const isl::space& space, const std::vector<isl::aff>& point) {
  const auto numerator = [&](const Linear& form) {
    Affine function{{}, Vector(isl_space_dim(space.get(), isl_dim_param)), form.constant};
    for (const auto& [position, coefficient] : form.terms) function.sizes[position] = coefficient;
    return to_isl(function, space);
  };
  isl::set allowed = isl::set::universe(space);
  for (const Linear& test : part.conditions)
    allowed = allowed.intersect(numerator(test).ge_set(space.zero_aff_on_domain()));
  for (std::size_t d = 0; d < part.sides.size(); ++d) {
    for (const Linear& bound : part.sides[d].lower)
      allowed = allowed.intersect(point[d].scale(bound.divisor).ge_set(numerator(bound)));
    for (const Linear& bound : part.sides[d].upper)
      allowed = allowed.intersect(point[d].scale(bound.divisor).le_set(numerator(bound)));
  }
  return allowed;
}

class Checker {
 public:
  explicit Checker(const Plan& plan)
      : plan_(plan), program_(plan.program()), parameters_(program_.context.space()), paths_(plan.stages.size()) {
    for (const std::string& name : plan.parameters) parameters_ = parameters_.add_param(name);
    find_paths(plan.steps, {});
    for (const Stage& stage : plan.stages) {
      std::map<int, isl::map>& steps = steps_.emplace_back();
      for (const auto& [s, instances] : stage.instances) {
        const isl::map all = isl_call(isl_map_move_dims, isl_call(isl_map_from_domain, aligned(instances)), isl_dim_out,
                                      0, isl_dim_param, plan.step_position(0), stage.depth);
        steps.emplace(s, isl_call(isl_map_drop_unused_params, all));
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
    for (int first = 0; first < std::ssize(steps_); ++first) {
      for (int second = 0; second < std::ssize(steps_); ++second) {
        if (!steps_[first].contains(conflict.source.statement) || !steps_[second].contains(conflict.sink.statement))
          continue;
        const bool is_pipeline = first == second && !plan_.stages[first].flow.empty();
        const auto shared = std::ranges::mismatch(paths_[first], paths_[second]).in1 - paths_[first].begin();
        const auto loops =
            static_cast<int>(first == second ? plan_.stages[first].depth - (is_pipeline ? 1 : 0) : shared);
        const isl::map source = leading(steps_[first].at(conflict.source.statement), loops);
        const isl::map sink = leading(steps_[second].at(conflict.sink.statement), loops);
        const bool runs_later = first != second && paths_[first][shared] > paths_[second][shared];
        const isl::map reversed = isl_call(runs_later ? isl_map_lex_ge_map : isl_map_lex_gt_map, source, sink);
        require(conflict.pairs.is_disjoint(reversed), "a step runs before one that it depends on");
        if (first == second) {
          check_within_step(first, conflict, conflict.pairs.intersect(source.apply_range(sink.reverse())));
        } else if (loops > 0 && !keep_their_order(first, second, loops)) {
          const isl::map same_run = leading(source, loops - 1).apply_range(leading(sink, loops - 1).reverse());
          require(conflict.pairs.is_disjoint(same_run), "a stage overtakes one that it depends on");
        }
      }
    }
  }

  void check_formulas(int index) const {
    const Stage& stage = plan_.stages[index];
    for (const auto& [s, given] : stage.instances) {
      const isl::set instances = aligned(given);
      std::vector<isl::aff> processor;
      for (const Row& row : plan_.mapping.allocation) processor.push_back(to_isl(row.statements[s], instances.space()));
      require(covers(stage.reach, instances, processor), "a virtual processor is left out of its step");
      for (const StepNode* loop : loops_.at(index)) {
        require(covers(loop->range, instances, {parameter_on(instances.space(), step_name(loop->coordinate))}),
                "a step is left out of its loop");
      }
    }
    require(stage.delay + plan_.grid.lag_of(stage.flow) <= (stage.depth == 0 ? 0 : loops_.at(index).back()->lag),
            "a loop ends before its pipeline has drained");
    for (const auto& [id, parts] : stage.far_reads) {
      require(parts.near.is_disjoint(parts.far) && parts.near.unite(parts.far).is_equal(stage.tile.at(id.statement)),
              "the two sides of a read are not its tile");
    }
    for (const Footprint& footprint : stage.footprints) {
      for (const AccessId id : footprint.accesses) {
        const Access& access = access_of(program_, id);
        const isl::set elements = aligned(stage.served(footprint, id).apply(access.relation));
        const isl::multi_aff identity = elements.space().identity_multi_aff_on_domain();
        std::vector<isl::aff> indices;
        for (int d = 0; d < static_cast<int>(identity.size()); ++d) indices.push_back(identity.at(d));
        require(covers(footprint.box, elements, indices), "an access leaves its footprint");
        require(!access.is_write || covers(footprint.written, elements, indices), "a written element does not go home");
        if (std::ranges::count(plan_.in_rounds, footprint.variable) > 0)
          check_round(index, footprint.variable, elements);
        if (!access.is_write) continue;
        if (!footprint.is_returned) check_home_runs_write(stage, id);
        require(!footprint.is_returned || !is_repeated(stage, id.statement), "a write is returned by several ranks");
      }
    }
  }

 private:
  /// A stage's path is its position among its siblings at each depth.
  void find_paths(const std::vector<StepNode>& nodes, std::vector<int> path, std::vector<const StepNode*> loops = {}) {
    path.push_back(0);
    for (const StepNode& node : nodes) {
      if (node.stage >= 0) {
        paths_[node.stage] = path;
        loops_[node.stage] = loops;
      } else {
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
    const Stage& earlier = plan_.stages[first];
    const Stage& later = plan_.stages[second];
    const int latest = earlier.depth == loops ? earlier.delay + plan_.grid.lag_of(earlier.flow) : 0;
    return latest <= (later.depth == loops ? later.delay : 0);
  }

  [[nodiscard]] isl::set aligned(const isl::set& set) const { return isl_call(isl_set_align_params, set, parameters_); }

  static isl::map leading(const isl::map& steps, int count) {
    return isl_call(isl_map_project_out, steps, isl_dim_out, count, steps.range_tuple_dim() - count);
  }

  [[nodiscard]] bool covers(int formula, const isl::set& set, const std::vector<isl::aff>& point) const {
    std::vector<isl::set> parts;
    for (const BoxFormula::Part& part : plan_.formulas[formula].parts)
      parts.push_back(allowed_by(part, set.space(), point));
    return std::ranges::all_of(basic_sets_of(set), [&](const isl::basic_set& piece) {
      if (std::ranges::any_of(parts, [&](const isl::set& part) { return piece.is_subset(part); })) return true;
      isl::set rest = piece;
      for (const isl::set& part : parts) rest = rest.subtract(part);
      return rest.is_empty();
    });
  }

  /// { instance -> floor(direction * virtual processor / length) }, with blocks of -v as those of v.
  [[nodiscard]] isl::map block_number(int statement, int g, int direction, std::int64_t length) const {
    const isl::aff processor =
        to_isl(plan_.mapping.allocation[g].statements[statement], program_.statements[statement].domain.space());
    return processor.scale_down(length).floor().scale(direction).as_map();
  }

  static bool is_repeated(const Stage& stage, int statement) {
    return !stage.overlaps.empty() && !stage.unrepeated.contains(statement);
  }

  [[nodiscard]] bool is_apart(const Stage& stage, AccessId access) const {
    return std::ranges::any_of(stage.reductions, [&](int a) { return belongs_to(access, program_.accumulations[a]); });
  }

  /// `pairs` are those of a conflict that share a step, or a pipeline.
  void check_within_step(int index, const Conflict& conflict, const isl::map& pairs) const {
    const Stage& stage = plan_.stages[index];
    const int from = conflict.source.statement;
    const int to = conflict.sink.statement;
    if (pairs.is_empty()) return;
    if (is_apart(stage, conflict.source) || is_apart(stage, conflict.sink)) {
      require(conflict.is_reorderable, "a partial result of a reduction is used");
      return;
    }
    check_within_tile(stage, conflict, pairs);
    const auto is_returned_write = [&](AccessId id) {
      return access_of(program_, id).is_write && !is_repeated(stage, id.statement);
    };
    if (is_returned_write(conflict.source) || is_returned_write(conflict.sink)) {
      require(!is_repeated(stage, from) && !is_repeated(stage, to), "a repeated statement meets a write that is not");
    } else {
      if (!access_of(program_, conflict.source).is_write || access_of(program_, conflict.sink).is_write) return;
      require(pairs.intersect_range(stage.tile.at(to)).domain().is_subset(stage.tile.at(from)),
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
      const std::int64_t block = std::max<std::int64_t>(1, plan_.grid.block);
      if (stage.flow.empty() || stage.flow[g] == 0) {
        require(stays(g, block), "a dependence crosses blocks within a step");
      } else {
        require(never_falls(g, stage.flow[g], 1), "a dependence runs against a pipeline");
        require(plan_.grid.block == 0 || stays(g, block * plan_.grid.workers_along(g)),
                "a pipeline spans two rounds of blocks");
      }
    }
    if (stage.flow.empty()) return;
    require(pairs.is_disjoint(isl_call(isl_map_lex_gt_map, steps_[index].at(from), steps_[index].at(to))),
            "a dependence runs back along a pipeline's tiles");
  }

  void check_within_tile(const Stage& stage, const Conflict& conflict, const isl::map& pairs) const {
    for (const Footprint& first : stage.footprints) {
      for (const Footprint& second : stage.footprints) {
        if (&first == &second || std::ranges::count(first.accesses, conflict.source) == 0 ||
            std::ranges::count(second.accesses, conflict.sink) == 0)
          continue;
        require(pairs.intersect_domain(stage.served(first, conflict.source))
                    .intersect_range(stage.served(second, conflict.sink))
                    .is_empty(),
                "two accesses to one element in a tile have different footprints");
      }
    }
    if (!plan_.fixed_order) return;
    const isl::union_map time = plan_.fixed_order->map();
    require(isl::union_map(pairs).is_subset(isl_call(isl_union_map_lex_lt_union_map, time, time)),
            "the schedule breaks a dependence");
  }

  /// A temporary in rounds is used in one loop alone, each element in its own round, and by the block of its home.
  void check_round(int index, int variable, const isl::set& elements) const {
    const auto uses_rounds = [&](const Stage& stage) {
      return std::ranges::any_of(stage.footprints, [&](const Footprint& footprint) {
        return std::ranges::count(plan_.in_rounds, footprint.variable) > 0;
      });
    };
    const auto first = std::ranges::find_if(plan_.stages, uses_rounds) - plan_.stages.begin();
    require(plan_.stages[index].depth > 0 && paths_[index][0] == paths_[first][0], "a temporary outlives its rounds");
    const isl::space space = elements.space();
    const isl::aff place = to_isl(plan_.mapping.allocation[0].arrays[variable], space);
    const isl::aff start = parameter_on(space, step_name(0)).scale(plan_.round_length);
    const auto lies_between = [&](const isl::aff& lo, const isl::aff& hi) {
      return elements.is_subset(place.ge_set(lo).intersect(place.lt_set(hi)));
    };
    const auto bound = [&](int offset) { return parameter_on(space, plan_.parameters[plan_.lo_position(0) + offset]); };
    require(lies_between(start, start.add_constant(plan_.round_length)) && lies_between(bound(0), bound(1)),
            "a temporary is used outside its round");
  }

  /// With deep ghosts nothing is sent back, so the home of an element must itself run every write to it.
  void check_home_runs_write(const Stage& stage, AccessId write) const {
    const Access& access = access_of(program_, write);
    isl::set at_home = aligned(isl::set::universe(access.relation.space().range()));
    for (int g = 0; g < plan_.grid_dims(); ++g) {
      const isl::aff home = to_isl(plan_.mapping.allocation[g].arrays[access.variable], at_home.space());
      at_home = at_home.intersect(home.ge_set(parameter_on(at_home.space(), plan_.parameters[plan_.lo_position(g)])))
                    .intersect(home.lt_set(parameter_on(at_home.space(), plan_.parameters[plan_.lo_position(g) + 1])));
    }
    const isl::set writers =
        access.relation.intersect_range(at_home).domain().intersect(stage.instances.at(write.statement));
    require(writers.is_subset(stage.tile.at(write.statement)), "a home does not run a write to its element");
  }

  const Plan& plan_;
  const Program& program_;
  isl::space parameters_;
  std::vector<std::vector<int>> paths_;
  std::map<int, std::vector<const StepNode*>> loops_;
  std::vector<std::map<int, isl::map>> steps_;  ///< by stage and statement, { instance -> its step's coordinates }
};

}  // namespace

void check_plan(const Plan& plan, const std::vector<Conflict>& conflicts) {
  const Checker checker(plan);
  checker.check_coverage();
  for (const Conflict& conflict : conflicts) checker.check_order(conflict);
  for (int stage = 0; stage < std::ssize(plan.stages); ++stage) checker.check_formulas(stage);
}

}  // namespace loopcast

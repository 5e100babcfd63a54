// The verifier must refuse a plan that is broken in any one way.

#include <gmock/gmock.h>

#include <functional>

#include "mapper/comm/lower.hpp"
#include "mapper/verify/verify.hpp"
#include "tests/mapper/planned.hpp"

namespace loopcast::testing {
namespace {

using ::testing::HasSubstr;

const Planned& sample_plan(const std::string& name, const Settings& settings) {
  static std::map<std::tuple<std::string, int, int>, Planned> known;
  const std::tuple key(name, settings.candidate, settings.threads);
  if (known.contains(key)) return known.at(key);
  const TestNest nest = TestNest::sample("algorithms/" + name);
  return known.try_emplace(key, nest, nest.lines("bench")[0], 2, settings).first->second;
}

std::string complaint_of(const std::function<void()>& check) {
  try {
    check();
  } catch (const Unplannable& reason) {
    return reason.what();
  }
  return "";
}

/// What the check says of a sample's plan after `damage`; empty if it passes.
std::string verdict(const std::string& name, const std::function<void(Plan&)>& damage, const Settings& settings = {}) {
  Plan plan = sample_plan(name, settings).plan;
  damage(plan);
  return complaint_of([&] { check_plan(plan, find_conflicts(plan.program())); });
}

/// The same for a fault in the schedule, which lowering then takes at its word.
std::string verdict_on_schedule(const std::string& name, const std::function<void(Schedule&)>& damage,
                                const Settings& settings = {}) {
  const auto damage_and_lower = [&](Plan& plan) {
    damage(plan);
    plan = lower(plan);
  };
  return verdict(name, damage_and_lower, settings);
}

std::string verdict_on_placement(const std::string& name, const std::function<void(Placement&)>& damage,
                                 const Settings& settings = {}) {
  const Planned& planned = sample_plan(name, settings);
  Placement placement = planned.placement;
  damage(placement);
  return complaint_of([&] { check_placement(planned.plan, placement, planned.choice.workload.variables); });
}

LoweredStage& first_with(Plan& plan, const std::function<bool(const LoweredStage&)>& has) {
  std::vector<LoweredStage>& stages = plan.lowered.stages;
  return stages.at(std::ranges::find_if(stages, has) - stages.begin());
}

LoweredStage& pipeline_of(Plan& plan) {
  return first_with(plan, [](const LoweredStage& stage) { return stage.kind == LoweredStage::Kind::pipeline; });
}

/// Applies `damage` to every footprint, with its stage and its number there.
std::function<void(Plan&)> in_footprints(const std::function<void(LoweredStage&, Footprint&, int)>& damage) {
  return [=](Plan& plan) {
    for (LoweredStage& stage : plan.lowered.stages) {
      for (int w = 0; w < std::ssize(stage.footprints); ++w) damage(stage, stage.footprints[w], w);
    }
  };
}

std::function<void(Plan&)> without(const std::vector<Opcode>& opcodes) {
  return [=](Plan& plan) {
    for (LoweredStage& stage : plan.lowered.stages)
      std::erase_if(stage.instructions,
                    [&](const Instruction& each) { return std::ranges::count(opcodes, each.opcode) > 0; });
  };
}

void shorten(BoxFormula& formula) {
  for (BoxFormula::Part& part : formula.parts) {
    for (Linear& bound : part.sides[0].upper) bound.constant -= bound.divisor;
  }
}

TEST(Check, PassesUndamagedPlans) {
  for (const std::string name : {"lu", "heat2d", "symmetrise", "edit_distance", "scatter_matrix"}) {
    EXPECT_EQ(verdict_on_schedule(name, [](Schedule&) {}), "") << name;
    EXPECT_EQ(verdict_on_placement(name, [](Placement&) {}), "") << name;
  }
}

TEST(CheckOrder, FindsStagesOutOfOrder) {
  EXPECT_THAT(verdict("lu", [](Plan& plan) { std::ranges::reverse(plan.lowered.steps[0].body); }),
              HasSubstr("runs before"));
}

TEST(CheckOrder, FindsAMissingInstance) {
  const auto drop = [](Schedule& schedule) {
    isl::set& instances = schedule.stages[0].instances.begin()->second;
    instances = isl_call(isl_set_lower_bound_si, instances, isl_dim_set, 0, 1);
  };
  EXPECT_THAT(verdict_on_schedule("symmetrise", drop), HasSubstr("exactly the instances"));
}

TEST(CheckOrder, FindsAnInstanceThatRunsTwice) {
  const auto repeat = [](Schedule& schedule) {
    schedule.steps = {{.stage = 0}, {.stage = 1}};
    schedule.stages.push_back(schedule.stages[0]);
  };
  EXPECT_THAT(verdict_on_schedule("symmetrise", repeat, {.candidate = 0}), HasSubstr("runs twice"));
  EXPECT_THAT(verdict("lu", [](Plan& plan) { plan.lowered.steps.push_back(plan.lowered.steps[0]); }),
              HasSubstr("runs twice"));
}

TEST(CheckOrder, FindsADependenceBetweenTheRanksOfAStep) {
  EXPECT_THAT(verdict("edit_distance", [](Plan& plan) { pipeline_of(plan).flow = {0}; }), HasSubstr("crosses blocks"));
}

TEST(CheckOrder, FindsAPipelineThatRunsBackward) {
  EXPECT_THAT(verdict("edit_distance", [](Plan& plan) { pipeline_of(plan).flow[0] *= -1; }),
              HasSubstr("against a pipeline"));
}

TEST(CheckOrder, FindsALinkOfAChainThatStartsTooSoon) {
  const auto hurry = [](Plan& plan) {
    --first_with(plan, [](const LoweredStage& stage) { return stage.delay > 0; }).delay;
  };
  EXPECT_THAT(verdict("alternating_directions", hurry), HasSubstr("overtakes"));
}

TEST(CheckOrder, FindsALinkThatFollowsTooClosely) {
  const TestNest nest(R"(void f(int n, double u[n][n]) {
    for (int y = 0; y < n; y++) for (int x = 2; x < n; x++) u[y][x] += u[y][x - 2];
    for (int y = 1; y < n; y++) for (int x = 0; x < n; x++) u[y][x] += u[y - 1][x]; })");
  const Planned planned(nest, "n=40000", 32, {.grid_dims = 1});
  Plan plan = planned.plan;
  LoweredStage& follower = first_with(plan, [](const LoweredStage& stage) { return stage.delay > 0; });
  ASSERT_EQ(follower.delay, 2);
  --follower.delay;
  EXPECT_THAT(complaint_of([&] { check_plan(plan, find_conflicts(plan.program())); }), HasSubstr("overtakes"));

  Placement placement = planned.placement;
  for (std::vector<Axis>& folds : placement.folds) folds[0].cuts[6] = folds[0].cuts[5];
  EXPECT_THAT(complaint_of([&] { check_placement(planned.plan, placement, planned.choice.workload.variables); }),
              HasSubstr("not on neighbouring ranks"));
}

TEST(CheckOrder, FindsAPipelineThatIsNotDrained) {
  EXPECT_THAT(verdict("edit_distance", [](Plan& plan) { ++pipeline_of(plan).delay; }), HasSubstr("has drained"));
}

TEST(CheckOrder, FindsASumThatRanksShareUnawares) {
  const auto forget = [](Schedule& schedule) {
    for (Stage& stage : schedule.stages) stage.reductions.clear();
  };
  EXPECT_THAT(verdict_on_schedule("scatter_matrix", forget), HasSubstr("crosses blocks"));
}

TEST(CheckOrder, FindsALoopThatEndsEarly) {
  EXPECT_THAT(verdict("lu", [](Plan& plan) { shorten(plan.lowered.formulas[plan.lowered.steps[0].range]); }),
              HasSubstr("left out of its loop"));
}

TEST(CheckOrder, FindsGhostsThatAreTooShallow) {
  const auto thin = [](Plan& plan) {
    for (std::size_t stage = 0; stage < plan.stages.size(); ++stage) {
      for (auto& [s, tile] : plan.tiles[stage].instances) tile = block_of(plan, plan.stages[stage], s, false);
    }
  };
  EXPECT_THAT(verdict("heat2d", thin), HasSubstr("lacks a value"));
}

TEST(CheckTiles, FindsATileThatIsNotItsBlock) {
  const auto drop = [](Plan& plan) {
    isl::set& instances = plan.tiles[0].instances.begin()->second;
    instances = isl_call(isl_set_lower_bound_si, instances, isl_dim_set, 0, 1);
  };
  EXPECT_THAT(verdict("symmetrise", drop), HasSubstr("lacks instances of its block"));
  EXPECT_THAT(verdict("symmetrise", [](Plan& plan) { plan.tiles[0].instances = plan.stages[0].instances; }),
              HasSubstr("beyond its block"));
}

TEST(CheckTiles, FindsAConflictThatAKernelIsNotToldOf) {
  const auto forget = [](Plan& plan) { plan.tiles[0].conflicts.pop_back(); };
  EXPECT_THAT(verdict("gauss_seidel", forget), HasSubstr("not told of a conflict"));
  EXPECT_THAT(verdict("gauss_seidel", forget, {.candidate = 0}), HasSubstr("not told of a conflict"));
  EXPECT_THAT(verdict("gauss_seidel", [](Plan& plan) { plan.tiles[0].conflicts[0].is_reorderable = true; }),
              HasSubstr("does not commute"));
}

TEST(CheckTiles, AllowsOnlyTheSourcesOrderIfTheConflictsAreNotKnown) {
  EXPECT_THAT(complaint_of([] { check_plan(sample_plan("lu", {.candidate = 0}).plan, std::nullopt); }),
              HasSubstr("not the source's"));
}

TEST(CheckTransfers, FindsAFootprintThatIsTooSmall) {
  const auto shrink = [](Plan& plan) { shorten(plan.lowered.formulas[plan.lowered.stages[0].footprints[0].box]); };
  EXPECT_THAT(verdict("symmetrise", shrink), HasSubstr("leaves its footprint"));
}

TEST(CheckTransfers, FindsAnAccessWithoutAFootprint) {
  EXPECT_THAT(
      verdict("lu", in_footprints([](LoweredStage&, Footprint& footprint, int) { footprint.accesses.pop_back(); })),
      HasSubstr("does not have one footprint"));
}

TEST(CheckTransfers, FindsAFootprintThatIsNotFetched) {
  for (const std::string name : {"lu", "heat2d"}) {
    EXPECT_THAT(verdict(name, without({Opcode::send, Opcode::broadcast, Opcode::receive})), HasSubstr("lacks values"))
        << name;
    EXPECT_THAT(verdict(name, without({Opcode::copy})), HasSubstr("lacks values")) << name;
    EXPECT_THAT(verdict(name, without({Opcode::send})), HasSubstr("do not match")) << name;
  }
}

TEST(CheckTransfers, FindsWritesThatStayAway) {
  EXPECT_THAT(verdict("lu", without({Opcode::send_back, Opcode::receive_back})), HasSubstr("does not go home"));
  EXPECT_THAT(verdict("lu", without({Opcode::copy_back})), HasSubstr("does not go home"));
  EXPECT_THAT(verdict("lu", without({Opcode::receive_back})), HasSubstr("do not match"));
}

TEST(CheckTransfers, FindsInstructionsOutOfOrder) {
  EXPECT_THAT(verdict("lu", [](Plan& plan) { std::ranges::reverse(plan.lowered.stages[0].instructions); }),
              HasSubstr("out of order"));
  EXPECT_THAT(verdict("lu", without({Opcode::kernel})), HasSubstr("out of order"));
}

TEST(CheckTransfers, FindsAWrongTie) {
  const auto shift = [](LoweredStage&, Footprint& footprint, int) {
    for (std::optional<Footprint::Tie>& tie : footprint.ties) {
      if (tie) ++tie->offset.constant;
    }
  };
  EXPECT_THAT(verdict("lu", in_footprints(shift)), HasSubstr("not tied"));
}

TEST(CheckTransfers, FindsAWrongReduction) {
  const auto change = [](LoweredStage&, Footprint& footprint, int) {
    if (footprint.reduction != Reduction::none) footprint.reduction = Reduction::max;
  };
  EXPECT_THAT(verdict("scatter_matrix", in_footprints(change)), HasSubstr("its statement does not have"));
  EXPECT_THAT(verdict("scatter_matrix", without({Opcode::clear})), HasSubstr("neutral value"));
}

TEST(CheckPlacement, FindsBlocksThatDoNotPartitionTheProcessors) {
  EXPECT_THAT(verdict_on_placement("heat2d", [](Placement& placement) { placement.folds[0][0].cuts[0] = 1; }),
              HasSubstr("do not partition"));
  EXPECT_THAT(verdict_on_placement("lu", [](Placement& placement) { ++placement.folds[0][0].phase; }),
              HasSubstr("do not partition"));
  EXPECT_THAT(
      verdict_on_placement("heat2d", [](Placement& placement) { ++placement.thread_folds[0].cuts[2]; }, {.threads = 2}),
      HasSubstr("not a part of its rank's"));
}

TEST(CheckPlacement, FindsAHomeOutsideTheGrid) {
  EXPECT_THAT(verdict_on_placement("lu", [](Placement& placement) { ++placement.homes[0].first_rank; }),
              HasSubstr("has no home"));
}

TEST(CheckPlacement, FindsDeepGhostsWhoseHomesAreElsewhere) {
  const auto shift = [](Placement& placement) {
    for (Distribution& homes : placement.homes) ++homes.axes[0].cuts[1];
  };
  EXPECT_THAT(verdict_on_placement("heat2d", shift), HasSubstr("not at home where it is computed"));
}

}  // namespace
}  // namespace loopcast::testing

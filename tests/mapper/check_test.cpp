// The check must refuse a plan that is broken in any one way.

#include "mapper/verify/verify.hpp"

#include "mapper/comm/footprints.hpp"
#include "tests/mapper/planned.hpp"

namespace loopcast::testing {
namespace {

/// What the check says of a sample's plan after `damage`; empty if it passes.
std::string verdict(const std::string& name, const std::function<void(Plan&)>& damage, const Settings& settings = {}) {
  const TestNest nest = TestNest::sample("algorithms/" + name);
  const Planned planned(nest, nest.lines("bench")[0], 2, settings);
  Plan plan = planned.plan;
  damage(plan);
  try {
    check_plan(plan, find_conflicts(plan.program()));
  } catch (const Unplannable& reason) {
    return reason.what();
  }
  return "";
}

Stage& first_with(Plan& plan, const std::function<bool(const Stage&)>& has) {
  return plan.stages.at(std::ranges::find_if(plan.stages, has) - plan.stages.begin());
}

Stage& pipeline_of(Plan& plan) {
  return first_with(plan, [](const Stage& stage) { return !stage.flow.empty(); });
}

void shorten(BoxFormula& formula) {
  for (BoxFormula::Part& part : formula.parts) {
    for (Linear& bound : part.sides[0].upper) bound.constant -= bound.divisor;
  }
}

using ::testing::HasSubstr;

TEST(Check, PassesAnUndamagedPlan) {
  EXPECT_EQ(verdict("lu", [](Plan&) {}), "");
}

TEST(Check, FindsStagesOutOfOrder) {
  EXPECT_THAT(verdict("lu", [](Plan& plan) { std::ranges::reverse(plan.steps[0].body); }), HasSubstr("runs before"));
}

TEST(Check, FindsAMissingInstance) {
  const auto drop = [](Plan& plan) {
    isl::set& instances = plan.stages[0].instances.begin()->second;
    instances = isl_call(isl_set_lower_bound_si, instances, isl_dim_set, 0, 1);
  };
  EXPECT_THAT(verdict("symmetrise", drop), HasSubstr("exactly the instances"));
}

TEST(Check, FindsAnInstanceThatRunsTwice) {
  const auto repeat = [](Plan& plan) {
    plan.steps = {{.stage = 0}, {.stage = 1}};
    plan.stages.push_back(plan.stages[0]);
  };
  EXPECT_THAT(verdict("symmetrise", repeat, {.candidate = 0}), HasSubstr("runs twice"));
}

TEST(Check, FindsADependenceBetweenTheRanksOfAStep) {
  EXPECT_THAT(verdict("edit_distance", [](Plan& plan) { pipeline_of(plan).flow.clear(); }),
              HasSubstr("crosses blocks"));
}

TEST(Check, FindsAPipelineThatRunsBackward) {
  EXPECT_THAT(verdict("edit_distance", [](Plan& plan) { pipeline_of(plan).flow[0] *= -1; }),
              HasSubstr("against a pipeline"));
}

TEST(Check, FindsALinkOfAChainThatStartsTooSoon) {
  const auto hurry = [](Plan& plan) { --first_with(plan, [](const Stage& stage) { return stage.delay > 0; }).delay; };
  EXPECT_THAT(verdict("alternating_directions", hurry), HasSubstr("overtakes"));
}

TEST(Check, FindsAPipelineThatIsNotDrained) {
  EXPECT_THAT(verdict("edit_distance", [](Plan& plan) { ++pipeline_of(plan).delay; }), HasSubstr("has drained"));
}

TEST(Check, FindsASumThatRanksShareUnawares) {
  const auto forget = [](Plan& plan) {
    for (Stage& stage : plan.stages) stage.reductions.clear();
  };
  EXPECT_THAT(verdict("scatter_matrix", forget), HasSubstr("crosses blocks"));
}

TEST(Check, FindsAFootprintThatIsTooSmall) {
  const auto shrink = [](Plan& plan) { shorten(plan.formulas[plan.stages[0].footprints[0].box]); };
  EXPECT_THAT(verdict("symmetrise", shrink), HasSubstr("leaves its footprint"));
}

TEST(Check, FindsALoopThatEndsEarly) {
  EXPECT_THAT(verdict("lu", [](Plan& plan) { shorten(plan.formulas[plan.steps[0].range]); }),
              HasSubstr("left out of its loop"));
}

TEST(Check, FindsGhostsThatAreTooShallow) {
  const auto thin = [](Plan& plan) {
    Stage& stage = first_with(plan, [](const Stage& each) { return !each.overlaps.empty(); });
    for (auto& [s, tile] : stage.tile) tile = block_of(plan, stage, s, false);
  };
  EXPECT_THAT(verdict("heat2d", thin), HasSubstr("lacks a value"));
}

}  // namespace
}  // namespace loopcast::testing

#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "mapper/driver/planner.hpp"
#include "tests/support/nests.hpp"

namespace loopcast::testing {

/// The plan for a call, and its cost from a close look at its steps.
class Planned {
 public:
  Planned(const TestNest& nest, const std::string& line, int ranks, const Settings& settings = {})
      : call(nest.bind(line)),
        choice(make_plan(call.program, call.sizes, ranks, settings)),
        plan(*choice.best().plan),
        placement(choice.best().placement),
        cost(estimate(plan, placement, choice.workload, ranks, choice.machine, Precision::close)) {}

  /// One figure of every rank.
  [[nodiscard]] std::vector<double> each(double Cost::Rank::* figure) const {
    std::vector<double> figures;
    for (const Cost::Rank& rank : cost.ranks) figures.insert(figures.end(), rank.count, rank.*figure);
    return figures;
  }

  /// How many elements of an array each rank is the home of.
  [[nodiscard]] std::vector<std::int64_t> held(const std::string& name) const {
    const std::vector<Variable>& variables = plan.program().variables;
    const Distribution& distribution =
        placement.homes.at(std::ranges::find(variables, name, &Variable::name) - variables.begin());
    std::vector<std::int64_t> counts;
    for (int rank = 0; rank < choice.ranks; ++rank) {
      const std::optional<Region> home = distribution.home(rank);
      counts.push_back(home ? volume(*home) : 0);
    }
    return counts;
  }

  [[nodiscard]] double imbalance() const { return cost.in_shares(cost.most(&Cost::Rank::instances)); }
  [[nodiscard]] double critical_path() const { return cost.in_shares(cost.longest_chain); }

  BoundProgram call;
  Choice choice;
  const Plan& plan;
  const Placement& placement;
  Cost cost;
};

}  // namespace loopcast::testing

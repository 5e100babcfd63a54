// A rank finds its transfers without a look at all others. These compare that with a look at all.

#include "mapper/comm/pattern.hpp"

#include <gmock/gmock.h>

#include "tests/mapper/planned.hpp"

namespace loopcast::testing {
namespace {

/// Visits the first, a middle and the last step of each loop.
void sample_steps(const LoweredPlan& plan, const std::vector<LoweredNode>& nodes, Vector& values,
                  const std::function<void(int)>& visit) {
  for (const LoweredNode& node : nodes) {
    Interval range;
    if (node.stage >= 0) visit(node.stage);
    if (node.stage >= 0 || !plan.formulas[node.range].evaluate(values.data(), &range)) continue;
    const std::int64_t last = range.hi - 1 + node.lag;
    for (const std::int64_t value : std::set{range.lo, ((2 * range.lo) + last) / 3, last - (node.lag / 2)}) {
      values[plan.step_position(node.coordinate)] = value;
      sample_steps(plan, node.body, values, visit);
    }
  }
}

/// The footprint, its home, the rank that uses it, and the elements.
using Move = std::tuple<int, int, int, std::int64_t>;

/// Expects that both ends of each transfer agree, and all members of each collective. Returns how many there are.
std::size_t check_step(const Geometry& geometry, int stage, const Vector& values) {
  CommunicationPattern pattern(geometry);
  pattern.turn_to_step(stage, values);
  std::map<Opcode, std::multiset<Move>> moves;
  std::multiset<Move> entries_sent;
  std::multiset<Move> entries_awaited;
  std::map<std::tuple<int, GridDims, int>, std::map<int, std::set<std::pair<int, std::int64_t>>>> collectives;
  for (int rank = 0; rank < geometry.workers(); ++rank) {
    pattern.turn_to_rank(rank);
    for (const Instruction& instruction : geometry.lowered().stages[stage].instructions) {
      for (const int w : instruction.footprints) {
        pattern.for_each_transfer(instruction.opcode, w, [&](const Transfer& transfer) {
          const GridDims dims = pattern.subcomm(w);
          if (transfer.is_entry)
            return static_cast<void>(entries_sent.emplace(w, rank, transfer.partner, transfer.elements));
          if (instruction.opcode == Opcode::broadcast && transfer.home != rank &&
              geometry.place_along(transfer.home, dims) == geometry.place_along(rank, dims))
            entries_awaited.emplace(w, transfer.home, rank, transfer.elements);
          moves[instruction.opcode].emplace(w, transfer.home, transfer.home == rank ? transfer.partner : rank,
                                            transfer.elements);
          if (instruction.along == 0) return;
          collectives[{w, dims, geometry.first_along(rank, dims)}][rank].emplace(transfer.home, transfer.elements);
        });
      }
    }
  }
  EXPECT_EQ(entries_sent, entries_awaited);
  EXPECT_EQ(moves[Opcode::send], moves[Opcode::receive]);
  EXPECT_EQ(moves[Opcode::send_back], moves[Opcode::receive_back]);
  for (const auto& [name, members] : collectives) {
    EXPECT_EQ(members.size(), geometry.lowered().grid.ranks_along(std::get<1>(name)));
    for (const auto& member : members) EXPECT_EQ(member.second, members.begin()->second);
  }
  return moves[Opcode::send].size() + moves[Opcode::send_back].size() + collectives.size();
}

struct Job {
  std::string nest;
  std::string call;
  int ranks;
  Settings settings{};
};

void PrintTo(const Job& job, std::ostream* out) {
  *out << job.call;
}

class EveryCandidate : public ::testing::TestWithParam<Job> {};

TEST_P(EveryCandidate, SendsWhatIsReceived) {
  const Job& job = GetParam();
  Settings settings = job.settings;
  settings.spreads = true;
  const Planned planned(TestNest::sample(job.nest), job.call, job.ranks, settings);
  std::size_t transfers = 0;
  for (const Candidate& candidate : planned.choice.candidates) {
    SCOPED_TRACE(candidate.plan->form());
    const LoweredPlan& plan = candidate.plan->lowered;
    const Geometry geometry(plan, candidate.placement);
    Vector values = geometry.initial_values();
    sample_steps(plan, plan.steps, values, [&](int stage) { transfers += check_step(geometry, stage, values); });
  }
  EXPECT_GT(transfers, job.ranks);
}

INSTANTIATE_TEST_SUITE_P(, EveryCandidate,
                         ::testing::Values(Job{"algorithms/lu", "n=131", 48}, Job{"algorithms/cholesky", "n=150", 24},
                                           Job{"algorithms/shortest_paths", "n=70", 36, {.threads = 2}},
                                           Job{"algorithms/gauss_seidel", "sweeps=5 n=200 omega=1", 30, {.threads = 3}},
                                           Job{"algorithms/edit_distance", "m=90 n=120", 35},
                                           Job{"algorithms/cheapest_merge", "n=100", 20, {.threads = 2}},
                                           Job{"algorithms/symmetrise", "n=77", 54},
                                           Job{"algorithms/alternating_directions", "steps=2 n=90 r=1", 28},
                                           Job{"algorithms/heat2d", "steps=7 h=100 w=60 rate=1", 40},
                                           Job{"algorithms/matmul", "m=40 n=50 p=30 alpha=1", 64}),
                         [](const auto& info) { return std::filesystem::path(info.param.nest).filename().string(); });

TEST(Partners, AreFoundInUnevenRoundsOfCyclicBlocks) {
  const Planned planned(TestNest::sample("algorithms/cholesky"), "n=200", 20,
                        {.grid_dims = 2, .block = 4, .grid = {5, 4}});
  std::size_t transfers = 0;
  for (const Candidate& candidate : planned.choice.candidates) {
    const Placement placement =
        place(*candidate.plan, planned.choice.workload, {{600, 1200, 1200, 1800, 600}, {1500, 500, 1000, 1000}});
    if (candidate.plan->grid.block == 0 || placement.folds[0][0].cuts.empty()) continue;
    const LoweredPlan& plan = candidate.plan->lowered;
    const Geometry geometry(plan, placement);
    Vector values = geometry.initial_values();
    sample_steps(plan, plan.steps, values, [&](int stage) { transfers += check_step(geometry, stage, values); });
  }
  EXPECT_GT(transfers, 100);
}

const char* const periodic_source = R"(void f(int n, double v[n][n], const double u[n][n]) {
  for (int y = 0; y < n; y++) for (int x = 0; x < n; x++)
    v[y][x] = u[(y + 1) % n][x] + u[y][(x + n - 1) % n] + u[n - 1 - y][x / 2]; })";

TEST(Partners, AreFoundAcrossAWrapAroundAndAReversal) {
  const Planned planned(TestNest(periodic_source), "n=120", 42, {.spreads = true});
  std::size_t transfers = 0;
  for (const Candidate& candidate : planned.choice.candidates) {
    const Geometry geometry(candidate.plan->lowered, candidate.placement);
    for (int stage = 0; stage < std::ssize(candidate.plan->stages); ++stage)
      transfers += check_step(geometry, stage, geometry.initial_values());
  }
  EXPECT_GT(transfers, 42);
}

/// The most workers that one rank looks at for one footprint in a step, among a few ranks and steps.
int most_looked_at(const Planned& planned) {
  const LoweredPlan& plan = planned.plan.lowered;
  const Geometry geometry(plan, planned.placement);
  PartnerSearch search(geometry);
  Vector values = geometry.initial_values();
  int most = 0;
  sample_steps(plan, plan.steps, values, [&](int stage) {
    search.turn_to(stage, values);
    for (const int rank : {0, geometry.workers() / 3, geometry.workers() - 1}) {
      for (const Footprint& footprint : plan.stages[stage].footprints) {
        const std::optional<Region> home = planned.placement.homes[footprint.variable].home(rank);
        int looked_at = 0;
        if (home)
          search.find({box_along(geometry, 0, ~0U), &footprint, footprint.box, &*home},
                      [&](int, double) { ++looked_at; });
        most = std::max(most, looked_at);
      }
    }
  });
  return most;
}

TEST(Partners, AreFoundWithoutALookAtTheOtherRanks) {
  const auto most = [](const std::string& name, const std::string& call) {
    return most_looked_at(
        Planned(TestNest::sample("algorithms/" + name), call, 16384, {.grid_dims = 2, .grid = {128, 128}}));
  };
  EXPECT_EQ(most("heat2d", "steps=100 h=262144 w=262144 rate=0.2"), 4 + 5) << "the block and its neighbours";
  EXPECT_EQ(most("lu", "n=262144"), 128) << "a line of the grid";
  EXPECT_LE(most("gauss_seidel", "sweeps=10 n=262144 omega=1"), 9);
  EXPECT_LE(most("symmetrise", "n=262144"), 4);
}

}  // namespace
}  // namespace loopcast::testing

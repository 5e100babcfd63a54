// Communication hidden behind work: when messages start, from which memory, and what a warm call repeats.

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <span>

#include "tests/runtime/interposer.hpp"
#include "tests/runtime/support.hpp"
#include "tests/support/scoped_variable.hpp"

namespace loopcast::tests {
namespace {

class Overlap : public testing::Test {
 protected:
  void SetUp() override {
    if (ranks() == 1) GTEST_SKIP() << "one rank has no messages";
  }

  std::optional<ScopedVariable> only_mpi{std::in_place, "LOOPCAST_SHARED_MEMORY", "0"};  ///< so that all messages show
};

/// A stencil on slabs with a margin, whose rows are long enough to travel alone.
struct Slabs {
  Slabs() : u(runtime, slabs({h, w}, 1)), next(runtime, slabs({h, w}, 0)) {
    u.write([](Index) { return 1.0; });
    next.write([](Index) { return 0.0; });
    nest.prepare({h, w, next.view, u.view});
  }

  void step(const Watch& watch) {
    watching(watch, [&] { nest(h, w, next.view, u.view); });
  }

  static bool is_halo(const Message& message) { return message.count == w * sizeof(double); }
  static Index neighbours() { return (rank() > 0 ? 1 : 0) + (rank() < ranks() - 1 ? 1 : 0); }
  [[nodiscard]] Index finished_rows() const { return std::ranges::count(next.memory, 3.0) / w; }

  static constexpr Index w = 4096;
  static constexpr Index rows = 40;
  const Index h = rows * ranks();
  const Runtime runtime{MPI_COMM_WORLD, {.machine = spreading().machine, .grid = {ranks()}}};
  const Nest nest = runtime.add_nest(R"(
    void step(int h, int w, double next[h][w], const double u[h][w]) {
      for (int y = 1; y < h - 1; y++)
        for (int x = 0; x < w; x++) next[y][x] = u[y - 1][x] + 2 * u[y + 1][x];
    })");
  Owned<double> u;
  Owned<double> next;
};

TEST_F(Overlap, TheInteriorRunsBetweenTheStartOfAHaloAndTheWaitForIt) {
  Slabs slab;
  std::optional<Index> at_start;
  std::optional<Index> at_wait;
  slab.step({.on_message =
                 [&](const Message& message) {
                   if (Slabs::is_halo(message)) at_start = slab.finished_rows();
                 },
             .on_poll =
                 [&] {
                   if (at_start && !at_wait) at_wait = slab.finished_rows();
                 }});
  EXPECT_EQ(at_start, 0);
  EXPECT_EQ(at_wait, Slabs::rows - 2);
  EXPECT_EQ(slab.finished_rows(), Slabs::rows - 2 + Slabs::neighbours());
}

TEST_F(Overlap, AContiguousHaloTravelsFromArrayToArrayAndSoonOnPersistentRequests) {
  Slabs slab;
  const std::span memory(slab.u.memory);
  std::vector<Index> plain;
  std::vector<Index> persistent;
  const auto note = [&](const Message& message) {
    if (!Slabs::is_halo(message)) return;
    EXPECT_GE(message.data, memory.data());
    EXPECT_LE(message.data, memory.last(Slabs::w).data());
    ++(message.is_persistent ? persistent : plain).back();
  };
  for (int call = 0; call < 4; ++call) {
    plain.push_back(0);
    persistent.push_back(0);
    slab.step({.on_message = note});
  }
  const Index all = 2 * Slabs::neighbours();
  EXPECT_THAT(plain, testing::ElementsAre(all, 0, 0, 0));
  EXPECT_THAT(persistent, testing::ElementsAre(0, all, 0, 0));
}

/// An elimination in which each cell counts its updates: from zeros, it ends as the lesser of its two indices.
const char* const counting_source = R"(
  void count(int n, double a[n][n]) {
    for (int k = 0; k < n; k++)
      for (int i = k + 1; i < n; i++)
        for (int j = k + 1; j < n; j++) a[i][j] += a[i][k] == a[k][j];
  })";

TEST_F(Overlap, TheNextPanelOfAFactorisationLeavesBeforeTheUpdateEnds) {
  if (ranks() >= 4) GTEST_SKIP() << "panels travel by collectives";
  constexpr Index n = 600;
  const Runtime runtime(MPI_COMM_WORLD, {.machine = Options::Machine{}, .candidate = 4});
  const Nest nest = runtime.add_nest(counting_source);
  Array<double> a(runtime, {n, n});
  nest.prepare({n, a});
  const std::string plan = nest.explain();
  const std::string form = fmt::format("count: S0 by (i) on {} ranks, in cyclic blocks of ", ranks());
  EXPECT_THAT(plan, testing::StartsWith(form));
  const Index block = std::strtol(&plan[form.size()], nullptr, 10);
  const double* last = nullptr;  // of this rank's cells
  a.for_each_run([&](const LocalRun& run) { last = static_cast<const double*>(run.data) + run.count - 1; });

  Index panels = 0;
  Index early = 0;
  const auto note = [&](const Message& message) {
    if (!message.is_sent || message.count < block * block * 8) return;
    const double pivot = std::ranges::max(std::span(static_cast<const double*>(message.data), message.count / 8));
    const double first_pivot = pivot + 1 - block;
    if (first_pivot < block || pivot >= own_offset(n / 2)) return;
    ++panels;
    early += *last < first_pivot ? 1 : 0;
  };
  watching({.on_message = note}, [&] { nest(n, a); });
  EXPECT_EQ(a.get({n - 1, n - 2}), n - 2);
  EXPECT_GT(panels, 0);
  EXPECT_EQ(early, panels);
}

TEST_F(Overlap, WarmCallsOfFactorisationsPipelinesAndReductionsAllocateNothing) {
  only_mpi.reset();
  constexpr Index n = 200;
  const Runtime runtime(MPI_COMM_WORLD, spreading());
  for (const char* source : {counting_source, R"(
      void sweep(int n, double a[n][n]) {
        for (int i = 1; i < n; i++)
          for (int j = 1; j < n; j++) a[i][j] = (a[i - 1][j] + a[i][j - 1]) / 2;
      })",
                             R"(
      void centre(int n, double a[n][n]) {
        double sum = 0;
        for (int i = 0; i < n; i++)
          for (int j = 0; j < n; j++) sum += a[i][j];
        for (int i = 0; i < n; i++)
          for (int j = 0; j < n; j++) a[i][j] -= sum / n / n;
      })"}) {
    const Nest nest = runtime.add_nest(source);
    Array<double> a(runtime, {n, n});
    nest(n, a);
    const Index before = allocations();
    for (int call = 0; call < 3; ++call) nest(n, a);
    EXPECT_EQ(allocations(), before) << nest.name();
    EXPECT_GT(sum_over_ranks(nest.statistics().bytes_sent), 0) << nest.name();
  }
}

}  // namespace
}  // namespace loopcast::tests

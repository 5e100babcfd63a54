// Routines through the C++ and C interfaces: results, structs, globals, and what a warm call does.

#include <complex>

#include "loopcast/loopcast.h"
#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

class Routines : public testing::Test {
 protected:
  [[nodiscard]] Nest entry(const std::string& function) const {
    return runtime.add_nest_file(LOOPCAST_NESTS "/routines/entries.c", {.function = function});
  }

  [[nodiscard]] Array<double> counting(Index count) const {
    Array<double> array(runtime, {count});
    array.fill([](Index i) { return static_cast<double>(i); });
    return array;
  }

  Runtime runtime{MPI_COMM_WORLD, {.spread = true}};
};

TEST_F(Routines, ReturnTheirValueToEveryRank) {
  const Array<double> x = counting(100);
  const double total = entry("dot")(100, x, x);
  EXPECT_EQ(total, 99 * 100 * 199 / 6);
  Array<double> y = counting(100);
  const int rows = 50;
  const Result nothing = entry("by_reference")(&rows, y);
  EXPECT_EQ(y.get({49}), 98);
  EXPECT_EQ(y.get({50}), 50);
  EXPECT_THAT(error_of([&] { static_cast<void>(static_cast<int>(nothing)); }), HasSubstr("no value"));
}

TEST_F(Routines, TakeAStructByItsMembers) {
  const Nest advance = entry("advance");
  Array<double> position = counting(60);
  Array<double> velocity = counting(60);
  advance(Members{{"n", 60}, {"dt", 0.5}, {"position", position}, {"velocity", velocity}});
  EXPECT_EQ(position.get({58}), 87);
  Index held = 0;
  position.for_each_local([&](double, Index) { ++held; });
  EXPECT_LE(held, (60 / ranks()) + 1);
  EXPECT_THAT(error_of([&] { advance(Members{{"n", 60}, {"position", position}, {"velocity", velocity}}); }),
              HasSubstr("mesh.dt"));
  EXPECT_THAT(error_of([&] { advance(Members{{"dz", 0.5}}); }), HasSubstr("no member 'mesh.dz'"));
  EXPECT_THAT(error_of([&] { advance(Members{{"n", 61}, {"dt", 1}, {"position", position}, {"velocity", velocity}}); }),
              HasSubstr("60 elements"));
  EXPECT_EQ(position.get({58}), 87);
}

TEST_F(Routines, KeepTheirGlobalsFromCallToCall) {
  const Nest tick = runtime.add_nest(R"(
    int n, calls = 10; double *field;
    int tick(void) { for (int i = 0; i < n; i++) field[i] += calls; return ++calls; })");
  Array<double> field = counting(40);
  tick.bind("n", 40);
  tick.bind("field", field);
  EXPECT_EQ(static_cast<int>(tick()), 11);
  EXPECT_EQ(static_cast<int>(tick()), 12);
  tick.bind("calls", 100);
  EXPECT_EQ(static_cast<int>(tick()), 101);
  EXPECT_EQ(field.get({39}), 39 + 10 + 11 + 100);
  EXPECT_THAT(error_of([&] { tick.bind("feld", field); }), HasSubstr("field"));
}

TEST_F(Routines, TakeArraysOfStructsAndOfComplexNumbers) {
  struct Particle {
    int kind;
    double mass;
  };
  const Nest weigh = runtime.add_nest(R"(
    typedef struct { int kind; double mass; } Particle;
    void weigh(int n, Particle *p, double _Complex by, double _Complex z[n]) {
      for (int i = 0; i < n; i++) { p[i].mass *= p[i].kind++; z[i] = by * p[i].mass; }
    })");
  Array<Particle> particles(runtime, {30});
  Array<std::complex<double>> z(runtime, {30});
  particles.fill([](Index i) { return Particle{static_cast<int>(i), 2}; });
  weigh(30, particles, std::complex<double>(1, -1), z);
  EXPECT_EQ(particles.get({29}).kind, 30);
  EXPECT_EQ(particles.get({29}).mass, 58);
  EXPECT_EQ(z.get({7}), std::complex<double>(14, -14));
  EXPECT_THAT(error_of([&] { weigh(30, z, 1, z); }), HasSubstr("'p'"));
}

TEST_F(Routines, PlanNothingAndSendOnlyGhostsOnceWarm) {
  const Nest relax = runtime.add_nest_file(LOOPCAST_NESTS "/programs/relax_until.c");
  constexpr int side = 84;
  Array<double> u(runtime, {side, side});
  int used = 0;
  const auto call = [&](int sweeps) {
    u.fill([](Index y, Index) { return y == 0 ? 1.0 : 0.0; });
    relax(side, side, sweeps, 0.0, u, &used);
    return relax.statistics();
  };
  call(4);
  const Nest::Statistics warm = call(4);
  const Nest::Statistics longer = call(14);
  EXPECT_EQ(used, 14);
  EXPECT_EQ(longer.map_seconds, warm.map_seconds);
  EXPECT_EQ(longer.compile_seconds, warm.compile_seconds);
  // For each sweep, up to four edges and the maximum.
  const Index bytes = sum_over_ranks(longer.bytes_sent - warm.bytes_sent);
  EXPECT_LE(bytes, Index{10} * ranks() * 5 * side * 8);
  EXPECT_EQ(bytes > 0, ranks() > 1);
}

TEST(RoutinesInC, TakeMembersAndGlobalsAndReturnAValue) {
  loopcast_runtime* runtime = nullptr;
  loopcast_nest* nest = nullptr;
  loopcast_array* z = nullptr;
  const std::int64_t count = 9;
  EXPECT_EQ(loopcast_runtime_create(MPI_COMM_WORLD, nullptr, &runtime), LOOPCAST_OK);
  EXPECT_EQ(loopcast_add_nest(runtime, R"(
    struct job { int n; double _Complex *z; }; int factor;
    double sum(struct job job, double _Complex value) {
      double total = 0;
      for (int i = 0; i < job.n; i++) total += __imag__(job.z[i] = factor * value);
      return total;
    })",
                              nullptr, &nest),
            LOOPCAST_OK);
  EXPECT_EQ(loopcast_array_create(runtime, LOOPCAST_DOUBLE_COMPLEX, 1, &count, &z), LOOPCAST_OK);
  const std::array<loopcast_member, 2> job{{{"n", loopcast_pass_integer(count)}, {"z", loopcast_pass_array(z)}}};
  const std::array arguments{loopcast_pass_members(2, job.data()), loopcast_pass_complex(1, 2)};
  EXPECT_EQ(loopcast_bind(nest, "factor", loopcast_pass_integer(3)), LOOPCAST_OK);
  EXPECT_EQ(loopcast_call(nest, 2, arguments.data()), LOOPCAST_OK) << loopcast_last_error();
  double total = 0;
  EXPECT_EQ(loopcast_nest_result(nest, LOOPCAST_DOUBLE, &total), LOOPCAST_OK);
  EXPECT_EQ(total, 9 * 3 * 2);
  loopcast_array_free(z);
  loopcast_nest_free(nest);
  loopcast_runtime_free(runtime);
}

}  // namespace
}  // namespace loopcast::tests

// Data stays still between calls, whichever way the nests index it and the caller stores it.

#include <algorithm>
#include <numeric>

#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

using ::testing::Not;

const char* const solver = R"(
  void wall(int n, double u[n][n]) { for (int x = 0; x < n; x++) u[n - 1][x] = u[n - 2][x] + 1; }
  void side(int n, double u[n][n]) { for (int y = 0; y < n; y++) u[y][0] = u[y][1]; }
  void sweep(int n, const double u[n][n], double v[n][n]) {
    for (int y = 1; y < n - 1; y++)
      for (int x = 1; x < n - 1; x++) v[y][x] = u[y - 1][x] + u[y + 1][x] - u[y][x];
  }
  void down(int n, double u[n][n]) {
    for (int x = 0; x < n; x++)
      for (int y = 1; y < n; y++) u[y][x] = u[y][x] - u[y - 1][x] / 1024;
  }
  void coarsen(int n, const double u[n][n], double c[n / 2][n / 2]) {
    for (int y = 0; y < n / 2; y++)
      for (int x = 0; x < n / 2; x++) c[y][x] = u[2 * y][2 * x] + u[2 * y + 1][2 * x + 1];
  })";

Runtime with_fixed_machine() {
  Options options;
  options.machine = Options::Machine{};
  return Runtime(MPI_COMM_WORLD, options);
}

Nest nest_of(const Runtime& runtime, const char* source, const char* function) {
  return runtime.add_nest(source, {function});
}

Index sent_by(const Nest& nest) {
  return sum_over_ranks(nest.statistics().bytes_sent);
}

/// Whether any call has moved or copied an argument.
bool has_moved(const Runtime& runtime) {
  return runtime.profile().find("between ranks") != std::string::npos;
}

Layout rows_of(Index n) {
  const Index first = n * rank() / ranks();
  return Layout::box({n, n}, {first, 0}, {(n * (rank() + 1) / ranks()) - first, n});
}

TEST(Still, AWallRunsWhereItLiesInAnArrayOrAView) {
  const Runtime runtime = with_fixed_machine();
  const Index n = 480;
  Array<double> array(runtime, {n, n});
  std::vector<double> memory(count_of(rows_of(n).stored_shape(rank())));
  View<double> view(runtime, memory.data(), rows_of(n));
  for (TypedArray<double>* u : std::initializer_list<TypedArray<double>*>{&array, &view}) {
    u->fill([](Index y, Index x) { return (1000 * y) + x; });
    for (const char* name : {"wall", "side"}) {
      const Nest nest = nest_of(runtime, solver, name);
      nest(n, *u);
      EXPECT_EQ(sent_by(nest), 0) << name;
    }
    EXPECT_EQ(u->get({n - 1, 7}), (1000 * (n - 2)) + 8);
    EXPECT_EQ(u->get({5, 0}), 5001);
  }
  EXPECT_FALSE(has_moved(runtime));
}

TEST(Still, ACycleOfNestsSettlesAndIsNotPlannedAgain) {
  const Runtime runtime = with_fixed_machine();
  const Index n = 480;
  Array<double> u(runtime, {n, n});
  Array<double> v(runtime, {n, n});
  Array<double> c(runtime, {n / 2, n / 2});
  std::vector<Nest> nests;
  for (const char* name : {"wall", "sweep", "down", "coarsen"}) nests.push_back(nest_of(runtime, solver, name));
  const auto cycles = [&](int count) {
    for (int cycle = 0; cycle < count; ++cycle) {
      nests[0](n, u);
      nests[1](n, u, v);
      nests[2](n, v);
      nests[3](n, v, c);
    }
  };
  cycles(60);
  const std::size_t decisions = runtime.decisions().size();
  cycles(60);
  EXPECT_EQ(runtime.decisions().size(), decisions);
  for (const Nest& nest : nests) EXPECT_LE(sent_by(nest), 4 * n * 8 * (ranks() - 1)) << nest.name();
  Index held = 0;
  v.for_each_local([&](double&, Index, Index) { ++held; });
  EXPECT_LT(held, 3 * n * n / 2 / ranks());
}

TEST(Still, AnArrayKeepsTheLayoutThatItIsGiven) {
  const Runtime runtime = with_fixed_machine();
  const Index n = 64;
  Array<double> u(runtime, {n, n}, Layout::block_cyclic({n, n}, {ranks(), 1}, {1, n}));
  u.fill([](Index y, Index x) { return y == 0 ? 1024 * x : 0; });
  nest_of(runtime, solver, "down")(n, u);
  Index held = 0;
  u.for_each_local([&](double&, Index y, Index) { held += y % ranks() == rank() ? 1 : -n * n; });
  EXPECT_EQ(sum_over_ranks(held), n * n);
  EXPECT_EQ(u.get({1, 3}), -3);
  EXPECT_THAT(error_of([&] { const Array<double> other(runtime, {n, 3}, rows_of(n)); }),
              AllOf(HasSubstr("[64][3]"), HasSubstr("[64][64]")));
}

TEST(Still, TheLogAndTheProfileNameEachMove) {
  const Runtime runtime = with_fixed_machine();
  const Index n = 64;
  std::vector<double> memory(n * n);
  View<double> by_columns(runtime, memory.data(), Layout::replicated({n, n}).with_order(Order::column_major));
  const Nest clear = runtime.add_nest("void clear(int n, double* u) { for (int i = 0; i < n; i++) u[i] *= 2; }");
  clear(n * n, by_columns);
  clear(n * n, by_columns);
  EXPECT_THAT(runtime.profile(), AllOf(HasSubstr("copies u: 2 times"), HasSubstr("copies u back: 2 times")));
  const auto is_move = [](const Decision& decision) { return decision.action.starts_with("copies u, "); };
  EXPECT_EQ(std::ranges::count_if(runtime.decisions(), is_move), 1);
}

const char* const flat = R"(
  void fields(int h, int w, double* s) {
    for (int f = 0; f < 3; f++)
      for (int y = 0; y < h; y++)
        for (int x = 0; x < w; x++) s[(f * h + y) * w + x] += 100 * f + y;
  }
  void one_field(int h, int w, double* s) {
    for (int y = 1; y < h; y++)
      for (int x = 0; x < w; x++) s[2 * h * w + y * w + x] += s[(y - 1) * w + x];
  }
  void corner(int w, double* s) { for (int x = 0; x < w; x++) s[x] = -x; }
  void shift(int all, const double* s, double* t) { for (int i = 1; i < all; i++) t[i] = s[i - 1]; })";

TEST(Still, NestsThatSeePartsOfAFlatArrayShareOneShape) {
  const Runtime runtime = with_fixed_machine();
  const Index h = 240;
  const Index w = 200;
  Array<double> s(runtime, {3 * h * w});
  Array<double> t(runtime, {3 * h * w});
  std::vector<Nest> nests;
  for (const char* name : {"fields", "one_field", "corner", "shift"}) nests.push_back(nest_of(runtime, flat, name));
  std::vector<double> expected(3 * h * w);
  for (int cycle = 0; cycle < 3; ++cycle) {
    nests[0](h, w, s);
    nests[1](h, w, s);
    nests[2](w, s);
    nests[3](3 * h * w, s, t);
    for (Index at = 0; at < 3 * h * w; ++at) {
      const Index added = (100 * (at / w / h)) + (at / w % h);
      expected[at] += static_cast<double>(added);
    }
    for (Index at = w; at < h * w; ++at) expected[(2 * h * w) + at] += expected[at - w];
    for (Index x = 0; x < w; ++x) expected[x] = static_cast<double>(-x);
  }
  expected.insert(expected.begin(), 0);
  expected.pop_back();
  EXPECT_EQ(t.gather(0), rank() == 0 ? expected : std::vector<double>{});
  EXPECT_THAT(runtime.profile(), Not(HasSubstr("indexes it as")));
  for (const Nest& nest : nests) EXPECT_LE(sent_by(nest), 3 * (h + w) * 8 * (ranks() - 1)) << nest.name();
}

TEST(Still, AFlatViewOfWholeRowsRunsInPlace) {
  const Runtime runtime = with_fixed_machine();
  const Index w = 300;
  const Index rows = 200;
  std::vector<double> memory((rows + 2) * w, 1);
  View<double> u(runtime, memory.data(),
                 Layout::box({ranks() * rows * w}, {rank() * rows * w}, {rows * w}).with_ghosts(w));
  runtime.add_nest(R"(void number(int h, int w, double* u) {
    for (int y = 0; y < h; y++)
      for (int x = 0; x < w; x++) u[y * w + x] += y;
  })")(ranks() * rows, w, u);
  EXPECT_EQ(memory[(4 * w) + 7], 1 + (rank() * rows) + 3);
  EXPECT_FALSE(has_moved(runtime));
}

TEST(Still, AColumnMajorViewRunsInPlace) {
  const Runtime runtime = with_fixed_machine();
  const Index n = 60 * Index{ranks()};
  const Layout layout = Layout::block_cyclic({n, n + 1}, {ranks(), 1}, {20, n + 1}).with_order(Order::column_major);
  std::vector<double> memory(count_of(layout.stored_shape(rank())));
  View<double> a(runtime, memory.data(), layout);
  a.fill([](Index y, Index) { return y; });
  runtime.add_nest(R"(void sums(int n, double a[n][n + 1]) {
    for (int y = 0; y < n; y++)
      for (int x = 1; x <= n; x++) a[y][x] += a[y][x - 1];
  })")(n, a);
  EXPECT_EQ(memory[(60 * 5) + 2], 6 * ((20 * rank()) + 2));
  EXPECT_FALSE(has_moved(runtime));
}

TEST(Aliases, OneArrayForTwoParametersGivesTheResultOfC) {
  Options options;
  options.spread = true;
  const Runtime runtime(MPI_COMM_WORLD, options);
  const Index n = 12;
  const Nest shift = runtime.add_nest(R"(void shift(int n, const double* from, double to[n][n]) {
    for (int y = 1; y < n; y++)
      for (int x = 0; x < n; x++) to[y][x] += from[(y - 1) * n + x];
  })");
  Array<double> a(runtime, {n, n});
  Array<double> b(runtime, {n, n});
  std::vector<double> memory(count_of(rows_of(n).stored_shape(rank())));
  View<double> view(runtime, memory.data(), rows_of(n));
  for (TypedArray<double>* same : std::initializer_list<TypedArray<double>*>{&a, &view}) {
    same->fill([](Index, Index) { return 1; });
    shift(n, *same, *same);
    EXPECT_EQ(same->get({n - 1, 3}), n) << "each row adds the new row before it";
    shift(n, *same, b);
  }
  EXPECT_EQ(b.get({n - 1, 3}), 2 * (n - 1));
}

TEST(Counters, AStepNumberNeedsNoPlanAndNoMemory) {
  const Runtime runtime = with_fixed_machine();
  const Index steps = 90;
  const Nest note = runtime.add_nest(R"(
    void note(int step, int n, double u[n], double* history, const double source[][2]) {
      for (int i = 0; i < n; i++) u[i] += step + source[step][1];
      history[step] = u[0] - history[step - 1];
    })");
  Array<double> u(runtime, {8});
  Array<double> history(runtime, {steps});
  std::vector<double> table(2 * steps);
  std::iota(table.begin(), table.end(), 0);
  const View<const double> source(runtime, table.data(), Layout::replicated({steps, 2}));
  history.fill([](Index) { return 0; });
  std::vector<double> expected(steps);
  double sum = 0;
  Index quiet_calls = 0;
  for (Index step = 1; step < steps; ++step) {
    const Index before = allocations();
    note(step, 8, u, history, source);
    quiet_calls += allocations() == before ? 1 : 0;
    sum += static_cast<double>(step) + table[(2 * step) + 1];
    expected[step] = sum - expected[step - 1];
  }
  EXPECT_EQ(history.gather(0), rank() == 0 ? expected : std::vector<double>{});
  EXPECT_GE(quiet_calls, steps - (Index{6} * ranks())) << "only where the window passes to another rank";
  EXPECT_THAT(error_of([&] { note(steps, 8, u, history, source); }), HasSubstr("90"));
  EXPECT_THAT(error_of([&] { note(0, 8, u, history, source); }), HasSubstr("history[step - 1] reads element -1"));
}

}  // namespace
}  // namespace loopcast::tests

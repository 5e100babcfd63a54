// Nests called on arrays and views: results, what moves, and bad calls.

#include <fmt/format.h>

#include <cfenv>
#include <filesystem>
#include <utility>

#include "jit/orc/tap.hpp"
#include "runtime/array/buffer.hpp"
#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

const char* const step_source = R"(
  void step(int h, int w, double next[h][w], const double u[h][w]) {
    for (int y = 1; y < h - 1; y++)
      for (int x = 1; x < w - 1; x++)
        next[y][x] = u[y - 1][x] + 2 * u[y + 1][x] + 3 * u[y][x - 1] + 4 * u[y][x + 1];
  })";

/// What `step` leaves in `next` if both arrays held their own offsets.
std::function<double(Index)> after_step(Index h, Index w) {
  return [=](Index at) {
    const bool is_edge = at < w || at >= (h - 1) * w || at % w == 0 || at % w == w - 1;
    return own_offset(is_edge ? at : (10 * at) + w + 1);
  };
}

const char* const add_source = R"(
  void add(int n, double factor, double sum[n], const double a[n], const double b[n]) {
    for (int i = 0; i < n; i++) sum[i] = a[i] + factor * b[i];
  })";

template <class Value>
void expect_values(const TypedArray<double>& array, const Value& value) {
  std::vector<double> expected = offsets_on_root(array.size());
  for (double& element : expected) element = value(static_cast<Index>(element));
  EXPECT_EQ(array.gather(0), expected);
}

/// Each nest is read once for all tests. They outlive MPI_Finalize.
class Calls : public testing::Test {
 protected:
  static const Runtime& runtime() {
    static const Runtime shared(MPI_COMM_WORLD, spreading());
    return shared;
  }
  static const Nest& step() {
    static const Nest nest = runtime().add_nest(step_source);
    return nest;
  }
  static const Nest& add() {
    static const Nest nest = runtime().add_nest(add_source);
    return nest;
  }
  static Array<double> counting(const Shape& shape) {
    Array<double> array(runtime(), shape);
    array.scatter(offsets_on_root(array.size()), 0);
    return array;
  }
};

TEST_F(Calls, ResultsComeBackInRandomLayouts) {
  std::mt19937 random(ranks());
  for (int round = 0; round < 8; ++round) {
    Owned<double> u(runtime(), random_layout({19, 23}, random));
    Owned<double> next(runtime(), random_layout({19, 23}, random));
    SCOPED_TRACE("u: " + u.described.words + "\nnext: " + next.described.words);
    u.write(own_offset);
    next.write(own_offset);
    step()(19, 23, next.view, u.view);
    EXPECT_EQ(next.faults(after_step(19, 23), true), 0);
    EXPECT_EQ(u.faults(own_offset, true), 0);
  }
}

/// Slabs of 200 rows for each rank, in the application's memory.
struct Plate {
  explicit Plate(Index ghosts) : u(runtime, slabs({h, w}, ghosts)), next(runtime, slabs({h, w}, ghosts)) {
    u.write(own_offset);
    next.write(own_offset);
    reset_peak_bytes();
    held = static_cast<Index>(peak_bytes());
  }

  void step() { nest(h, w, next.view, u.view); }

  static constexpr Index w = 400;
  const Index h = Index{200} * ranks();
  const Runtime runtime = unmeasured();
  const Nest nest = runtime.add_nest(step_source);
  Owned<double> u;
  Owned<double> next;
  Index held = 0;
};

TEST_F(Calls, AStencilOnGhostedViewsRunsInPlaceAndSendsItsHalo) {
  Plate plate(1);
  plate.step();
  EXPECT_EQ(plate.next.faults(after_step(plate.h, Plate::w), true), 0);
  const Index neighbours = (rank() > 0 ? 1 : 0) + (rank() < ranks() - 1 ? 1 : 0);
  const Nest::Statistics figures = plate.nest.statistics();
  EXPECT_EQ(figures.messages_sent, neighbours);
  EXPECT_GE(figures.bytes_sent, neighbours * (Plate::w - 2) * 8);
  EXPECT_LE(figures.bytes_sent, neighbours * Plate::w * 8);
  EXPECT_LT(figures.peak_bytes - plate.held, 200 * Plate::w * 8 / 2);
}

TEST_F(Calls, AConstantViewIsNeverWrittenAndNeedsNoMargin) {
  for (const Index ghosts : {0, 1}) {
    Owned<double> u(runtime(), slabs({30, 11}, ghosts));
    Owned<double> next(runtime(), slabs({30, 11}, 0));
    u.write(own_offset);
    next.write(own_offset);
    step()(30, 11, next.view, View<const double>(runtime(), u.memory.data(), u.described.layout));
    EXPECT_EQ(next.faults(after_step(30, 11)), 0);
    EXPECT_EQ(u.faults(own_offset), 0);
  }
}

TEST_F(Calls, WithoutAMarginOnlyStripsAreCopiedAndAWarmCallAllocatesNothing) {
  Plate plate(0);
  plate.step();
  EXPECT_LT(plate.nest.statistics().peak_bytes - plate.held, 200 * Plate::w * 8 / 8);

  // These calls end an epoch of the adapter too.
  plate.next.write(own_offset);
  const Index before = allocations();
  for (int call = 0; call < 5; ++call) plate.step();
  EXPECT_EQ(allocations(), before);
  EXPECT_EQ(plate.next.faults(after_step(plate.h, Plate::w)), 0);
}

TEST_F(Calls, FromFourRanksOnSharedDataIsSentAndSumsAreReceivedOnce) {
  const Runtime by_rows(MPI_COMM_WORLD, {.candidate = ranks() > 1 ? 1 : 0});
  const Nest nest = by_rows.add_nest(R"(
    void f(int m, int n, double sums[n], const double A[m][n], const double x[n]) {
      for (int i = 0; i < m; i++)
        for (int j = 0; j < n; j++) sums[j] += A[i][j] * x[j];
    })");
  const Index m = Index{500} * ranks();
  const Index n = Index{2} * ranks();
  Owned<double> matrix(by_rows, slabs({m, n}, 0));
  matrix.write([](Index) { return 1.0; });
  Array<double> x(by_rows, {n});
  Array<double> sums(by_rows, {n});
  x.fill(own_offset);
  nest(m, n, sums, matrix.view, x);
  nest(m, n, sums, matrix.view, x);
  // A rank is the home of two elements of each vector, and needs or adds to all the others.
  const Index others = n - 2;
  const Index own = ranks() >= 4 ? 2 : others;
  EXPECT_EQ(nest.statistics().bytes_sent, 8 * (own + others));
  EXPECT_EQ(nest.statistics().bytes_received, 8 * (others + own));
  for (Index j = 0; j < n; ++j) EXPECT_EQ(sums.get({j}), own_offset(2 * m * j));
}

TEST_F(Calls, InputsAreNotCopiedBackNorOverwrittenArraysIn) {
  const Index n = Index{100} * ranks();
  std::vector<double> input = offsets_on_root(n);
  std::vector<double> output(rank() == 0 ? n : 0);
  const View<double> a(runtime(), input.data(), Layout::on_rank({n}, 0));
  const View<double> sum(runtime(), output.data(), Layout::on_rank({n}, 0));
  Owned<double> b(runtime(), slabs({n}, 0));
  b.write(own_offset);
  add()(n, -1, sum, a, b.view);
  EXPECT_EQ(output, std::vector<double>(output.size(), 0));
  EXPECT_EQ(add().statistics().bytes_sent, rank() == 0 ? (n - 100) * 8 : 800);
}

TEST_F(Calls, PreparedAndWarmCallsNeitherPlanNorMove) {
  Array<double> sum(runtime(), {1000});
  Array<double> a(runtime(), {1000});
  Array<double> b = counting({1000});
  add().prepare({1000, 0.5, sum, a, b});
  const Nest::Statistics prepared = add().statistics();
  a.fill(own_offset);
  add()(1000, 2, sum, a, b);
  EXPECT_EQ(add().statistics().bytes_sent, 0);
  // Checking the arguments, finding the plan and agreeing on it allocate nothing.
  const std::vector<Argument> arguments{1000, 3.0, sum, a, b};
  const Index before = allocations();
  add().prepare(arguments);
  EXPECT_EQ(allocations(), before);
  add().call(arguments);
  EXPECT_EQ(add().statistics().map_seconds, prepared.map_seconds);
  EXPECT_EQ(add().statistics().compile_seconds, prepared.compile_seconds);
  expect_values(sum, [](Index i) { return own_offset(4 * i); });
  EXPECT_THAT(add().explain(Nest::Format::json), HasSubstr("\"grid\""));
}

TEST_F(Calls, EachKernelIsCompiledByOneRankOnly) {
  const Nest nest = runtime().add_nest("void once(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] += 0.5; }");
  Array<double> a = counting({1000});
  const Tap tap(Tap::Form::llvm);
  nest(1000, a);
  EXPECT_EQ(sum_over_ranks(tap.text().find("@loopcast_once_line1(") != std::string::npos), 1);
  expect_values(a, [](Index i) { return own_offset(i) + 0.5; });
}

TEST_F(Calls, SizesMayChangeDownToNothing) {
  for (const Index n : {40, 0, 1, 3, 40}) {
    Array<double> sum(runtime(), {n});
    const Array<double> a = counting({n});
    add()(n, 2, sum, a, a);
    expect_values(sum, [](Index i) { return own_offset(3 * i); });
  }
}

TEST_F(Calls, AnArrayMayBeReadThroughTwoParameters) {
  const Nest nest = runtime().add_nest(R"(
    void mirror(int n, double sum[n][n], const double a[n][n], const double b[n][n]) {
      for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) sum[i][j] = a[i][j] + 1000 * b[j][i];
    })");
  Array<double> sum(runtime(), {12, 12});
  Array<double> a = counting({12, 12});
  for (int call = 0; call < 2; ++call) {
    nest(12, sum, a, a);
    expect_values(sum, [](Index at) { return own_offset(at + (1000 * ((at % 12 * 12) + (at / 12)))); });
  }
  expect_values(a, own_offset);
}

TEST_F(Calls, FlatArraysChangeFramesAndKeepTheirValues) {
  const Nest nest = runtime().add_nest(R"(
    void bump(int m, int n, int ld, double *a) {
      for (int i = 0; i < m; i++)
        for (int j = 0; j < n; j++) a[i * ld + j] += 1000;
    })");
  const auto bumped = [](Index at) {
    return own_offset(at + (at % 10 < 4 ? 1000 : 0) + (at % 7 < 3 && at < 91 ? 1000 : 0));
  };
  const std::string path = fmt::format("{}/loopcast-flat-{}.npy", std::filesystem::temp_directory_path().string(),
                                       sum_over_ranks(std::random_device{}()));
  for (const Shape& shape : {Shape{96}, Shape{8, 12}}) {
    Array<double> array = counting(shape);
    nest(10, 4, 10, array);  // the last row is short
    nest(13, 3, 7, array);
    expect_values(array, bumped);
    EXPECT_EQ(array.get(shape.size() == 1 ? Shape{93} : Shape{7, 9}), 1093);
    array.save(path);
    Index visited = 0;
    array.for_each_run([&](const LocalRun& run) {
      const Index first = shape.size() == 1 ? run.first[0] : (run.first[0] * 12) + run.first[1];
      EXPECT_LE(run.first[run.dimension] + run.count, shape.back());
      for (Index k = 0; k < run.count; ++k, ++visited)
        EXPECT_EQ(std::exchange(static_cast<double*>(run.data)[k], 0), bumped(first + k));
    });
    EXPECT_EQ(sum_over_ranks(visited), 96);
    array.load(path);
    expect_values(array, bumped);
  }
  if (rank() == 0) std::filesystem::remove(path);

  Owned<double> flat(runtime(), slabs({96}, 2));
  flat.write(own_offset);
  nest(10, 4, 10, flat.view);
  nest(13, 3, 7, flat.view);
  EXPECT_EQ(flat.faults(bumped, true), 0);
}

TEST_F(Calls, ScalarResultsReachEveryRank) {
  const Nest nest = runtime().add_nest(R"(
    void total(int n, double *sum, long *calls, const double x[n]) {
      *sum = 0;
      for (int i = 0; i < n; i++) *sum += x[i];
      *calls += 1;
    })");
  double sum = -1;
  long calls = 5;
  const Array<double> x = counting({100});
  nest(100, &sum, &calls, x);
  nest(100, &sum, &calls, x);
  EXPECT_EQ(sum, 4950);
  EXPECT_EQ(calls, 7);
}

TEST_F(Calls, BadArgumentsAreNamedAndChangeNothing) {
  Owned<double> sum(runtime(), slabs({20}, 1));
  sum.write(own_offset);
  Array<double> a = counting({20});
  const auto refusal = [&](auto&&... arguments) { return error_of([&] { add()(arguments...); }); };
  const auto names = [](const char* name, const char* cause) { return AllOf(HasSubstr(name), HasSubstr(cause)); };
  const View<const double> constant(runtime(), sum.memory.data(), sum.described.layout);
  EXPECT_THAT(refusal(20, 1, sum.view, a), HasSubstr("add(n, factor, sum, a, b) takes 5 arguments, but 4"));
  EXPECT_THAT(refusal(2.5, 1, sum.view, a, a), names("'n'", "integer"));
  EXPECT_THAT(refusal(Index{1} << 31, 1, sum.view, a, a), names("'n'", "does not fit in int32_t"));
  EXPECT_THAT(refusal(20, a, sum.view, a, a), names("'factor'", "scalar"));
  EXPECT_THAT(refusal(20, 1, sum.view, 3, a), names("'a'", "number"));
  EXPECT_THAT(refusal(20, 1, sum.view, a, Array<float>(runtime(), {20})), names("'b'", "array of float"));
  EXPECT_THAT(refusal(20, 1, sum.view, a, Array<double>(runtime(), {21})), names("b[20]", "[21]"));
  EXPECT_THAT(refusal(20, 1, sum.view, a, Array<double>(runtime(), {4, 5})), names("'b'", "[4][5]"));
  EXPECT_THAT(refusal(20, 1, sum.view, a, Array<double>(Runtime(MPI_COMM_WORLD), {20})),
              names("'b'", "another runtime"));
  EXPECT_THAT(refusal(20, 1, constant, a, a), names("'sum'", "constant view"));
  EXPECT_THAT(refusal(20, 1, std::as_const(a), constant, constant), names("'sum'", "constant array"));
  EXPECT_THAT(refusal(20, 1, sum.view, a, constant), names("'b'", "overlaps in memory with 'sum'"));
  std::vector<double> memory(20);
  const Index first = std::min(rank(), 10);
  const View<double> gap(runtime(), memory.data(), Layout::box({20}, {first}, {first < 10 ? 1 : 0}));
  EXPECT_THAT(refusal(20, 1, sum.view, gap, a), names("'a'", "leave a gap"));
  if (ranks() > 1) {
    const View<double> overlap(runtime(), memory.data(), Layout::box({20}, {first}, {20 - first}));
    EXPECT_THAT(refusal(20, 1, sum.view, a, overlap), names("'b'", "ranks 0 and 1 overlap"));
  }
  EXPECT_EQ(sum.faults(own_offset), 0);
  expect_values(a, own_offset);
}

TEST_F(Calls, RanksThatDisagreeGetAnError) {
  if (ranks() == 1) GTEST_SKIP() << "one rank cannot disagree";
  const bool is_odd = rank() == 1;
  Array<double> sum = counting({20});
  Array<double> a = counting({20});
  Array<double> plate(runtime(), {3, 3});
  const Array<double> other(runtime(), {3, 3});
  const Nest& first = add();
  const Nest& second = step();
  first(20, 0, sum, a, a);
  EXPECT_THAT(error_of([&] { first(is_odd ? 19 : 20, 1, sum, a, a); }), HasSubstr("but rank 1 calls add(n = 19"));
  EXPECT_THAT(error_of([&] { first(20, is_odd ? 1.5 : 1, sum, a, a); }), HasSubstr("factor = 1.5"));
  EXPECT_THAT(error_of([&] { is_odd ? second(3, 3, plate, other) : first(20, 1, sum, a, a); }),
              HasSubstr("rank 1 calls step"));
  EXPECT_THAT(error_of([&] { is_odd ? a.set({0}, 1) : first.call({20, 1, sum, a, a}); }), HasSubstr("rank 1 writes"));
  EXPECT_THAT(error_of([&] { runtime().add_nest(is_odd ? step_source : add_source); }),
              HasSubstr("rank 1 adds the nest"));
  Options options;
  options.block = is_odd ? 8 : 4;
  EXPECT_THAT(error_of([&] { const Runtime mixed(MPI_COMM_WORLD, options); }), HasSubstr("block 8"));
  expect_values(sum, own_offset);
}

TEST_F(Calls, BadSourcesAndOptionsAreRefused) {
  EXPECT_THAT(error_of([] { runtime().add_nest_file("no/such.c"); }), HasSubstr("no/such.c: cannot read it"));
  EXPECT_THAT(error_of([] { runtime().add_nest_file(LOOPCAST_NESTS "/refused/side_effect.c"); }),
              HasSubstr("side_effect.c:"));
  EXPECT_THAT(error_of([] { const Runtime null(MPI_COMM_NULL); }), HasSubstr("MPI_COMM_NULL"));
  Options options;
  options.array_weights = {{"step.u", 2}, {"add.summ", 2}};
  const Runtime weighted(MPI_COMM_WORLD, options);
  EXPECT_EQ(weighted.add_nest(step_source).name(), "step");
  EXPECT_THAT(error_of([&] { weighted.add_nest(add_source); }),
              AllOf(HasSubstr("'summ'"), HasSubstr("did you mean 'sum'"), HasSubstr("sum, a, b")));
  options.memory_cap = -1;
  EXPECT_THAT(error_of([&] { const Runtime capped(MPI_COMM_WORLD, options); }), HasSubstr("memory_cap"));
}

TEST_F(Calls, LeaveTheApplicationsMessagesAndRoundingAlone) {
  int received = -1;
  MPI_Request pending = MPI_REQUEST_NULL;
  MPI_Irecv(&received, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &pending);
  std::fesetround(FE_UPWARD);
  Array<double> next = counting({25, 8});
  step()(25, 8, next, counting({25, 8}));
  EXPECT_EQ(std::fegetround(), FE_UPWARD);
  std::fesetround(FE_TONEAREST);
  expect_values(next, after_step(25, 8));
  const int mine = 42;
  MPI_Send(&mine, 1, MPI_INT, rank(), 0, MPI_COMM_WORLD);
  MPI_Wait(&pending, MPI_STATUS_IGNORE);
  EXPECT_EQ(received, 42);
}

TEST(DerivedSizes, FollowAFloatingParameterThatDecidesASizeWithoutNewCode) {
  const Runtime runtime(MPI_COMM_WORLD, spreading());
  const Nest nest = runtime.add_nest(R"(void advance(int n, double end, double u[n]) {
    int steps = (int)(end / 0.25);
    for (int t = 0; t < steps; t++) for (int i = 0; i < n; i++) u[i] += 1;
  })");
  Array<double> u(runtime, {200});
  u.fill([](Index) { return 0; });
  double steps = 0;
  for (const double end : {2.0, 2.1, 3.0, 2.5, 2.0}) {
    nest(200, end, u);
    steps += std::floor(4 * end);
    EXPECT_EQ(u.get({199}), steps) << end;
  }
  std::vector<std::string> plans;
  for (const Decision& decision : runtime.decisions()) {
    if (decision.action.starts_with("runs advance")) plans.push_back(decision.action + decision.reason);
  }
  const auto reuses = [](const char* sizes) { return AllOf(HasSubstr(sizes), testing::Not(HasSubstr("code is new"))); };
  EXPECT_THAT(plans, testing::ElementsAre(HasSubstr("n=200, steps=8"), reuses("steps=12"), reuses("steps=10")));
  EXPECT_THAT(error_of([&] { nest(200, 1e300, u); }), HasSubstr("leave steps undefined"));
}

}  // namespace
}  // namespace loopcast::tests

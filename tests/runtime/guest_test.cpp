// Life in an application: lifetimes, the state of the process, and the C interface.

#include <cerrno>
#include <cfenv>
#include <cmath>
#include <csignal>
#include <iostream>
#include <limits>
#include <memory>
#include <optional>

#include "loopcast/loopcast.h"
#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

/// This runs before main, and so before MPI_Init.
const std::string error_before_init = [] {
  try {
    const Runtime runtime(MPI_COMM_WORLD);
  } catch (const Error& error) {
    return std::string(error.what());
  }
  return std::string();
}();

TEST(Runtimes, NeedMpiToBeInitialised) {
  EXPECT_THAT(error_before_init, HasSubstr("before MPI_Init"));
}

TEST(Runtimes, AreKeptAliveByTheirObjectsAndFreeTheirCommunicators) {
  std::optional<Array<double>> survivor;
  // MPICH has room for about 2,000 communicators.
  for (int round = 0; round < 2500; ++round) survivor.emplace(Runtime(MPI_COMM_SELF), Shape{3});
  survivor->set({1}, 2);
  EXPECT_EQ(survivor->gather(0), (std::vector<double>{0, 2, 0}));
}

const char* const shift_source = R"(
  void shift(int n, double next[n], const double u[n]) {
    for (int i = 1; i < n; i++) next[i] = u[i] - 2 * u[i - 1];
  })";

/// A nest with its arrays, on a runtime of its own.
struct Shift {
  static constexpr Index n = 500;

  explicit Shift(MPI_Comm communicator) : runtime(communicator, spreading()) {}

  void run_from(double first) {
    u.fill([&](Index i) { return first + own_offset(i); });
    nest(n, next, u);
    next.for_each_local([&](double value, Index i) { EXPECT_EQ(value, i == 0 ? 0 : 2 - first - own_offset(i)); });
  }

  Runtime runtime;
  Nest nest = runtime.add_nest(shift_source);
  Array<double> next{runtime, {n}};
  Array<double> u{runtime, {n}};
};

TEST(Runtimes, WorkSideBySideOnSplitCommunicators) {
  const int colour = rank() % 2;
  MPI_Comm reversed_half = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, colour, -rank(), &reversed_half);
  Shift half(reversed_half);
  MPI_Comm_free(&reversed_half);
  Shift all(MPI_COMM_WORLD);
  EXPECT_EQ(half.runtime.size(), (ranks() + 1 - colour) / 2);
  EXPECT_EQ(half.runtime.rank(), (ranks() - 1 - rank()) / 2);
  for (int round = 0; round < 3; ++round) {
    for (int turn = 0; turn <= colour; ++turn) half.run_from((100 * colour) + turn);
    all.run_from(-round);
  }
}

TEST(Runtimes, CanBeUnwoundOnOneRankAlone) {
  const bool throws = rank() == ranks() - 1;
  Index unwound = 0;
  try {
    Shift shift(MPI_COMM_WORLD);
    for (int round = 0; round < 3; ++round) shift.run_from(round);  // so that it holds persistent requests
    if (throws) throw std::range_error("the application's own");
    unwound = sum_over_ranks(0);  // which ends only once the destructors on that rank have
  } catch (const std::range_error&) {
    unwound = sum_over_ranks(1);
  }
  EXPECT_EQ(unwound, 1);
}

/// It is destroyed after main, and so after MPI_Finalize, when only the exit status can still report a failure.
struct Survivor {
  ~Survivor() {
    const auto expect_refusal = [](const std::function<void()>& use) {
      try {
        use();
      } catch (const Error& error) {
        if (std::string(error.what()).find("after MPI_Finalize") != std::string::npos) return;
      }
      std::cerr << "a use after MPI_Finalize was not refused\n";
      std::_Exit(1);
    };
    expect_refusal([&] { shift.nest(Shift::n, shift.next, shift.u); });
    expect_refusal([&] { std::ignore = shift.u.gather(0); });
    expect_refusal([&] { shift.u.save("never.npy"); });
    expect_refusal([&] { shift.runtime.add_nest(shift_source); });
    expect_refusal([] { const Runtime late(MPI_COMM_WORLD); });
  }

  Shift shift{MPI_COMM_WORLD};
};

TEST(Runtimes, MayOutliveMpi) {
  static Survivor survivor;
  for (int round = 0; round < 3; ++round) survivor.shift.run_from(round);
}

/// Each signal's handler, and whether it is blocked.
std::vector<std::pair<void (*)(int), int>> signal_settings() {
  std::vector<std::pair<void (*)(int), int>> settings;
  sigset_t blocked;
  pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
  for (int number = 1; number <= SIGSYS; ++number) {
    struct sigaction action{};
    sigaction(number, nullptr, &action);
    settings.emplace_back(action.sa_handler, sigismember(&blocked, number));
  }
  return settings;
}

/// Looks at the process after MPI_Init and before any test, since LLVM sets itself up only once.
struct Untouched : testing::Environment {
  void SetUp() override { signals = signal_settings(); }

  decltype(signal_settings()) signals;
};
const auto* const untouched = static_cast<Untouched*>(testing::AddGlobalTestEnvironment(new Untouched));

TEST(Host, KeepsItsFloatingPointFlagsWithoutTrapsToo) {
  Shift shift(MPI_COMM_WORLD);
  const Nest divide =
      shift.runtime.add_nest("void f(int n, double by, double a[n]) { for (int i = 0; i < n; i++) a[i] = 1 / by; }");
  divide(Shift::n, 1.0, shift.u);
  std::feclearexcept(FE_ALL_EXCEPT);
  std::feraiseexcept(FE_UNDERFLOW);
  divide(Shift::n, 0.0, shift.u);
  EXPECT_EQ(std::fetestexcept(FE_DIVBYZERO | FE_UNDERFLOW), FE_UNDERFLOW);
  EXPECT_EQ(shift.u.get({0}), std::numeric_limits<double>::infinity());
}

TEST(Host, SeesNoOutputAndKeepsItsSignalsAndFloatingPointMode) {
  testing::internal::CaptureStdout();
  testing::internal::CaptureStderr();
  std::fesetround(FE_TOWARDZERO);
  std::feclearexcept(FE_ALL_EXCEPT);
  feenableexcept(FE_DIVBYZERO | FE_INVALID | FE_OVERFLOW);
  const int traps = fegetexcept();
  {
    Shift shift(MPI_COMM_WORLD);
    shift.run_from(1);
    EXPECT_THROW(shift.runtime.add_nest("#warning loud\nvoid f(int a[1]) { a[0] = missing; }"), Error);
    EXPECT_THROW(shift.u.load("missing.npy"), Error);
    const Nest constants = shift.runtime.add_nest(R"(
      void f(int n, double a[n]) {
        for (int i = 0; i < n; i++) if (a[i] < 0) a[i] = 1.0 / 0.0 + 1e300 * 1e300 + (float)1e300;
      })");
    constants(Shift::n, shift.u);
    // The nest's own arithmetic does not trap either, and rounds as the application does.
    shift.runtime.add_nest("void f(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] = a[i] / i; }")(Shift::n,
                                                                                                          shift.u);
    EXPECT_EQ(shift.u.get({0}), std::numeric_limits<double>::infinity());
    EXPECT_EQ(shift.u.get({10}), 0x1.1999999999999p+0) << "11 / 10, rounded down";
    EXPECT_THAT(shift.nest.explain(), HasSubstr("shift"));
  }
  EXPECT_EQ(fegetexcept(), traps);
  EXPECT_EQ(std::fetestexcept(traps), 0);
  EXPECT_EQ(std::fegetround(), FE_TOWARDZERO);
  const volatile double tiny = std::numeric_limits<double>::min();
  EXPECT_GT(tiny / 4, 0) << "subnormal numbers are flushed to zero";
  std::fesetenv(FE_DFL_ENV);
  const std::string errors = testing::internal::GetCapturedStderr();
  EXPECT_EQ(testing::internal::GetCapturedStdout() + errors, "");
  EXPECT_EQ(signal_settings(), untouched->signals);
}

TEST(Host, KeepsItsErrnoOnEveryThread) {
  const Runtime runtime(MPI_COMM_WORLD, {.float_mode = Options::FloatMode::strict, .threads = 2, .spread = true});
  const Nest nest =
      runtime.add_nest("#include <math.h>\nvoid f(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] = log(-i); }");
  Array<double> a(runtime, {100});
  nest(100, a);
  const auto on_each_thread = [](void (*action)()) {
#pragma omp parallel num_threads(2)
    action();
  };
  on_each_thread([] { errno = ENOTDIR; });
  nest(100, a);
  on_each_thread([] { EXPECT_EQ(errno, ENOTDIR); });
  EXPECT_TRUE(std::isnan(a.get({99})));
}

int handled_errors = 0;

void handle_error(MPI_Comm* /*communicator*/, int* /*code*/, ...) {
  fail_next_allocations(0);
  ++handled_errors;
}

// The nest sends no messages, so no rank is left waiting when the handler returns.
TEST(Host, HearsThroughItsErrorHandlerOfAFailureInTheMiddleOfANest) {
  if (ranks() == 1) GTEST_SKIP() << "one rank keeps no other waiting";
  MPI_Comm communicator = MPI_COMM_NULL;
  MPI_Errhandler handler = MPI_ERRHANDLER_NULL;
  MPI_Comm_dup(MPI_COMM_WORLD, &communicator);
  MPI_Comm_create_errhandler(handle_error, &handler);
  MPI_Comm_set_errhandler(communicator, handler);
  Options options = spreading();
  options.grid = {ranks()};
  const Runtime runtime(communicator, options);
  MPI_Errhandler_free(&handler);
  MPI_Comm_free(&communicator);

  const Nest nest = runtime.add_nest("void bump(int n, double u[n]) { for (int i = 0; i < n; i++) u[i] += 1; }");
  const Index n = Index{1000} * ranks();
  Array<double> first(runtime, {n});
  Array<double> second(runtime, {n});
  nest(n, first);
  nest.prepare({n, second});
  // The plan is known, but no trace fits this memory. So the call's first allocation is the executor's.
  const auto call_without_memory = [&] {
    const std::shared_ptr<void> restore(nullptr, [](void*) { fail_next_allocations(0); });
    fail_next_allocations(2);  // the report must need none
    nest(n, second);
  };
  handled_errors = 0;
  testing::internal::CaptureStderr();
  const std::string message = error_of(call_without_memory, Error::Kind::failure);
  EXPECT_THAT(testing::internal::GetCapturedStderr(),
              HasSubstr("loopcast: out of memory in the middle of bump on rank " + std::to_string(rank())));
  EXPECT_EQ(message, "out of memory");
  EXPECT_EQ(handled_errors, 1);
  nest(n, second);
  EXPECT_EQ(second.get({n - 1}), 1);
}

TEST(CInterface, ReportsErrorsByStatus) {
  loopcast_options* options = nullptr;
  EXPECT_EQ(loopcast_options_create(&options), LOOPCAST_OK);
  EXPECT_EQ(loopcast_options_set(options, "memory_cap", "1e9"), LOOPCAST_OK);
  EXPECT_EQ(loopcast_options_set(options, "block", "1.5"), LOOPCAST_BAD_INPUT);
  EXPECT_EQ(loopcast_options_set(options, "float_mod", "strict"), LOOPCAST_BAD_INPUT);
  EXPECT_THAT(loopcast_last_error(), AllOf(HasSubstr("'float_mod'"), HasSubstr("did you mean 'float_mode'")));
  loopcast_runtime* runtime = nullptr;
  EXPECT_EQ(loopcast_runtime_create(MPI_COMM_WORLD, options, &runtime), LOOPCAST_OK);
  loopcast_options_free(options);

  loopcast_nest* nest = nullptr;
  EXPECT_EQ(loopcast_add_nest(runtime, "void f(", nullptr, &nest), LOOPCAST_BAD_INPUT);
  EXPECT_EQ(nest, nullptr);
  EXPECT_EQ(loopcast_call(nullptr, 0, nullptr), LOOPCAST_BAD_INPUT);
  EXPECT_EQ(
      loopcast_add_nest(runtime, "void add(int n, double c, double sum[n], double a[n], double b[n]) { sum[0] = c; }",
                        nullptr, &nest),
      LOOPCAST_OK);
  loopcast_runtime_free(runtime);
  int count = 0;
  const loopcast_parameter* parameters = nullptr;
  EXPECT_EQ(loopcast_nest_describe(nest, nullptr, &count, &parameters), LOOPCAST_OK);
  EXPECT_EQ(count, 5);
  EXPECT_STREQ(parameters[2].name, "sum");
  EXPECT_EQ(parameters[2].is_written, 1);
  std::vector<loopcast_argument> arguments{loopcast_pass_unsigned(1), loopcast_pass_real(1)};
  arguments.resize(5, loopcast_pass_array(nullptr));
  EXPECT_EQ(loopcast_call(nest, 5, arguments.data()), LOOPCAST_BAD_INPUT);
  EXPECT_THAT(loopcast_last_error(), HasSubstr("'sum': a null pointer"));
  loopcast_nest_free(nest);
}

TEST(CInterface, SteersTheMapperAndShowsItsDecisionsAndProfile) {
  loopcast_options* options = nullptr;
  EXPECT_EQ(loopcast_options_create(&options), LOOPCAST_OK);
  EXPECT_EQ(loopcast_options_set(options, "rebalances", "no"), LOOPCAST_BAD_INPUT);
  EXPECT_EQ(loopcast_options_set(options, "rebalances", "0"), LOOPCAST_OK);
  EXPECT_EQ(loopcast_options_set(options, "grid", std::to_string(ranks()).c_str()), LOOPCAST_OK);
  EXPECT_EQ(loopcast_options_set(options, "threads", "2"), LOOPCAST_OK);
  EXPECT_EQ(loopcast_options_set(options, "candidate", "1"), LOOPCAST_OK);
  loopcast_runtime* runtime = nullptr;
  EXPECT_EQ(loopcast_runtime_create(MPI_COMM_WORLD, options, &runtime), LOOPCAST_OK);
  loopcast_nest* nest = nullptr;
  EXPECT_EQ(
      loopcast_add_nest(runtime, "void f(double a[999]) { for (int i = 0; i < 999; i++) a[i] = i; }", nullptr, &nest),
      LOOPCAST_OK);
  const std::int64_t length = 999;
  loopcast_array* array = nullptr;
  EXPECT_EQ(loopcast_array_create(runtime, LOOPCAST_DOUBLE, 1, &length, &array), LOOPCAST_OK);
  const loopcast_argument argument = loopcast_pass_array(array);
  EXPECT_EQ(loopcast_call(nest, 1, &argument), LOOPCAST_OK);

  const char* text = "";
  EXPECT_EQ(loopcast_runtime_decisions(runtime, &text), LOOPCAST_OK);
  EXPECT_THAT(text, HasSubstr("f: runs f() as S0 by (i) on " + std::to_string(ranks()) + " ranks of 2 threads"));
  EXPECT_EQ(loopcast_runtime_profile(runtime, &text), LOOPCAST_OK);
  EXPECT_THAT(text, HasSubstr("f: 1 call on"));
  loopcast_array_free(array);
  loopcast_nest_free(nest);
  loopcast_runtime_free(runtime);
  loopcast_options_free(options);
}

TEST(CInterface, MovesDataBetweenArraysAndViews) {
  loopcast_runtime* runtime = nullptr;
  EXPECT_EQ(loopcast_runtime_create(MPI_COMM_WORLD, nullptr, &runtime), LOOPCAST_OK);
  const Shape shape{2, 3};
  const Shape corner{1, 2};
  const std::vector<int> values{0, 1, 2, 3, 4, 5};
  const int nine = 9;
  loopcast_array* array = nullptr;
  EXPECT_EQ(loopcast_array_create(runtime, LOOPCAST_INT32, 2, shape.data(), &array), LOOPCAST_OK);
  EXPECT_EQ(loopcast_array_scatter(array, values.data(), 6, 0), LOOPCAST_OK);
  EXPECT_EQ(loopcast_array_set(array, corner.data(), &nine), LOOPCAST_OK);

  loopcast_layout* layout = nullptr;
  EXPECT_EQ(loopcast_layout_replicated(2, shape.data(), &layout), LOOPCAST_OK);
  EXPECT_EQ(loopcast_layout_set_order(layout, LOOPCAST_COLUMN_MAJOR), LOOPCAST_OK);
  EXPECT_EQ(loopcast_layout_set_leading_dimension(layout, 3), LOOPCAST_OK);
  std::vector<int> memory(9, -1);
  loopcast_array* view = nullptr;
  EXPECT_EQ(loopcast_view_create(runtime, LOOPCAST_INT32, memory.data(), layout, &view), LOOPCAST_OK);
  EXPECT_EQ(loopcast_redistribute(array, view), LOOPCAST_OK);
  EXPECT_EQ(memory, (std::vector<int>{0, 3, -1, 1, 4, -1, 2, 9, -1}));
  EXPECT_EQ(loopcast_array_gather(array, memory.data(), 5, 0), LOOPCAST_BAD_INPUT);
  int value = 0;
  EXPECT_EQ(loopcast_array_get(view, corner.data(), &value), LOOPCAST_OK);
  EXPECT_EQ(value, 9);
  loopcast_layout_free(layout);
  loopcast_array_free(view);
  loopcast_array_free(array);
  loopcast_runtime_free(runtime);
}

}  // namespace
}  // namespace loopcast::tests

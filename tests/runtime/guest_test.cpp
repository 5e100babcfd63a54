// Life in an application: lifetimes, very large arrays, and the C interface.

#include <optional>

#include "loopcast/loopcast.h"
#include "runtime/api/internals.hpp"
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

TEST(Runtimes, CanBeUnwoundOnOneRankAlone) {
  std::optional<Array<double>> array(std::in_place, Runtime(MPI_COMM_WORLD), Shape{100});
  array->fill(own_offset);
  if (rank() == 0) array.reset();
  EXPECT_EQ(sum_over_ranks(array ? 1 : 0), ranks() - 1);
}

TEST(Runtimes, AreKeptAliveByTheirObjectsAndFreeTheirCommunicators) {
  std::optional<Array<double>> survivor;
  // MPICH has room for about 2,000 communicators.
  for (int round = 0; round < 2500; ++round) survivor.emplace(Runtime(MPI_COMM_SELF), Shape{3});
  survivor->set({1}, 2);
  EXPECT_EQ(survivor->gather(0), (std::vector<double>{0, 2, 0}));
}

// These two take 5 GB, so they run only with --gtest_also_run_disabled_tests.

TEST(Vast, DISABLED_ArraysHaveMoreThanTwoToThe31Elements) {
  const Runtime runtime(MPI_COMM_WORLD);
  const Index n = (Index{1} << 31) + 1001;
  const auto value = [](Index i) noexcept { return static_cast<std::uint8_t>(i + (i >> 31) + (i >> 18)); };
  Array<std::uint8_t> array(runtime, {n});
  array.fill(value);
  EXPECT_EQ(array.get({n - 1}), value(n - 1));
  const std::vector<std::uint8_t> whole = array.gather(0);
  EXPECT_EQ(std::ssize(whole), rank() == 0 ? n : 0);
  for (Index i = std::ssize(whole) - 1; i >= 0; i -= 99991) EXPECT_EQ(whole[i], value(i));
}

TEST(Vast, DISABLED_TransfersHaveMoreThanTwoGibibytes) {
  Channel channel(MPI_COMM_WORLD);
  const std::size_t bytes = (std::size_t{1} << 31) + 5;
  std::vector<std::byte> sent(rank() == 0 ? bytes : 0, std::byte{1});
  std::vector<std::byte> received(rank() == ranks() - 1 ? bytes : 0);
  Requests requests;
  if (!sent.empty()) sent.back() = std::byte{2};
  channel.receive(0, received.data(), received.size(), requests);
  channel.send(ranks() - 1, sent.data(), sent.size(), requests);
  wait(requests);
  if (received.empty()) return;
  EXPECT_EQ(received[bytes / 2], std::byte{1});
  EXPECT_EQ(received.back(), std::byte{2});
}

TEST(CInterface, ReportsErrorsByStatus) {
  loopcast_options* options = nullptr;
  EXPECT_EQ(loopcast_options_create(&options), LOOPCAST_OK);
  EXPECT_EQ(loopcast_options_set(options, "memory_cap", "1e9"), LOOPCAST_OK);
  EXPECT_EQ(loopcast_options_set(options, "block", "1.5"), LOOPCAST_BAD_INPUT);
  EXPECT_EQ(loopcast_options_set(options, "float_mod", "strict"), LOOPCAST_BAD_INPUT);
  EXPECT_THAT(loopcast_last_error(), AllOf(HasSubstr("'float_mod'"), HasSubstr("float_mode")));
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

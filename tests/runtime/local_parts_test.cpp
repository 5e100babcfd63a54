// The elements that a rank holds, as boxes, from C++ and from C.

#include <complex>

#include "loopcast/loopcast.h"
#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

/// Calls `visit` with each element's row-major offset and its address, and counts them.
template <class T, class Visit>
Index visit_boxes(const std::vector<LocalBox>& boxes, const Shape& shape, const Visit& visit) {
  Index held = 0;
  for (const LocalBox& box : boxes) {
    for (Index item = 0; item < count_of(box.count); ++item, ++held) {
      Index offset = 0;
      Index cell = 0;
      for (Index d = std::ssize(shape), rest = item, length = 1; d-- > 0; rest /= box.count[d], length *= shape[d]) {
        offset += (box.first[d] + (rest % box.count[d])) * length;
        cell += rest % box.count[d] * box.strides[d];
      }
      visit(offset, static_cast<T*>(box.data) + cell);
    }
  }
  return held;
}

TEST(LocalBoxes, AreJustTheCellsOfAView) {
  const Runtime runtime(MPI_COMM_WORLD);
  std::mt19937 random(5);
  for (int trial = 0; trial < 60; ++trial) {
    const Shape shape = trial % 2 == 0 ? Shape{9, 14} : Shape{5, 3, 8};
    Owned<float> owned(runtime, random_layout(shape, random));
    const std::vector<Index>& cells = owned.described.cells;
    const Index held = visit_boxes<float>(owned.view.local_boxes(), shape, [&](Index offset, const float* element) {
      EXPECT_EQ(cells.at(element - owned.memory.data()), offset) << owned.described.words;
    });
    EXPECT_EQ(held, std::ranges::count_if(cells, [](Index cell) { return cell >= 0; })) << owned.described.words;
  }
}

TEST(LocalBoxes, HaveTheIndicesOfAFlatArrayThatANestTookForAMatrix) {
  const Runtime runtime(MPI_COMM_WORLD, spreading());
  const Nest number = runtime.add_nest(
      "void f(int n, int m, double *a) { for (int i = 0; i < n; i++) for (int j = 0; j < m; j++) a[i * m + j] = i * m "
      "+ j; }");
  Array<double> flat(runtime, {30 * 50});
  number(30, 50, flat);
  const std::vector<LocalBox> boxes = std::as_const(flat).local_boxes();
  EXPECT_EQ(boxes.size(), 1);
  const Index held = visit_boxes<double>(boxes, {1500}, [](Index offset, const double* at) { EXPECT_EQ(*at, offset); });
  EXPECT_EQ(sum_over_ranks(held), 1500);
}

TEST(LocalBoxes, CountWholeElementsAndTakeWrites) {
  const Runtime runtime(MPI_COMM_WORLD);
  using Complex = std::complex<double>;
  Array<Complex> waves(runtime, {7, 9}, Layout::block_cyclic({7, 9}, {1, ranks()}, {7, 2}));
  visit_boxes<Complex>(waves.local_boxes(), {7, 9}, [](Index offset, Complex* at) { *at = Complex(offset, -offset); });
  for (const Index row : {0, 3, 6}) EXPECT_EQ(waves.get({row, 8 - row}), Complex((8 * row) + 8, -(8 * row) - 8));
}

class FromC : public testing::Test {
 protected:
  void SetUp() override {
    EXPECT_EQ(loopcast_runtime_create_fortran(MPI_Comm_c2f(MPI_COMM_WORLD), nullptr, &runtime_), LOOPCAST_OK);
    EXPECT_EQ(loopcast_array_create(runtime_, LOOPCAST_INT64, 1, &size_, &array_), LOOPCAST_OK);
  }
  void TearDown() override {
    loopcast_array_free(array_);
    loopcast_runtime_free(runtime_);
  }

  /// With the index times a factor. It fails at the last index if that is 0.
  loopcast_status fill(Index factor) {
    const auto set = [](void* element, const Index* index, void* context) {
      *static_cast<Index*>(element) = *index * *static_cast<Index*>(context);
      return *index == size_ - 1 && *static_cast<Index*>(context) == 0 ? 5 : 0;
    };
    return loopcast_array_fill(array_, set, &factor);
  }

  static constexpr Index size_ = 100;
  loopcast_runtime* runtime_ = nullptr;
  loopcast_array* array_ = nullptr;
};

TEST_F(FromC, AFillSetsAllOrNothing) {
  EXPECT_EQ(fill(3), LOOPCAST_OK);
  EXPECT_EQ(fill(0), LOOPCAST_BAD_INPUT);
  EXPECT_THAT(loopcast_last_error(), HasSubstr("returns 5 at [99]"));
  Index sum = 0;
  const auto add = [](const loopcast_run* run, void* total) {
    for (Index k = 0; k < run->count; ++k)
      *static_cast<Index*>(total) += static_cast<Index*>(run->data)[k] - run->first[0] - k;
  };
  EXPECT_EQ(loopcast_const_array_for_each_run(array_, add, &sum), LOOPCAST_OK);
  EXPECT_EQ(loopcast_array_for_each_run(array_, add, &sum), LOOPCAST_OK);
  EXPECT_EQ(sum_over_ranks(sum), 2 * 2 * 4950);

  loopcast_boxes* boxes = nullptr;
  EXPECT_EQ(loopcast_const_array_local_boxes(array_, &boxes), LOOPCAST_OK);
  Index elements = 0;
  EXPECT_EQ(loopcast_array_size(array_, &elements), LOOPCAST_OK);
  loopcast_array_free(std::exchange(array_, nullptr));
  EXPECT_EQ(boxes->count, 1);
  EXPECT_EQ(sum_over_ranks(boxes->list[0].count[0]), elements);
  EXPECT_EQ(*static_cast<Index*>(boxes->list[0].data), 3 * boxes->list[0].first[0]);
  loopcast_boxes_free(boxes);
}

TEST_F(FromC, ConstantArgumentsAreNotWritten) {
  loopcast_nest* nest = nullptr;
  loopcast_add_nest(runtime_, "void f(long *first, long *a) { *first = a[0]; for (int i = 0; i < 100; i++) a[i]++; }",
                    nullptr, &nest);
  Index first = 0;
  std::array arguments{loopcast_pass_variable(LOOPCAST_INT64, &first), loopcast_pass_const_array(array_)};
  EXPECT_EQ(loopcast_call(nest, 2, arguments.data()), LOOPCAST_BAD_INPUT);
  EXPECT_THAT(loopcast_last_error(), AllOf(HasSubstr("'a'"), HasSubstr("constant")));
  arguments = {loopcast_pass_const_variable(LOOPCAST_INT64, &first), loopcast_pass_array(array_)};
  EXPECT_EQ(loopcast_call(nest, 2, arguments.data()), LOOPCAST_BAD_INPUT);
  EXPECT_THAT(loopcast_last_error(), AllOf(HasSubstr("'first'"), HasSubstr("constant")));
  loopcast_nest_free(nest);
}

}  // namespace
}  // namespace loopcast::tests

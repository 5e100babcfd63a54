// LU with partial pivoting beside ScaLAPACK's, on a matrix whose rows must be exchanged in nearly every step.

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "benchmarks/scalapack.hpp"
#include "loopcast/loopcast.hpp"
#include "runtime/array/buffer.hpp"
#include "support/digest.hpp"

namespace loopcast::bench {
namespace {

/// Between -1 and 1.
double entry(long row, long column) {
  return (std::ldexp(static_cast<double>(detail::Digest(row, column).value() >> 11), -52)) - 1;
}

double lu_operations() {
  return 2.0 / 3 * std::pow(order(), 3);
}

/// Compares L U x with P A x. In step k, row k was exchanged with row `pivots[k]`.
std::string fault_in(const Vector& factors, const std::vector<int>& pivots) {
  const Vector x(order(), 1);
  const auto at = [&](long row, long column) { return factors[(row * order()) + column]; };
  const Vector actual = times([&](int i, int j) { return i > j    ? at(i, j)
                                                         : i == j ? 1
                                                                  : 0; },
                              times([&](int i, int j) { return i <= j ? at(i, j) : 0; }, x));
  Vector expected = times(entry, x);
  for (int row = 0; row < order(); ++row) {
    std::swap(expected[row], expected.at(pivots[row]));
    if (!(std::abs(actual[row] - expected[row]) <= 1e-8))
      return fmt::format("row {} of the residual test gives {} instead of {}", row, actual[row], expected[row]);
  }
  return {};
}

class ByLoopcast final : public Trial {
 public:
  ByLoopcast() {
    operations = lu_operations();
    nest_.prepare(std::vector<Argument>{order(), matrix_, pivots_});
  }

  void reset() override { matrix_.fill(entry); }
  void run() override { nest_(order(), matrix_, pivots_); }
  std::string check() override {
    const Vector factors = matrix_.gather(0);
    const std::vector<int> pivots = pivots_.gather(0);
    return rank() == 0 ? fault_in(factors, pivots) : "";
  }

 private:
  Runtime runtime_{MPI_COMM_WORLD, {.threads = 1}};
  Nest nest_ = runtime_.add_nest_file("tests/nests/irregular/pivoted_lu.c");
  Array<double> matrix_{runtime_, {order(), order()}};
  Array<int> pivots_{runtime_, {order()}};
};

class ByScalapack final : public Trial {
 public:
  ByScalapack() {
    operations = lu_operations();
    choose_grid(*this, grid_, false);
    label = fmt::format("pdgetrf; grid {} x {}, block {}", grid_->rows, grid_->columns, grid_->block);
  }

  void reset() override {
    panel_width = grid_->block;
    memory_ = Buffer(grid_->my_columns.size() * grid_->stride * sizeof(double));
    grid_->for_each_element(matrix(),
                            [](long offset, double& element) { element = entry(offset / order(), offset % order()); });
  }

  void run() override {
    const int n = order();
    const int first = 1;
    int info = 0;
    pdgetrf_(&n, &n, matrix(), &first, &first, grid_->descriptor.data(), own_pivots_.data(), &info);
  }

  std::string check() override {
    Vector factors(order() * order());
    grid_->for_each_element(matrix(), [&](long offset, double element) { factors[offset] = element; });
    MPI_Allreduce(MPI_IN_PLACE, factors.data(), order() * order(), MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    std::vector<int> pivots(order());
    for (auto own = own_pivots_.begin(); const int row : grid_->my_rows) pivots[row] = *own++ - 1;
    MPI_Allreduce(MPI_IN_PLACE, pivots.data(), order(), MPI_INT, MPI_MAX, MPI_COMM_WORLD);
    return rank() == 0 ? fault_in(factors, pivots) : "";
  }

 private:
  double* matrix() { return reinterpret_cast<double*>(memory_.data()); }

  std::optional<Grid> grid_;
  Buffer memory_;
  std::vector<int> own_pivots_ = std::vector<int>(2 * order());
};

const bool are_added =
    add<ByLoopcast>("dense_pivoted_lu/loopcast", 5) && add<ByScalapack>("dense_pivoted_lu/scalapack_wide_panels", 5);

}  // namespace
}  // namespace loopcast::bench

// Dense linear algebra at n = 4096: loopcast from the plain loops, beside ScaLAPACK.
//
// The sequential C would take minutes at this size. So a result is checked by what it does to a random vector x:
// for the factors of A, L (U x) must be A x.

#include <fmt/format.h>
#include <mpi.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <optional>

#include "benchmarks/mapped.hpp"
#include "benchmarks/scalapack.hpp"
#include "runtime/array/buffer.hpp"

/// Takes the place of ScaLAPACK's own, which is the way to tune the width.
extern "C" [[gnu::visibility("default")]] int pilaenv_(const int* /*context*/, const char* /*precision*/) {
  return loopcast::bench::panel_width;
}

namespace loopcast::bench {
namespace {

/// One of the three problems.
struct Routine {
  const char* nest;
  const char* sizes;                  ///< with {0} for the order
  std::vector<std::string> matrices;  ///< the first is the result
  double operations_by_cube;
  const char* scalapack_name;
  void (*call_scalapack)(int n, double* const* matrices, const Grid& grid);
  /// What the first matrix did to x before the run, as found from its result.
  Vector (*undo)(const Problem& problem, const double* result, const Vector& x);
  bool may_be_transposed = false;

  [[nodiscard]] Problem problem() const { return Problem(nest, fmt::format(fmt::runtime(sizes), order())); }
  [[nodiscard]] double operations() const { return operations_by_cube * std::pow(order(), 3); }
};

auto input(const Problem& problem, const std::string& name) {
  return [seed = problem.seed(name)](long row, long column) { return seed.at((row * order()) + column); };
}

auto whole(const double* matrix) {
  return [matrix](long row, long column) { return matrix[(row * order()) + column]; };
}

std::string fault_in(const Routine& routine, const Problem& problem, const double* result) {
  const command::Seed seed({.name = "x", .type = Type::f64}, {order()});
  Vector x(order());
  seed.write(0, order(), x.data());
  const Vector actual = routine.undo(problem, result, x);
  const Vector expected = times(input(problem, routine.matrices[0]), x);
  for (int row = 0; row < order(); ++row) {
    if (std::abs(actual[row] - expected[row]) <= 1e-8 * expected[row]) continue;
    return fmt::format("row {} of the residual test gives {} instead of {}", row, actual[row], expected[row]);
  }
  return {};
}

constexpr int first = 1;

const Routine product = {"matmul",
                         "m={0} n={0} p={0} alpha=1",
                         {"C", "A", "B"},
                         2,
                         "pdgemm",
                         [](int n, double* const* matrices, const Grid& grid) {
                           const double one = 1;
                           const int* descriptor = grid.descriptor.data();
                           pdgemm_("N", "N", &n, &n, &n, &one, matrices[1], &first, &first, descriptor, matrices[2],
                                   &first, &first, descriptor, &one, matrices[0], &first, &first, descriptor);
                         },
                         [](const Problem& problem, const double* result, const Vector& x) {
                           Vector y = times(whole(result), x);
                           std::ranges::transform(y, times(input(problem, "A"), times(input(problem, "B"), x)),
                                                  y.begin(), std::minus());
                           return y;
                         }};

// pdgetrf also searches for pivots. The matrix's diagonal dominates, so it swaps no rows.
const Routine lu = {"lu",
                    "n={0}",
                    {"A"},
                    2.0 / 3,
                    "pdgetrf, which also pivots",
                    [](int n, double* const* matrices, const Grid& grid) {
                      std::vector<int> pivots(2 * n);
                      int info = 0;
                      pdgetrf_(&n, &n, matrices[0], &first, &first, grid.descriptor.data(), pivots.data(), &info);
                    },
                    [](const Problem&, const double* result, const Vector& x) {
                      const auto upper = [&](int i, int j) { return i <= j ? whole(result)(i, j) : 0; };
                      const auto lower = [&](int i, int j) { return i > j ? whole(result)(i, j) : i == j ? 1 : 0; };
                      return times(lower, times(upper, x));
                    }};

const Routine cholesky = {"cholesky",
                          "n={0}",
                          {"A"},
                          1.0 / 3,
                          "pdpotrf",
                          [](int n, double* const* matrices, const Grid& grid) {
                            int info = 0;
                            pdpotrf_(grid.is_transposed ? "U" : "L", &n, matrices[0], &first, &first,
                                     grid.descriptor.data(), &info, 1);
                          },
                          [](const Problem&, const double* result, const Vector& x) {
                            const auto lower = [&](int i, int j) { return i >= j ? whole(result)(i, j) : 0; };
                            return times(lower, times([&](int i, int j) { return lower(j, i); }, x));
                          },
                          true};

class ByLoopcast : public Mapped {
 public:
  explicit ByLoopcast(const Routine& routine) : Mapped(routine.problem()), routine_(routine) {
    operations = routine.operations();
  }

  std::string check() override {
    const std::vector<std::byte> result = call_.gather(problem_.position(routine_.matrices[0]));
    return rank() == 0 ? fault_in(routine_, problem_, reinterpret_cast<const double*>(result.data())) : "";
  }

 private:
  const Routine& routine_;
};

class ByScalapack final : public Trial {
 public:
  /// If `is_tuned`, panels are as wide as blocks.
  ByScalapack(const Routine& routine, bool is_tuned)
      : routine_(routine), problem_(routine.problem()), is_tuned_(is_tuned) {
    choose_grid(*this, grid_, routine.may_be_transposed);
    operations = routine.operations();
    label = fmt::format("{}; grid {} x {}, block {}{}", routine.scalapack_name, grid_->rows, grid_->columns,
                        grid_->block, grid_->is_transposed ? ", upper triangle" : "");
  }

  void reset() override {
    panel_width = is_tuned_ ? grid_->block : shipped_panel_width;
    buffers_.clear();
    matrices_.clear();
    for (const std::string& name : routine_.matrices) {
      const Buffer& buffer = buffers_.emplace_back(grid_->my_columns.size() * grid_->stride * sizeof(double));
      const command::Seed seed = problem_.seed(name);
      grid_->for_each_element(matrices_.emplace_back(reinterpret_cast<double*>(buffer.data())),
                              [&](long offset, double& element) { element = seed.at(offset); });
    }
  }

  void run() override { routine_.call_scalapack(order(), matrices_.data(), *grid_); }

  std::string check() override {
    Vector result(order() * order());
    grid_->for_each_element(matrices_[0], [&](long offset, double element) { result[offset] = element; });
    MPI_Allreduce(MPI_IN_PLACE, result.data(), order() * order(), MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return rank() == 0 ? fault_in(routine_, problem_, result.data()) : "";
  }

 private:
  const Routine& routine_;
  Problem problem_;
  bool is_tuned_;
  std::optional<Grid> grid_;
  std::vector<Buffer> buffers_;  ///< on huge pages, as loopcast's arrays are
  std::vector<double*> matrices_;
};

bool add_routines() {
  for (const Routine* routine : {&product, &lu, &cholesky}) {
    add(fmt::format("dense_{}/loopcast", routine->nest), [=] { return std::make_unique<ByLoopcast>(*routine); }, 5);
    for (const bool is_tuned : {false, true}) {
      add(
          fmt::format("dense_{}/scalapack{}", routine->nest, is_tuned ? "_wide_panels" : ""),
          [=] { return std::make_unique<ByScalapack>(*routine, is_tuned); }, 5);
    }
  }
  return true;
}

const bool are_added = add_routines();

}  // namespace
}  // namespace loopcast::bench

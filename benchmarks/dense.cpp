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

extern "C" {
void Cblacs_get(int context, int what, int* value);
void Cblacs_gridinit(int* context, const char* order, int rows, int columns);
void Cblacs_gridexit(int context);
void pdgemm_(const char* transpose_a, const char* transpose_b, const int* m, const int* n, const int* k,
             const double* alpha, const double* a, const int* ia, const int* ja, const int* describe_a, const double* b,
             const int* ib, const int* jb, const int* describe_b, const double* beta, double* c, const int* ic,
             const int* jc, const int* describe_c);
void pdgetrf_(const int* m, const int* n, double* a, const int* ia, const int* ja, const int* describe, int* pivots,
              int* info);
void pdpotrf_(const char* triangle, const int* n, double* a, const int* ia, const int* ja, const int* describe,
              int* info, std::size_t triangle_length);
}

namespace loopcast::bench {
namespace {

using Vector = std::vector<double>;

int order() {
  return is_small() ? 300 : 4096;
}

/// The product of x and the matrix whose elements are `element(row, column)`.
template <class Element>
Vector times(const Element& element, const Vector& x) {
  Vector y(x.size());
  for (int row = 0; row < order(); ++row) {
    for (int column = 0; column < order(); ++column) y[row] += element(row, column) * x[column];
  }
  return y;
}

/// A ScaLAPACK grid of all ranks, with square blocks.
struct Grid {
  Grid(int rows, int block) : rows(rows), columns(ranks() / rows), block(block) {
    Cblacs_get(-1, 0, &context);
    Cblacs_gridinit(&context, "Row", rows, columns);
    for (int index = 0; index < order(); ++index) {
      if (index / block % rows == rank() / columns) my_rows.push_back(index);
      if (index / block % columns == rank() % columns) my_columns.push_back(index);
    }
    descriptor = {1, context, order(), order(), block, block, 0, 0, std::max(1, static_cast<int>(my_rows.size()))};
  }
  ~Grid() { Cblacs_gridexit(context); }
  Grid(const Grid&) = delete;
  Grid& operator=(const Grid&) = delete;

  /// Calls `visit` with the row-major offset of each of this rank's elements, in the order of their storage.
  template <class Visit>
  void for_each_element(const Visit& visit) const {
    for (const long column : my_columns) {
      for (const long row : my_rows) visit((row * order()) + column);
    }
  }

  int rows;
  int columns;
  int block;
  int context = 0;
  std::vector<int> my_rows;
  std::vector<int> my_columns;
  std::array<int, 9> descriptor{};
};

/// One of the three problems.
struct Routine {
  const char* nest;
  const char* sizes;                  ///< with {0} for the order
  std::vector<std::string> matrices;  ///< the first is the result
  double operations_by_cube;
  const char* scalapack_name;
  void (*call_scalapack)(int n, std::vector<Vector>& matrices, const int* descriptor);
  /// What the first matrix did to x before the run, as found from its result.
  Vector (*undo)(const Problem& problem, const double* result, const Vector& x);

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

const Routine product = {
    "matmul",
    "m={0} n={0} p={0} alpha=1",
    {"C", "A", "B"},
    2,
    "pdgemm",
    [](int n, std::vector<Vector>& matrices, const int* descriptor) {
      const double one = 1;
      pdgemm_("N", "N", &n, &n, &n, &one, matrices[1].data(), &first, &first, descriptor, matrices[2].data(), &first,
              &first, descriptor, &one, matrices[0].data(), &first, &first, descriptor);
    },
    [](const Problem& problem, const double* result, const Vector& x) {
      Vector y = times(whole(result), x);
      std::ranges::transform(y, times(input(problem, "A"), times(input(problem, "B"), x)), y.begin(), std::minus());
      return y;
    }};

// pdgetrf also searches for pivots. The matrix's diagonal dominates, so it swaps no rows.
const Routine lu = {"lu",
                    "n={0}",
                    {"A"},
                    2.0 / 3,
                    "pdgetrf, which also pivots",
                    [](int n, std::vector<Vector>& matrices, const int* descriptor) {
                      std::vector<int> pivots(2 * n);
                      int info = 0;
                      pdgetrf_(&n, &n, matrices[0].data(), &first, &first, descriptor, pivots.data(), &info);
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
                          [](int n, std::vector<Vector>& matrices, const int* descriptor) {
                            int info = 0;
                            pdpotrf_("L", &n, matrices[0].data(), &first, &first, descriptor, &info, 1);
                          },
                          [](const Problem&, const double* result, const Vector& x) {
                            const auto lower = [&](int i, int j) { return i >= j ? whole(result)(i, j) : 0; };
                            return times(lower, times([&](int i, int j) { return lower(j, i); }, x));
                          }};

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
  /// Tries every grid with three block sizes, and keeps the fastest.
  explicit ByScalapack(const Routine& routine) : routine_(routine), problem_(routine.problem()) {
    std::tuple best(std::numeric_limits<double>::infinity(), 0, 0);
    for (int rows = 1; rows <= ranks(); ++rows) {
      for (const int block : {64, 128, 256}) {
        if (ranks() % rows != 0) continue;
        grid_.emplace(rows, block);
        reset();
        MPI_Barrier(MPI_COMM_WORLD);
        best = std::min(best, std::tuple(greatest(measure()), rows, block));
      }
    }
    grid_.emplace(std::get<1>(best), std::get<2>(best));
    operations = routine.operations();
    label =
        fmt::format("{}; grid {} x {}, block {}", routine.scalapack_name, grid_->rows, grid_->columns, grid_->block);
  }

  void reset() override {
    matrices_.clear();
    for (const std::string& name : routine_.matrices) {
      const command::Seed seed = problem_.seed(name);
      Vector& matrix = matrices_.emplace_back();
      grid_->for_each_element([&](long offset) { matrix.push_back(seed.at(offset)); });
    }
  }

  void run() override { routine_.call_scalapack(order(), matrices_, grid_->descriptor.data()); }

  std::string check() override {
    Vector result(order() * order());
    const double* next = matrices_[0].data();
    grid_->for_each_element([&](long offset) { result[offset] = *next++; });
    MPI_Allreduce(MPI_IN_PLACE, result.data(), order() * order(), MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return rank() == 0 ? fault_in(routine_, problem_, result.data()) : "";
  }

 private:
  const Routine& routine_;
  Problem problem_;
  std::optional<Grid> grid_;
  std::vector<Vector> matrices_;
};

bool add_routines() {
  for (const Routine* routine : {&product, &lu, &cholesky}) {
    add(fmt::format("dense_{}/loopcast", routine->nest), [=] { return std::make_unique<ByLoopcast>(*routine); }, 5);
    add(fmt::format("dense_{}/scalapack", routine->nest), [=] { return std::make_unique<ByScalapack>(*routine); }, 5);
  }
  return true;
}

const bool are_added = add_routines();

}  // namespace
}  // namespace loopcast::bench

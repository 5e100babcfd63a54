// A change of block size and grid for a matrix in ScaLAPACK's storage: `redistribute` beside pdgemr2d.

#include <algorithm>
#include <array>
#include <vector>

#include "benchmarks/harness.hpp"
#include "loopcast/loopcast.hpp"

extern "C" {
void Cblacs_get(int context, int what, int* value);
void Cblacs_gridinit(int* context, const char* order, int rows, int columns);
void Cblacs_gridexit(int context);
void pdgemr2d_(const int* m, const int* n, const double* a, const int* ia, const int* ja, const int* describe_a,
               double* b, const int* ib, const int* jb, const int* describe_b, const int* context);
}

namespace loopcast::bench {
namespace {

/// A matrix that holds its own row-major offsets, with either its rows or its columns dealt out to the ranks.
struct Matrix {
  Matrix(int grid_rows, int block) : grid_rows(grid_rows), grid_columns(ranks() / grid_rows) {
    Cblacs_get(-1, 0, &context);
    Cblacs_gridinit(&context, "Row", grid_rows, grid_columns);
    const auto is_mine = [&](long index, int parts) { return parts == 1 || index / block % parts == rank(); };
    int rows = 0;
    for (long row = 0; row < n; ++row) rows += is_mine(row, grid_rows) ? 1 : 0;
    descriptor = {1, context, n, n, block, block, 0, 0, std::max(1, rows)};
    for (long column = 0; column < n; ++column) {
      for (long row = 0; row < n && is_mine(column, grid_columns); ++row) {
        if (is_mine(row, grid_rows)) local.push_back(static_cast<double>((row * n) + column));
      }
    }
  }
  ~Matrix() { Cblacs_gridexit(context); }
  Matrix(const Matrix&) = delete;
  Matrix& operator=(const Matrix&) = delete;

  [[nodiscard]] Layout layout() const { return Layout::scalapack(descriptor.data(), grid_rows, grid_columns); }

  int n = is_small() ? 300 : 4096;
  int grid_rows;
  int grid_columns;
  int context = 0;
  std::array<int, 9> descriptor{};
  std::vector<double> local;
};

class Change : public Trial {
 public:
  Change() {
    bytes = 8.0 * from_.n * from_.n;
    label = "block 36 on 1 x P to block 128 on P x 1";
  }

  void reset() override { std::ranges::fill(to_.local, -1); }
  std::string check() override { return to_.local == expected_ ? "" : "the copy differs"; }

 protected:
  Matrix from_{1, 36};
  Matrix to_{ranks(), 128};
  std::vector<double> expected_ = to_.local;
};

class ByLoopcast final : public Change {
 public:
  /// The views are made within the time, as pdgemr2d too starts from the descriptors.
  void run() override {
    redistribute(View<const double>(runtime_, from_.local.data(), from_.layout()),
                 View<double>(runtime_, to_.local.data(), to_.layout()));
  }

 private:
  Runtime runtime_{MPI_COMM_WORLD};
};

class ByScalapack final : public Change {
 public:
  void run() override {
    const int first = 1;
    pdgemr2d_(&from_.n, &from_.n, from_.local.data(), &first, &first, from_.descriptor.data(), to_.local.data(), &first,
              &first, to_.descriptor.data(), &from_.context);
  }
};

const bool are_added = add<ByLoopcast>("redistribute/loopcast", 5) && add<ByScalapack>("redistribute/pdgemr2d", 5);

}  // namespace
}  // namespace loopcast::bench

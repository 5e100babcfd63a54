#pragma once

// What the races against ScaLAPACK share.

#include <mpi.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <limits>
#include <optional>
#include <vector>

#include "benchmarks/harness.hpp"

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

/// PBLAS multiplies in panels of this width, whatever the block size.
constexpr int shipped_panel_width = 32;
inline int panel_width = shipped_panel_width;

using Vector = std::vector<double>;

inline int order() {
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

struct Arrangement {
  int rows = 1;  ///< of ranks
  int block = 0;
  bool is_transposed = false;
};

/// A ScaLAPACK grid of all ranks, with square blocks.
struct Grid : Arrangement {
  explicit Grid(const Arrangement& arrangement) : Arrangement(arrangement), columns(ranks() / rows) {
    Cblacs_get(-1, 0, &context);
    Cblacs_gridinit(&context, "Row", rows, columns);
    for (int index = 0; index < order(); ++index) {
      if (index / block % rows == rank() / columns) my_rows.push_back(index);
      if (index / block % columns == rank() % columns) my_columns.push_back(index);
    }
    stride = static_cast<int>((my_rows.size() / 8 + 1) | 1U) * 8;
    descriptor = {1, context, order(), order(), block, block, 0, 0, stride};
  }
  ~Grid() { Cblacs_gridexit(context); }
  Grid(const Grid&) = delete;
  Grid& operator=(const Grid&) = delete;

  /// Calls `visit` with the row-major offset of each of this rank's elements, and with its place in the matrix.
  template <class Visit>
  void for_each_element(double* matrix, const Visit& visit) const {
    for (const long column : my_columns) {
      double* place = matrix;
      for (const long row : my_rows)
        visit(is_transposed ? (column * order()) + row : (row * order()) + column, *place++);
      matrix += stride;
    }
  }

  int columns;
  int stride = 0;  ///< an odd number of cache lines, as for loopcast's arrays
  int context = 0;
  std::vector<int> my_rows;
  std::vector<int> my_columns;
  std::array<int, 9> descriptor{};
};

/// Runs the trial on every grid with three block sizes, and keeps the fastest.
inline void choose_grid(Trial& trial, std::optional<Grid>& grid, bool may_be_transposed) {
  double least = std::numeric_limits<double>::infinity();
  Arrangement best;
  for (int rows = 1; rows <= ranks(); ++rows) {
    for (const int block : ranks() % rows == 0 ? std::vector{64, 128, 256} : std::vector<int>{}) {
      for (int form = 0; form < (may_be_transposed ? 2 : 1); ++form) {
        grid.emplace(Arrangement{rows, block, form == 1});
        trial.reset();
        MPI_Barrier(MPI_COMM_WORLD);
        const double seconds = greatest(trial.measure());
        if (seconds < least) best = {rows, block, form == 1};
        least = std::min(least, seconds);
      }
    }
  }
  grid.emplace(best);
}

}  // namespace loopcast::bench

// Lesson 4: a ScaLAPACK program runs a nest on its own matrix, between two ScaLAPACK calls.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <iostream>
#include <loopcast/loopcast.hpp>
#include <vector>

extern "C" {
void Cblacs_get(int context, int what, int* value);
void Cblacs_gridinit(int* context, const char* order, int rows, int columns);
void Cblacs_gridinfo(int context, int* rows, int* columns, int* row, int* column);
void Cblacs_gridexit(int context);
int numroc_(const int* n, const int* block, const int* coordinate, const int* source, const int* parts);
void descinit_(int* descriptor, const int* m, const int* n, const int* block_rows, const int* block_columns,
               const int* source_row, const int* source_column, const int* context, const int* leading, int* info);
void pdlaset_(const char* part, const int* m, const int* n, const double* off_diagonal, const double* diagonal,
              double* a, const int* row, const int* column, const int* descriptor, std::size_t part_length);
void pdpotrf_(const char* triangle, const int* n, double* a, const int* row, const int* column, const int* descriptor,
              int* info, std::size_t triangle_length);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  const loopcast::Runtime runtime(MPI_COMM_WORLD);

  // The usual set-up of a ScaLAPACK program, here on a column-major grid, with the first block in its last row.
  const int n = 200;
  const int block = 24;
  const int zero = 0;
  const int one = 1;
  int grid_rows = runtime.size() % 2 == 0 ? 2 : 1;
  int grid_columns = runtime.size() / grid_rows;
  const int source_row = grid_rows - 1;
  int context = 0;
  int row = 0;
  int column = 0;
  Cblacs_get(-1, 0, &context);
  Cblacs_gridinit(&context, "Column", grid_rows, grid_columns);
  Cblacs_gridinfo(context, &grid_rows, &grid_columns, &row, &column);
  const int leading = std::max(1, numroc_(&n, &block, &row, &source_row, &grid_rows));
  std::vector<double> local(static_cast<std::size_t>(leading) * numroc_(&n, &block, &column, &zero, &grid_columns));
  int descriptor[9];
  int info = 0;
  descinit_(descriptor, &n, &n, &block, &block, &source_row, &zero, &context, &leading, &info);

  // ScaLAPACK sets every element to 4.
  const double four = 4;
  pdlaset_("All", &n, &n, &four, &four, local.data(), &one, &one, descriptor, 3);

  // The nest sees the matrix by row and column from 0, whatever its storage. The descriptor says the rest.
  const auto layout = loopcast::Layout::scalapack(descriptor, grid_rows, grid_columns, loopcast::Order::column_major);
  const loopcast::View<double> matrix(runtime, local.data(), layout);
  const loopcast::Nest accumulate = runtime.add_nest(R"(
    void accumulate(int n, double A[n][n]) {
      for (int i = 1; i < n; i++)
        for (int j = 1; j < n; j++)
          A[i][j] += A[i - 1][j - 1];
    })");
  accumulate(n, matrix);

  // Now A[i][j] is 4 (min(i, j) + 1), whose Cholesky factor is a triangle of twos.
  pdpotrf_("Lower", &n, local.data(), &one, &one, descriptor, &info, 5);
  bool is_right = info == 0;
  matrix.for_each_local([&](double value, std::int64_t i, std::int64_t j) {
    is_right = is_right && (j > i || std::abs(value - 2) < 1e-12);
  });

  // A sub-matrix is a section of the layout, on the same pointer.
  const loopcast::View<double> corner(runtime, local.data(), layout.section({150, 30}, {50, 50}));
  accumulate(50, corner);
  const double last = matrix.get({199, 79});
  is_right = is_right && std::abs(last - 100) < 1e-10;
  if (runtime.rank() == 0) std::cout << "the corner's diagonal adds up to " << last << '\n';

  Cblacs_gridexit(context);
  MPI_Finalize();
  return is_right ? 0 : 1;
}

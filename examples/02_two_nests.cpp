// Lesson 2: register two nests at start-up, learn the size later, and run them in turn on the same arrays.
//
//   mpiexec -n 4 lesson_02_two_nests [SIZE]

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <loopcast/loopcast.hpp>

// The nests are ordinary C files in nests/. In CMakeLists.txt, loopcast_embed_nest turns them into these headers.
#include "factorise.c.h"
#include "solve.c.h"

namespace {

/// Solves a system whose solution is all ones, and returns the greatest error on this rank.
double solve_system(const loopcast::Runtime& runtime, const loopcast::Nest& factorise, const loopcast::Nest& solve,
                    int n) {
  loopcast::Array<double> matrix(runtime, {n, n});
  loopcast::Array<double> x(runtime, {n});

  // This is optional. It lets the matrix be filled straight into the layout that the first nest wants.
  factorise.prepare({n, matrix});
  matrix.fill([&](std::int64_t i, std::int64_t j) { return i == j ? n + i : 1; });
  x.fill([&](std::int64_t i) { return n + i + (n - 1); });

  // The matrix stays where the first nest leaves it, unless the second gains by moving it.
  factorise(n, matrix);
  solve(n, matrix, x);

  double worst = 0;
  x.for_each_local(
      [&](double value, std::int64_t) { worst = std::max(worst, std::isnan(value) ? INFINITY : std::abs(value - 1)); });
  return worst;
}

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  const loopcast::Runtime runtime(MPI_COMM_WORLD);
  int status = 0;
  try {
    // A mistake in a nest shows here, before any size is known.
    const loopcast::Nest factorise = runtime.add_nest(factorise_source);
    const loopcast::Nest solve = runtime.add_nest(solve_source);

    const int n = argc > 1 ? std::atoi(argv[1]) : 600;
    const double error = solve_system(runtime, factorise, solve, n);
    if (runtime.rank() == 0) std::cout << "solved " << n << " equations; the error on rank 0 is " << error << '\n';
    status = error < 1e-10 ? 0 : 1;
  } catch (const loopcast::Error& error) {
    // Every rank gets the same error, so one can speak for all.
    if (runtime.rank() == 0) std::cerr << error.what() << '\n';
    status = 2;
  }
  MPI_Finalize();
  return status;
}

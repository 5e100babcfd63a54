// Lesson 1: run a plain C loop nest on all ranks.

#include <cstdint>
#include <iostream>
#include <loopcast/loopcast.hpp>

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  const loopcast::Runtime runtime(MPI_COMM_WORLD);

  // A nest is a sequential C function. It says nothing of ranks or messages.
  const loopcast::Nest multiply = runtime.add_nest(R"(
    void multiply(int n, double C[n][n], const double A[n][n], const double B[n][n]) {
      for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
          for (int k = 0; k < n; k++)
            C[i][j] += A[i][k] * B[k][j];
    })");

  // Arrays start as zeros, and each rank holds a part.
  const int n = 500;
  loopcast::Array<double> a(runtime, {n, n});
  loopcast::Array<double> b(runtime, {n, n});
  loopcast::Array<double> c(runtime, {n, n});
  a.fill([](std::int64_t i, std::int64_t /*k*/) { return i; });
  b.fill([](std::int64_t /*k*/, std::int64_t j) { return j + 1; });

  // The first call maps and compiles the nest. Later ones only run it.
  multiply(n, c, a, b);
  if (runtime.rank() == 0) std::cout << multiply.explain();

  // Each rank checks the elements that it holds.
  int wrong = 0;
  c.for_each_local([&](double value, std::int64_t i, std::int64_t j) {
    if (value != static_cast<double>(n * i * (j + 1))) ++wrong;
  });
  if (wrong > 0) std::cerr << wrong << " elements are wrong\n";

  MPI_Finalize();
  return wrong == 0 ? 0 : 1;
}

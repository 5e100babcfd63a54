// Lesson 3: an MPI heat solver keeps its own ghosted arrays and its time loop, and hands one step to a nest.

#include <cmath>
#include <iostream>
#include <loopcast/loopcast.hpp>
#include <utility>
#include <vector>

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);

  // The application's own decomposition: a band of rows for each rank, with one ghost cell all round.
  const int n = 512;
  const int first_row = n * rank / ranks;
  const int rows = (n * (rank + 1) / ranks) - first_row;
  std::vector<double> plate(static_cast<std::size_t>(rows + 2) * (n + 2));
  std::vector<double> spare(plate.size());
  const auto cell = [&](int y, int x) { return ((y - first_row + 1) * (n + 2)) + x + 1; };

  // This mode keeps its form, and only fades.
  const double angle = std::acos(-1.0) / (n - 1);
  const auto mode = [&](int y, int x) { return std::sin(3 * angle * y) * std::sin(3 * angle * x); };
  for (int y = first_row; y < first_row + rows; ++y) {
    for (int x = 0; x < n; ++x) plate[cell(y, x)] = mode(y, x);
  }

  // These lines take the place of the hand-written halo exchange and update.
  const loopcast::Runtime runtime(MPI_COMM_WORLD);
  const loopcast::Nest step = runtime.add_nest(R"(
    void step(int n, double rate, double next[n][n], const double u[n][n]) {
      for (int y = 1; y < n - 1; y++)
        for (int x = 1; x < n - 1; x++)
          next[y][x] = u[y][x] + rate * (u[y - 1][x] + u[y + 1][x] + u[y][x - 1] + u[y][x + 1] - 4 * u[y][x]);
    })");
  const auto layout = loopcast::Layout::box({n, n}, {first_row, 0}, {rows, n}).with_ghosts(1);
  loopcast::View<double> u(runtime, plate.data(), layout);
  loopcast::View<double> next(runtime, spare.data(), layout);

  const int steps = 100;
  const double rate = 0.2;
  for (int time = 0; time < steps; ++time) {
    step(n, rate, next, u);
    std::swap(u, next);
    std::swap(plate, spare);
  }

  const double faded = std::pow(1 - (4 * rate * (1 - std::cos(3 * angle))), steps);
  bool is_right = true;
  for (int y = first_row; y < first_row + rows; ++y) {
    for (int x = 0; x < n; ++x) is_right = is_right && std::abs(plate[cell(y, x)] - (faded * mode(y, x))) < 1e-11;
  }
  // The nest ran in the application's memory: no more than a row went to each neighbour.
  const auto sent = step.statistics().bytes_sent;
  std::cout << "rank " << rank << " is " << (is_right ? "right" : "wrong") << ", and sent " << sent
            << " bytes a step\n";

  MPI_Finalize();
  return is_right && sent <= 2L * n * 8 ? 0 : 1;
}

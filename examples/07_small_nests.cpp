// Lesson 7: a solver made of small nests on flat arrays. After the first steps the arrays stay where they are, and a
// step sends only halos and scalars.

#include <cmath>
#include <cstdint>
#include <iostream>
#include <loopcast/loopcast.hpp>

namespace {

const char* const source = R"(
  #include <math.h>

  void walls(int n, double* u) {
    for (int x = 0; x < n; x++) u[x] = u[n + x];
    for (int x = 0; x < n; x++) u[(n - 1) * n + x] = u[(n - 2) * n + x];
  }

  void sweep(int n, const double* u, double* change) {
    for (int y = 1; y < n - 1; y++)
      for (int x = 1; x < n - 1; x++) {
        const int at = y * n + x;
        change[at] = (u[at - n] + u[at + n] + u[at - 1] + u[at + 1]) / 4 - u[at];
      }
  }

  void update(int cells, const double* change, double* u) {
    for (int at = 0; at < cells; at++) u[at] += change[at];
  }

  void norm(int n, const double* change, double* largest) {
    double found = 0;
    for (int at = 0; at < n * n; at++)
      if (fabs(change[at]) > found) found = fabs(change[at]);
    *largest = found;
  })";

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  loopcast::Options options;
  options.tuning_share = 0;  // a trial of another plan would move the arrays, and so would a shift of the blocks
  options.rebalances = false;
  const loopcast::Runtime runtime(MPI_COMM_WORLD, options);
  const auto nest = [&](const char* name) { return runtime.add_nest(source, {name}); };
  const loopcast::Nest walls = nest("walls");
  const loopcast::Nest sweep = nest("sweep");
  const loopcast::Nest update = nest("update");
  const loopcast::Nest norm = nest("norm");

  // The top and bottom walls are insulated, so this mode keeps its form, and only fades.
  const int n = 600;
  const double angle = 5 * std::acos(-1.0) / (n - 1);
  loopcast::Array<double> u(runtime, {std::int64_t{n} * n});
  loopcast::Array<double> change(runtime, {std::int64_t{n} * n});
  u.fill([&](std::int64_t at) { return std::sin(angle * static_cast<double>(at % n)); });

  const int steps = 60;
  double largest = 0;
  for (int step = 0; step < steps; ++step) {
    walls(n, u);
    sweep(n, u, change);
    update(n * n, change, u);
    norm(n, change, &largest);
  }

  const double fading = (1 + std::cos(angle)) / 2;
  const bool is_right = std::abs((largest / (std::pow(fading, steps - 1) * (1 - fading))) - 1) < 1e-4;
  // A rank has at most two rows of n cells to send, or four shorter sides of a block.
  const std::int64_t halo_bytes = sweep.statistics().bytes_sent;
  const std::int64_t other_bytes =
      walls.statistics().bytes_sent + update.statistics().bytes_sent + norm.statistics().bytes_sent;
  const bool is_still = halo_bytes <= std::int64_t{2} * n * 8 && other_bytes <= std::int64_t{8} * 2 * runtime.size() &&
                        (halo_bytes > 0 || runtime.size() == 1);
  std::cout << "rank " << runtime.rank() << " sent " << halo_bytes << " bytes of halo and " << other_bytes
            << " others in the last step; the largest change is " << (is_right ? "right" : "wrong") << '\n';

  MPI_Finalize();
  return is_right && is_still ? 0 : 1;
}

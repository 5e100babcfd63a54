// An application's own time loop over its own ghosted arrays, with each step made by a nest or by hand.

#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

#include "benchmarks/harness.hpp"
#include "loopcast/loopcast.hpp"

namespace loopcast::bench {
namespace {

constexpr double rate = 0.2;

/// A band of rows for each rank, with one ghost cell all round. It holds a mode that only fades.
class Solver : public Trial {
 public:
  explicit Solver(long n) : n_(n) {}

  void reset() override {
    for (long y = first_; y < end_; ++y) {
      for (long x = 0; x < n_; ++x) row(0, y)[x] = row(1, y)[x] = mode(y, x);
    }
  }

  void run() override {
    for (long time = 0; time < steps_; ++time) step(time % 2);
  }

  std::string check() override {
    const double faded = std::pow(1 - (4 * rate * (1 - std::cos(angle_))), steps_);
    for (long y = first_; y < end_; ++y) {
      for (long x = 0; x < n_; ++x) {
        if (!(std::abs(row(0, y)[x] - (faded * mode(y, x))) < 1e-10)) return "row " + std::to_string(y) + " is wrong";
      }
    }
    return {};
  }

 protected:
  /// From one plate to the other.
  virtual void step(long from) = 0;

  double* row(long plate, long y) { return &plates_[plate][((y - first_ + 1) * width_) + 1]; }
  [[nodiscard]] double mode(long y, long x) const { return std::sin(angle_ * y) * std::sin(angle_ * x); }

  long n_;
  long width_ = n_ + 2;
  long steps_ = is_small() ? 4 : 2 * std::max(10L, 200'000'000 / (n_ * n_));
  long first_ = n_ * rank() / ranks();
  long end_ = n_ * (rank() + 1) / ranks();
  double angle_ = 3 * std::numbers::pi / (n_ - 1);
  std::vector<std::vector<double>> plates_{2, std::vector<double>((end_ - first_ + 2) * width_)};
};

class ByLoopcast final : public Solver {
 public:
  explicit ByLoopcast(long n) : Solver(n) {
    const Layout layout = Layout::box({n, n}, {first_, 0}, {end_ - first_, n}).with_ghosts(1);
    for (std::vector<double>& plate : plates_) views_.emplace_back(runtime_, plate.data(), layout);
    nest_(n, rate, views_[1], views_[0]);
    label = std::to_string(nest_.statistics().bytes_sent) + " bytes sent a step";
  }

 private:
  void step(long from) override { nest_(n_, rate, views_[1 - from], views_[from]); }

  Runtime runtime_{MPI_COMM_WORLD};
  Nest nest_ = runtime_.add_nest(R"(
    void step(int n, double rate, double next[n][n], const double u[n][n]) {
      for (int y = 1; y < n - 1; y++)
        for (int x = 1; x < n - 1; x++)
          next[y][x] = u[y][x] + rate * (u[y - 1][x] + u[y + 1][x] + u[y][x - 1] + u[y][x + 1] - 4 * u[y][x]);
    })");
  std::vector<View<double>> views_;
};

class ByHand final : public Solver {
 public:
  using Solver::Solver;

 private:
  /// The interior is updated while the halo travels.
  void step(long from) override {
    const int above = rank() > 0 ? rank() - 1 : MPI_PROC_NULL;
    const int below = rank() + 1 < ranks() ? rank() + 1 : MPI_PROC_NULL;
    const int count = static_cast<int>(n_);
    MPI_Request requests[4];
    MPI_Status statuses[4];
    MPI_Irecv(row(from, first_ - 1), count, MPI_DOUBLE, above, 0, MPI_COMM_WORLD, &requests[0]);
    MPI_Irecv(row(from, end_), count, MPI_DOUBLE, below, 0, MPI_COMM_WORLD, &requests[1]);
    MPI_Isend(row(from, first_), count, MPI_DOUBLE, above, 0, MPI_COMM_WORLD, &requests[2]);
    MPI_Isend(row(from, end_ - 1), count, MPI_DOUBLE, below, 0, MPI_COMM_WORLD, &requests[3]);
    for (long y = first_ + 1; y < end_ - 1; ++y) update(row(1 - from, y), row(from, y));
    MPI_Waitall(4, requests, statuses);
    if (first_ > 0) update(row(1 - from, first_), row(from, first_));
    if (end_ < n_) update(row(1 - from, end_ - 1), row(from, end_ - 1));
  }

  void update(double* __restrict next, const double* u) const {
    const long w = width_;
    for (long x = 1; x < w - 3; ++x) next[x] = u[x] + (rate * (u[x - w] + u[x + w] + u[x - 1] + u[x + 1] - (4 * u[x])));
  }
};

bool add_sizes() {
  for (const long n : {512, 2048, 4096}) {
    const std::string problem = "ghosted_view_" + std::to_string(n);
    add(problem + "/loopcast", [=] { return std::make_unique<ByLoopcast>(is_small() ? n / 16 : n); }, 7);
    add(problem + "/mpi_by_hand", [=] { return std::make_unique<ByHand>(is_small() ? n / 16 : n); }, 7);
  }
  return true;
}

const bool are_added = add_sizes();

}  // namespace
}  // namespace loopcast::bench

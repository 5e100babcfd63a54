// Three of the sample stencils with MPI written by hand: slabs of the first dimension with ghost layers, whose
// exchange overlaps the work on the interior.

#include <mpi.h>

#include <algorithm>
#include <cmath>
#include <span>

#include "benchmarks/harness.hpp"
#include "benchmarks/problem.hpp"
#include "runtime/array/buffer.hpp"

namespace loopcast::bench {
namespace {

int previous_rank() {
  return rank() > 0 ? rank() - 1 : MPI_PROC_NULL;
}

int next_rank() {
  return rank() + 1 < ranks() ? rank() + 1 : MPI_PROC_NULL;
}

/// A rank's layers `first <= k < end` of one of the problem's arrays, between `depth` ghost layers on each side.
template <class Real>
class Slab {
 public:
  Slab(const Problem& problem, const std::string& name, long depth)
      : problem_(problem),
        name_(name),
        depth_(depth),
        layers_(problem.arguments.shapes[problem.position(name)][0]),
        first(layers_ * rank() / ranks()),
        end(layers_ * (rank() + 1) / ranks()) {
    if (layers_ / ranks() < 2 * depth) throw std::runtime_error("too many ranks for the slabs of " + name);
    for (const long extent : std::span(problem.arguments.shapes[problem.position(name)]).subspan(1)) width_ *= extent;
    memory_ = Buffer((end - first + (2 * depth)) * width_ * sizeof(Real));
  }

  Real* operator[](long layer) { return reinterpret_cast<Real*>(memory_.data()) + ((layer - first + depth_) * width_); }

  void reset() { problem_.seed(name_).write(first * width_, (end - first) * width_, (*this)[first]); }

  // Each starts the transfer of `depth` layers.
  MPI_Request send(long layer, int to) {
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Isend((*this)[layer], bytes_of(depth_), MPI_BYTE, to, 0, MPI_COMM_WORLD, &request);
    return request;
  }
  MPI_Request receive(long layer, int from) {
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Irecv((*this)[layer], bytes_of(depth_), MPI_BYTE, from, 0, MPI_COMM_WORLD, &request);
    return request;
  }

  /// Calls `update` for this rank's layers but for the array's outermost ones. Those that read ghosts come last.
  template <class Update>
  void sweep(Update update) {
    MPI_Request requests[] = {receive(first - depth_, previous_rank()), receive(end, next_rank()),
                              send(first, previous_rank()), send(end - depth_, next_rank())};
    MPI_Status statuses[4];
    int is_done = 0;
    for (long layer = first + depth_; layer < end - depth_; ++layer) {
      update(layer);
      if (is_done == 0) MPI_Testall(4, requests, &is_done, statuses);
    }
    MPI_Waitall(4, requests, statuses);
    for (long k = 0; k < depth_; ++k) {
      if (first > 0) update(first + k);
      if (end < layers_) update(end - 1 - k);
    }
  }

  std::string fault() {
    std::vector<int> counts;
    std::vector<int> offsets;
    for (int other = 0; other < ranks(); ++other) {
      offsets.push_back(bytes_of(layers_ * other / ranks()));
      counts.push_back(bytes_of(layers_ * (other + 1) / ranks()) - offsets.back());
    }
    std::vector<Real> whole(rank() == 0 ? layers_ * width_ : 0);
    MPI_Gatherv((*this)[first], counts[rank()], MPI_BYTE, whole.data(), counts.data(), offsets.data(), MPI_BYTE, 0,
                MPI_COMM_WORLD);
    return rank() == 0 ? problem_.fault(problem_.position(name_), whole.data()) : "";
  }

 private:
  [[nodiscard]] int bytes_of(long layers) const { return static_cast<int>(layers * width_ * sizeof(Real)); }

  const Problem& problem_;
  std::string name_;
  long depth_;
  long layers_;
  long width_ = 1;
  Buffer memory_;

 public:
  const long first;
  const long end;
};

/// Two plates take turns as the source of a step, so the nest's copy after each step is made only once.
class Heat : public Trial {
 public:
  void reset() override {
    for (Slab<double>* plate : {&u_, &spare_, &next_}) plate->reset();
  }

  void run() override {
    const long steps = problem_.scalar("steps").integer;
    const long h = problem_.scalar("h").integer;
    const long w = problem_.scalar("w").integer;
    const double rate = problem_.scalar("rate").real;
    Slab<double>* from = steps % 2 == 0 ? &u_ : &spare_;
    Slab<double>* to = steps % 2 == 0 ? &spare_ : &u_;
    for (long step = 0; step < steps; ++step, std::swap(from, to)) {
      from->sweep([&](long y) { update((*to)[y], (*from)[y], w, rate); });
    }
    for (long y = std::max(u_.first, 1L); y < std::min(u_.end, h - 1); ++y) std::copy_n(u_[y] + 1, w - 2, next_[y] + 1);
  }

  std::string check() override {
    const std::string fault = u_.fault();
    return fault + next_.fault();
  }

 private:
  static void update(double* __restrict to, const double* u, long w, double rate) {
    for (long x = 1; x < w - 1; ++x) to[x] = u[x] + (rate * (u[x - w] + u[x + w] + u[x - 1] + u[x + 1] - (4 * u[x])));
  }

  Problem problem_{"heat2d"};
  Slab<double> u_{problem_, "u", 1}, spare_{problem_, "u", 1}, next_{problem_, "next", 1};
};

class Wave : public Trial {
 public:
  void reset() override {
    for (Slab<float>* field : {&even_, &odd_, &speed_}) field->reset();
  }

  void run() override {
    const long n = problem_.scalar("n").integer;
    for (long pair = problem_.scalar("pairs").integer; pair > 0; --pair) {
      odd_.sweep([&](long z) { update(even_[z], odd_[z], speed_[z], n); });
      even_.sweep([&](long z) { update(odd_[z], even_[z], speed_[z], n); });
    }
  }

  std::string check() override {
    const std::string fault = even_.fault();
    return fault + odd_.fault();
  }

 private:
  static void update(float* __restrict to, const float* from, const float* speed, long n) {
    const auto axes = [&](long at, long s) {
      return from[at - (s * n * n)] + from[at + (s * n * n)] + from[at - (s * n)] + from[at + (s * n)] + from[at - s] +
             from[at + s];
    };
    for (long y = 2; y < n - 2; ++y) {
      for (long at = (y * n) + 2; at < (y * n) + n - 2; ++at) {
        const float laplacian = (-7.5F * from[at]) + (4.0F / 3 * axes(at, 1)) - (1.0F / 12 * axes(at, 2));
        to[at] = (2 * from[at]) - to[at] + (0.05F * speed[at] * laplacian);
      }
    }
  }

  Problem problem_{"wave3d"};
  Slab<float> even_{problem_, "even", 2}, odd_{problem_, "odd", 2}, speed_{problem_, "speed", 2};
};

void relax_as_written(double* u, const double* __restrict f, long n, double omega) {
  for (long x = 1; x < n - 1; ++x) u[x] += omega * ((0.25 * (u[x - n] + u[x - 1] + u[x + 1] + u[x + n] - f[x])) - u[x]);
}

/// The formula multiplied out, so that a point waits for its left neighbour through one multiply-add only.
void relax_rearranged(double* u, const double* __restrict f, long n, double omega) {
  const double weight = omega / 4;
  double left = u[0];
  for (long x = 1; x < n - 1; ++x)
    u[x] = left = std::fma(weight, left, ((1 - omega) * u[x]) + (weight * (u[x - n] + u[x + 1] + u[x + n] - f[x])));
}

/// A pipeline over the sweeps. A rank's first row needs the new last row of the rank before it, and its last row the
/// old first row of the rank after it. So each rank runs one sweep behind the rank before it.
class GaussSeidel : public Trial {
 public:
  using Update = void (*)(double* u, const double* f, long n, double omega);

  explicit GaussSeidel(Update update) : update_(update) {}

  void reset() override {
    u_.reset();
    f_.reset();
  }

  void run() override {
    const long sweeps = problem_.scalar("sweeps").integer;
    const long n = problem_.scalar("n").integer;
    const double omega = problem_.scalar("omega").real;
    const auto finish = [](MPI_Request request) { MPI_Wait(&request, MPI_STATUS_IGNORE); };
    for (long sweep = 0; sweep < sweeps; ++sweep) {
      MPI_Request below = u_.receive(u_.end, next_rank());
      if (sweep == 0) finish(u_.send(u_.first, previous_rank()));
      finish(u_.receive(u_.first - 1, previous_rank()));
      MPI_Request up = MPI_REQUEST_NULL;
      for (long y = u_.first; y < u_.end; ++y) {
        if (y == u_.end - 1) MPI_Wait(&below, MPI_STATUS_IGNORE);
        if (y > 0 && y < n - 1) update_(u_[y], f_[y], n, omega);
        if (y == u_.first && sweep + 1 < sweeps) up = u_.send(y, previous_rank());
        int is_sent = 0;
        MPI_Test(&up, &is_sent, MPI_STATUS_IGNORE);  // lets MPI progress
      }
      finish(u_.send(u_.end - 1, next_rank()));
      finish(up);
    }
  }

  std::string check() override { return u_.fault(); }

 private:
  Update update_;
  Problem problem_{"gauss_seidel"};
  Slab<double> u_{problem_, "u", 1}, f_{problem_, "f", 1};
};

const bool are_added =
    add<Heat>("heat2d/mpi_by_hand") && add<Wave>("wave3d/mpi_by_hand") &&
    add("gauss_seidel/mpi_by_hand", [] { return std::make_unique<GaussSeidel>(relax_as_written); }) &&
    add("gauss_seidel/mpi_by_hand_rearranged", [] { return std::make_unique<GaussSeidel>(relax_rearranged); });

}  // namespace
}  // namespace loopcast::bench

// Conjugate gradients on a matrix in compressed rows, beside MPI written by hand. Each contestant gives the time of one
// iteration, and the bytes that a rank sends in one.

#include <fmt/format.h>
#include <mpi.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <span>

#include "benchmarks/harness.hpp"
#include "loopcast/loopcast.hpp"
#include "runtime/array/buffer.hpp"

namespace loopcast::bench {
namespace {

constexpr int iterations = 40;

int side() {
  return is_small() ? 24 : 120;
}

int unknowns() {
  return side() * side() * side();
}

double right_side(long row) {
  return 1 + (static_cast<double>(row * 7919 % 1000) / 1000);
}

/// The seven-point Laplacian of a cube. Calls `visit(column, value)` for the entries of a row.
template <class Visit>
void for_each_entry(int row, const Visit& visit) {
  for (const int reach : {-side() * side(), -side(), -1, 0, 1, side(), side() * side()}) {
    if (row + reach >= 0 && row + reach < unknowns()) visit(row + reach, reach == 0 ? 6.1 : -1);
  }
}

std::string fault_in(const std::vector<double>& x) {
  double worst = 0;
  for (int row = 0; row < unknowns(); ++row) {
    double residual = right_side(row);
    for_each_entry(row, [&](int column, double value) { residual -= value * x[column]; });
    if (!(std::abs(residual) <= worst)) worst = std::abs(residual);
  }
  return worst < 0.01 ? "" : fmt::format("a residual is {}", worst);
}

/// On huge pages, as loopcast's arrays are.
template <class T>
std::span<T> room(std::vector<Buffer>& buffers, std::size_t count) {
  return {reinterpret_cast<T*>(buffers.emplace_back(Buffer::zeroed(count * sizeof(T))).data()), count};
}

/// Blocks of rows with local column numbers. The ghosts of p lie beside its own part, and travel while the rows that
/// need none are multiplied.
class ByHand final : public Trial {
 public:
  ByHand() {
    for (int row = 0, at = 0; row < rows_; ++row) {
      for_each_entry(first_ + row, [&](int column, double value) {
        column_[at] = column - first_;
        value_[at++] = value;
      });
      start_[row + 1] = at;
      b_[row] = right_side(first_ + row);
    }
    const int neighbours = std::min(2, ranks() - 1);
    label = fmt::format("{} bytes sent", ((neighbours * reach_) + (ranks() > 1 ? 2 : 0)) * sizeof(double));
  }

  void run() override {
    double* const p = &p_[reach_];
    double norm = 0;
    for (int i = 0; i < rows_; ++i) {
      x_[i] = 0;
      r_[i] = p[i] = b_[i];
      norm += b_[i] * b_[i];
    }
    norm = sum_over_ranks(norm);
    for (int iteration = 0; iteration < iterations; ++iteration) {
      const double step = norm / sum_over_ranks(multiply(p));
      double next = 0;
      for (int i = 0; i < rows_; ++i) {
        x_[i] += step * p[i];
        r_[i] -= step * q_[i];
        next += r_[i] * r_[i];
      }
      next = sum_over_ranks(next);
      const double share = next / norm;
      for (int i = 0; i < rows_; ++i) p[i] = r_[i] + (share * p[i]);
      norm = next;
    }
  }

  double measure() override { return Trial::measure() / iterations; }

  std::string check() override {
    std::vector<double> x(unknowns());
    std::ranges::copy(x_, x.begin() + first_);
    MPI_Allreduce(MPI_IN_PLACE, x.data(), unknowns(), MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return fault_in(x);
  }

 private:
  static double sum_over_ranks(double value) {
    MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return value;
  }

  double multiply(const double* p, int first, int end) {
    double curvature = 0;
    for (int i = first; i < end; ++i) {
      double sum = 0;
      for (int k = start_[i]; k < start_[i + 1]; ++k) sum += value_[k] * p[column_[k]];
      q_[i] = sum;
      curvature += p[i] * sum;
    }
    return curvature;
  }

  double multiply(double* p) {
    const int before = rank() > 0 ? rank() - 1 : MPI_PROC_NULL;
    const int after = rank() + 1 < ranks() ? rank() + 1 : MPI_PROC_NULL;
    std::array<MPI_Request, 4> requests{};
    std::array<MPI_Status, 4> statuses{};
    MPI_Irecv(p - reach_, reach_, MPI_DOUBLE, before, 0, MPI_COMM_WORLD, &requests[0]);
    MPI_Irecv(p + rows_, reach_, MPI_DOUBLE, after, 0, MPI_COMM_WORLD, &requests[1]);
    MPI_Isend(p, reach_, MPI_DOUBLE, before, 0, MPI_COMM_WORLD, &requests[2]);
    MPI_Isend(p + rows_ - reach_, reach_, MPI_DOUBLE, after, 0, MPI_COMM_WORLD, &requests[3]);
    const double interior = multiply(p, reach_, rows_ - reach_);
    MPI_Waitall(requests.size(), requests.data(), statuses.data());
    return interior + multiply(p, 0, reach_) + multiply(p, rows_ - reach_, rows_);
  }

  int first_ = static_cast<int>(static_cast<long>(unknowns()) * rank() / ranks());
  int rows_ = static_cast<int>(static_cast<long>(unknowns()) * (rank() + 1) / ranks()) - first_;
  int reach_ = side() * side();
  std::vector<Buffer> buffers_;
  std::span<int> start_ = room<int>(buffers_, rows_ + 1);
  std::span<int> column_ = room<int>(buffers_, 7L * rows_);
  std::span<double> value_ = room<double>(buffers_, 7L * rows_);
  std::span<double> b_ = room<double>(buffers_, rows_);
  std::span<double> x_ = room<double>(buffers_, rows_);
  std::span<double> r_ = room<double>(buffers_, rows_);
  std::span<double> q_ = room<double>(buffers_, rows_);
  std::span<double> p_ = room<double>(buffers_, rows_ + (2 * reach_));
};

class ByLoopcast : public Trial {
 public:
  ByLoopcast() {
    for (int row = 0; row < unknowns(); ++row) {
      for_each_entry(row, [&](int column, double value) {
        columns_.push_back(column);
        values_.push_back(value);
      });
      starts_.push_back(static_cast<int>(columns_.size()));
    }
    set_up();
    solve(1);
    const std::int64_t fewer = solve(2);
    const std::int64_t more = solve(3) - fewer;
    label = fmt::format("{} bytes sent", static_cast<long>(greatest(static_cast<double>(more))));
  }

  void run() override { solve(iterations); }
  double measure() override { return Trial::measure() / iterations; }
  std::string check() override {
    solve(iterations);
    const std::vector<double> x = x_.gather(0);
    return rank() == 0 ? fault_in(x) : "";
  }

 protected:
  /// With a new matrix, which has no lists yet.
  void set_up() {
    start_ = Array<int>(runtime_, {unknowns() + 1});
    column_ = Array<int>(runtime_, {entries()});
    value_ = Array<double>(runtime_, {entries()});
    nest_.prepare(std::vector<Argument>{unknowns(), entries(), 1, 0.0, start_, column_, value_, b_, x_, used_});
    start_.fill([&](long row) { return starts_[row]; });
    column_.fill([&](long at) { return columns_[at]; });
    value_.fill([&](long at) { return values_[at]; });
    b_.fill(right_side);
  }

  /// Gives the bytes that this rank has sent.
  std::int64_t solve(int most) {
    nest_(unknowns(), entries(), most, 0.0, start_, column_, value_, b_, x_, used_);
    return nest_.statistics().bytes_sent;
  }

 private:
  [[nodiscard]] int entries() const { return starts_.back(); }

  std::vector<int> starts_{0};
  std::vector<int> columns_;
  std::vector<double> values_;
  Runtime runtime_{MPI_COMM_WORLD, {.threads = 1}};
  Nest nest_ = runtime_.add_nest_file("tests/nests/irregular/sparse_solver.c", {.function = "sparse_solver"});
  Array<int> start_{runtime_, {1}};
  Array<int> column_{runtime_, {1}};
  Array<double> value_{runtime_, {1}};
  Array<double> b_{runtime_, {unknowns()}};
  Array<double> x_{runtime_, {unknowns()}};
  Array<int> used_{runtime_, {1}};
};

/// By how much the first call on a new matrix takes longer than the second: the inspection, and the moves that it asks
/// for.
class Inspection final : public ByLoopcast {
 public:
  Inspection() { label = "once for a matrix"; }

  void reset() override { set_up(); }
  void run() override { solve(1); }
  double measure() override {
    const double first = Trial::measure();  // NOLINT(bugprone-parent-virtual-call)
    return first - Trial::measure();        // NOLINT(bugprone-parent-virtual-call)
  }
};

const bool are_added = add<ByLoopcast>("sparse_iteration/loopcast", 7) && add<ByHand>("sparse_iteration/by_hand", 7) &&
                       add<Inspection>("sparse_iteration/loopcast_inspection", 3);

}  // namespace
}  // namespace loopcast::bench

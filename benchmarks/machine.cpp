// The machine's own limits, on all ranks at once: multiply-adds in registers, and reading from memory.

#include <array>

#include "benchmarks/harness.hpp"
#include "runtime/array/buffer.hpp"

namespace loopcast::bench {
namespace {

#if defined(__AVX512F__)
constexpr int lanes = 8;
#elif defined(__AVX__)
constexpr int lanes = 4;
#else
constexpr int lanes = 2;
#endif
using Vector = double __attribute__((vector_size(lanes * sizeof(double))));

/// Enough independent sums to hide the latency of the arithmetic, and few enough to stay in 16 registers.
constexpr int chains = 12;
using Sums = std::array<Vector, chains>;

double total_of(const Sums& sums) {
  double total = 0;
  for (const Vector& sum : sums) {
    for (int lane = 0; lane < lanes; ++lane) total += sum[lane];
  }
  return total;
}

class Peak : public Trial {
 public:
  Peak() { operations = 2.0 * lanes * chains * static_cast<double>(steps_) * ranks(); }

  void run() override {
    const double factor = one_;
    const double term = one_;
    Sums sums{};
    for (int chain = 0; chain < chains; ++chain) sums[chain] += chain;  // or the compiler would keep only one
    for (long step = 0; step < steps_; ++step) {
#pragma GCC unroll chains
      for (Vector& sum : sums) sum = (sum * factor) + term;
    }
    total_ = total_of(sums);
  }

  std::string check() override {
    const double expected = lanes * chains * (static_cast<double>(steps_) + ((chains - 1) / 2.0));
    return total_ == expected ? "" : "the sums are wrong";
  }

 private:
  long steps_ = is_small() ? 100'000 : 200'000'000;
  volatile double one_ = 1;
  double total_ = 0;
};

class Bandwidth : public Trial {
 public:
  Bandwidth() {
    bytes = static_cast<double>(memory_.size()) * ranks();
    for (long row = 0; row < count_; ++row) rows()[row].fill(Vector{} + static_cast<double>(row));
  }

  void run() override {
    Sums sums{};
    for (long row = 0; row < count_; ++row) {
#pragma GCC unroll chains
      for (int chain = 0; chain < chains; ++chain) sums[chain] += rows()[row][chain];
    }
    total_ = total_of(sums);
  }

  std::string check() override {
    const long expected = lanes * chains * count_ * (count_ - 1) / 2;
    return total_ == static_cast<double>(expected) ? "" : "the sum is wrong";
  }

 private:
  Sums* rows() { return reinterpret_cast<Sums*>(memory_.data()); }

  long count_ = static_cast<long>((is_small() ? 1 << 20 : 1 << 30) / sizeof(Sums));
  Buffer memory_{count_ * sizeof(Sums)};
  double total_ = 0;
};

const bool are_added = add<Peak>("machine/multiply_add", 5) && add<Bandwidth>("machine/read_memory", 5);

}  // namespace
}  // namespace loopcast::bench

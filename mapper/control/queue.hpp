#pragma once

// Puts off the affine regions whose results the control level does not need, and rolls those that repeat into a loop.
//
// So a time loop gets time tiles and deep ghosts however it is written: with a floating counter, with swapped
// pointers or with a toggle. `sweep(u, v); sweep(v, u);`, seen ten times, runs as one nest with ten rounds of both.

#include "mapper/control/kernels.hpp"

namespace loopcast::control {

/// Whether so much is still planned well, and quickly, as one region.
constexpr bool fits_one_region(int nests, int statements) {
  return nests <= 1 || (nests <= 4 && statements <= 24);
}

/// Whatever else touches the planes empties the queue first.
class Queue : public Distributor {
 public:
  Queue(Ranks& ranks, Kernels& kernels) : ranks_(ranks), kernels_(kernels) {}

  void push(NestCall call);
  /// Gives the ranks, with nothing left to run.
  Ranks& flushed();
  [[nodiscard]] bool is_alone() const { return ranks_.is_alone(); }
  /// After a failure.
  void clear() { calls_.clear(); }

  void gather(Object& object) override { flushed().gather(object); }
  void scatter(Object& object) override { flushed().scatter(object); }
  Scalar read(Object& object, Type type, std::int64_t index) override { return flushed().read(object, type, index); }
  void write(Object& object, Type type, std::int64_t index, const Scalar& value) override {
    flushed().write(object, type, index, value);
  }
  void release(Object& object) override { flushed().release(object); }

 private:
  std::optional<NestCall> rolled(std::span<const NestCall> round, std::int64_t rounds);

  Ranks& ranks_;
  Kernels& kernels_;
  std::vector<NestCall> calls_;
};

}  // namespace loopcast::control

#pragma once

// Runs the regions that are not affine.

#include <map>

#include "runtime/api/routine/inspector.hpp"

namespace loopcast::detail {

class OpaqueRunner {
 public:
  OpaqueRunner(RuntimeState& runtime, PlaneKeeper& keeper)
      : runtime_(runtime), keeper_(keeper), parts_(runtime, keeper) {}

  /// Collective. In a rehearsal it only compiles the kernels and lays the arrays out.
  void run(const control::OpaqueCall& call, std::span<Scalar> results);

  double compile_seconds = 0;

 private:
  std::map<std::uint64_t, LoopHistory>::iterator history_of(const control::OpaqueCall& call);
  void run_whole(const control::OpaqueCall& call, control::OpaqueFunction function, std::span<Scalar> results);
  void eliminate(const control::OpaqueCall& call, control::OpaqueFunction panel, std::span<Scalar> results);

  RuntimeState& runtime_;
  PlaneKeeper& keeper_;
  PartKeeper parts_;
  std::map<std::uint64_t, LoopHistory> histories_;
  std::map<Type, control::OpaqueKernel> row_operations_;
  std::int64_t runs_ = 0;
};

}  // namespace loopcast::detail

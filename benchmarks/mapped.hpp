#pragma once

#include "benchmarks/harness.hpp"
#include "benchmarks/problem.hpp"
#include "tools/command/call.hpp"

namespace loopcast::bench {

/// A sample nest, run by loopcast. Its label gives the time of planning, which is outside the runs.
class Mapped : public Trial {
 public:
  explicit Mapped(Problem problem, const Options& options = {.threads = 1}, MPI_Comm ranks = MPI_COMM_WORLD);

  void reset() override;
  void run() override { call_.run(); }
  std::string check() override;

  /// How many of the runtime's decisions have an action that starts so.
  [[nodiscard]] int decisions(std::string_view action) const;
  /// The seconds that each candidate is predicted to take.
  [[nodiscard]] std::vector<double> predictions() const;

 protected:
  Problem problem_;
  Runtime runtime_;
  Nest nest_;
  command::Call call_;
  Arrays valid_inputs_;  ///< on rank 0, if seeds are not enough
};

}  // namespace loopcast::bench

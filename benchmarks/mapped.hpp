#pragma once

#include "benchmarks/harness.hpp"
#include "benchmarks/problem.hpp"
#include "tools/command/call.hpp"

namespace loopcast::bench {

/// A sample nest, run by loopcast on all ranks. Its label gives the time of planning, which is outside the runs.
class Mapped : public Trial {
 public:
  explicit Mapped(Problem problem, const Options& options = {});

  void reset() override { call_.restore(); }
  void run() override { call_.run(); }
  std::string check() override;

 protected:
  Problem problem_;
  Runtime runtime_;
  Nest nest_;
  command::Call call_;
};

}  // namespace loopcast::bench

#pragma once

#include <vector>

#include "tools/command/call.hpp"
#include "tools/reference/entry.hpp"

namespace loopcast::command {

/// `run --check`. Rank 0 holds all arrays whole, and prints what it finds. Both functions are collective.
class Check {
 public:
  /// Gathers the inputs of a call that has not run yet.
  Check(Runtime runtime, Nest nest, const Call& call);

  /// Runs the reference on those inputs, and compares every array of the call with its result. Call it once.
  bool passes(const Call& call, const Arguments& arguments, Options::FloatMode mode);

 private:
  Runtime runtime_;
  Nest nest_;
  Arrays arrays_;
};

}  // namespace loopcast::command

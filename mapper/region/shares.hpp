#pragma once

// What each rank needs of the arrays of an opaque loop, when it runs one stretch of the iterations.
//
// The iteration is one opaque operation, with a bound on what it touches, such as "row y of z". The kernel tests every
// access against its rank's part. Ranks write disjoint parts, so a run that passes all tests has the result of the C.
// Where a bound is only assumed, a failed test undoes the run, and the loop runs again on one rank.

#include <string>
#include <vector>

#include "mapper/region/joins.hpp"

namespace loopcast::control {

struct Share {
  enum class Kind : std::uint8_t {
    whole,    ///< it is only read, anywhere
    slab,     ///< subscript `dimension` of each access is among the `positions`, which are linear in the counters
    scratch,  ///< each iteration fills a window of it before it reads any, so each rank has its own
    sum,      ///< it is only added to, so each rank has its own, and those are added up
  };

  Kind kind = Kind::whole;
  int dimension = 0;
  std::vector<Expr> positions{};
  /// For scratch, by dimension, the loop that fills it; without counters if all of the dimension is filled.
  std::vector<Step> window{};
  bool is_assumed = false;
};

struct ParallelLoop {
  Residual residual;  ///< flat arrays are split into rows
  std::vector<Join> joins{};
  std::vector<Share> shares{};  ///< by array
  std::string obstacle{};       ///< why it must run on one rank; empty if it need not
};

ParallelLoop parallel_loop(Residual residual, FloatMode mode);

}  // namespace loopcast::control

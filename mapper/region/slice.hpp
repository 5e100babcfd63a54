#pragma once

// A slice of a loop: only the steps that some of its results depend on, through values or through control.
//
// A slice runs ahead of the loop, and writes no shared array. It counts for a scan, finds where a search ends, or lists
// the rows that the loop will touch.

#include <map>
#include <set>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

struct Criterion {
  std::set<int> cells{};       ///< whose values at the end of each iteration are wanted
  std::set<int> tables{};      ///< private arrays whose updates are wanted
  std::map<int, int> noted{};  ///< arrays, each with the dimension whose subscripts are wanted
  bool has_exits = false;
};

struct Slice {
  Residual residual;
  std::set<int> cells{};   ///< that it reads
  std::set<int> arrays{};  ///< the same
  /// If not, it reads an element that it should have written first, and leaves out the loops that may then not end.
  bool is_exact = true;
};

/// Each rank has a copy of its own of the `private_arrays`, so their stores can stay. Iterations do not meet in the
/// `slabs`.
Slice slice_of(Residual residual, const Criterion& criterion, const std::set<int>& private_arrays,
               const std::set<int>& slabs);

}  // namespace loopcast::control

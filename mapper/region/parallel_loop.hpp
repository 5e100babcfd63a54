#pragma once

// Whether the iterations of an opaque loop can be dealt out to the ranks in stretches, and what must run first.
//
// A value that iterations pass on, such as the k of `out[k++]`, is a *scan* if a slice of the loop can compute it as a
// reduction. Such a *pass* runs on all stretches at once, and a prefix over the ranks gives each its starting value.
// A last pass finds the stretch in which a search ends, so that nothing is written past it.

#include <string>
#include <vector>

#include "mapper/region/joins.hpp"
#include "mapper/region/normal_form.hpp"
#include "mapper/region/shares.hpp"

namespace loopcast::control {

struct Pass {
  Residual residual{};
  std::vector<Join> joins{};  ///< of the carried cells that it computes
  std::vector<int> tables{};  ///< the counted arrays that it computes
  bool reads_indirectly = false;
  bool is_tentative = false;  ///< it may fail where the loop would not
};

struct ParallelLoop {
  Residual residual;  ///< in normal form, and flat arrays are split into rows
  std::vector<Preload> preloads{};
  std::vector<Join> joins{};
  std::vector<Share> shares{};  ///< by array
  std::string obstacle{};       ///< why it must run on one rank; empty if it need not
  std::vector<int> carried{};   ///< the cells that are scanned
  std::vector<Pass> passes{};
  std::optional<Residual> inspector{};  ///< the slice that lists the rows of the indirect arrays
  std::vector<int> inspected_inputs{};  ///< the integers that it reads
  std::vector<int> inspected_arrays{};

  /// Whether ranks must do more than join their results to keep the order of the source.
  [[nodiscard]] bool needs_order() const;
  /// Whether it is parallel, on plain slabs, although a value passes through all its iterations.
  [[nodiscard]] bool is_scan() const;
};

ParallelLoop parallel_loop(Residual residual, const ShareOptions& options);

}  // namespace loopcast::control

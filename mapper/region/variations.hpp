#pragma once

// How the integers of a loop vary, and so which of its subscripts only a run can tell.

#include <map>
#include <vector>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

struct Variation {
  bool with_turn = false;     ///< it differs between the iterations of the residual's loop
  bool within_turn = false;   ///< it follows an inner loop
  bool is_irregular = false;  ///< it depends on data, or is not affine
  bool operator==(const Variation&) const = default;
};

class Variations {
 public:
  /// The `carried` cells come from earlier iterations.
  Variations(const Residual& residual, const std::vector<int>& carried);

  [[nodiscard]] Variation of(const Expr& expr) const;

 private:
  const Residual& residual_;
  std::map<int, Variation> cells_;
};

}  // namespace loopcast::control

#pragma once

// From an outline to a program, with all that a call must check before it may use that program.

#include <memory>
#include <string>
#include <vector>

#include "mapper/frontend/affine.hpp"

namespace loopcast::frontend {

/// A read or write of a reference, at the points where affine conditions let it happen.
struct Touch {
  int reference = -1;
  bool is_write = false;
  bool is_conditional = false;
  std::vector<Loop> loops{};
  isl::set points;
  std::vector<Index> subscripts{};     ///< without products, once dimensions are recovered
  std::optional<isl::map> relation{};  ///< { counters -> subscripts }, from then on
};

/// The isl objects outside `program` have a parameter for each of `size_positions`, used or not.
struct AffineAnalysis {
  std::shared_ptr<IslContext> isl;
  std::shared_ptr<const Program> program{};
  std::vector<int> size_positions{};
  std::optional<isl::space> sizes{};
  std::vector<Hazard> hazards{};  ///< in source order
  std::vector<Touch> touches{};
  /// For each flat variable whose dimensions were recovered, the extents of all but the first.
  std::map<int, std::vector<isl::pw_aff>> rows{};
  bool has_narrow_products = false;
};

/// Thrown if the nest is affine only once more of its arguments are known.
struct NeedsArguments {
  Positions positions;
  std::string refusal;  ///< for a caller that does not have them
};

AffineAnalysis analyse(const Outline& outline, const KnownArguments& known);

}  // namespace loopcast::frontend

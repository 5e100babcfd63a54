#include "mapper/frontend/screen.hpp"

#include <algorithm>
#include <stdexcept>

#include "mapper/ir/polytope.hpp"

namespace loopcast::frontend {
namespace {

/// At least the box around the last `rank` dimensions of a set.
BoxFormula box_around(const isl::set& set, int rank, const std::vector<std::string>& sizes) {
  BoxFormula formula{rank};
  try {
    for (const isl::basic_set& piece : basic_sets_of(set)) {
      const Polytope polytope(piece, sizes);
      BoxFormula::Part& part = formula.parts.emplace_back(BoxFormula::Part{polytope.conditions()});
      for (int d = rank; d > 0; --d)
        part.sides.push_back(polytope.range_of_dimension(isl_set_dim(set.get(), isl_dim_set) - d));
    }
  } catch (const std::overflow_error&) {
    formula.parts = {{{}, std::vector<Bounds>(rank)}};
  }
  return formula;
}

/// Whether a polytope's formulas cannot overflow.
bool are_small(const std::vector<std::int64_t>& values) {
  return std::ranges::all_of(values, [](std::int64_t value) { return std::abs(value) < std::int64_t{1} << 32; });
}

}  // namespace

Screen::Screen(const AffineAnalysis& analysis) {
  std::vector<std::string> sizes;
  for (int at = 0; at < std::ssize(analysis.size_positions); ++at)
    sizes.emplace_back(isl_space_get_dim_name(analysis.sizes->get(), isl_dim_param, at));
  for (const Hazard& hazard : analysis.hazards) hazards_.push_back(box_around(hazard.points, 0, sizes));
  for (const Touch& touch : analysis.touches) {
    const auto rank = static_cast<int>(touch.subscripts.size());
    touches_.push_back(rank == 0 ? BoxFormula{} : box_around(touch.relation->wrap(), rank, sizes));
  }
}

bool Screen::avoids(std::size_t hazard, const std::vector<std::int64_t>& values) const {
  return are_small(values) && !hazards_[hazard].evaluate(values.data(), nullptr);
}

bool Screen::stays_within(std::size_t touch, const std::vector<std::int64_t>& values, const Shape& shape) const {
  Box box(touches_[touch].rank);
  if (!are_small(values) || box.size() != shape.size()) return false;
  if (!touches_[touch].evaluate(values.data(), box.data())) return true;
  return std::ranges::equal(box, shape, [](const Interval& side, std::int64_t extent) {
    return side.lo >= 0 && side.hi <= std::min(extent, unbounded - 1);
  });
}

}  // namespace loopcast::frontend

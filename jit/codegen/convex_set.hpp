#pragma once

// Loop bounds and lane masks that come straight from the constraints of a convex set.

#include <functional>
#include <span>
#include <vector>

#include "jit/codegen/instances.hpp"

namespace loopcast::tiling {

/// The integers from `first` to `last`, both included, at run time.
struct Range {
  llvm::Value* first = nullptr;
  llvm::Value* last = nullptr;
};
/// A range for each coordinate of a set. Those that no constraint mentions may be null.
using Ranges = std::vector<Range>;

Range overlap(Emitter& out, const Range& first, const Range& second);
/// Goes through `some` in order: value by value where it is outside `common`, and by one call of `inside` for all of
/// that, which may be empty. The code for single values is emitted once.
void around_common(Emitter& out, const Range& some, const Range& common,
                   const std::function<void(llvm::Value*)>& outside, const Emitter::Body& inside);
/// Whether the range holds all of start, ..., start + length - 1.
llvm::Value* covers(Emitter& out, const Range& range, llvm::Value* start, std::int64_t length);
/// Those n of the range for which `point + n * step` is in a set without divisions.
Range steps_within(Emitter& out, Range range, const isl::basic_set& set, const Emitter::Values& point,
                   const Direction& step);
/// The lanes l for which start + l is in the range.
llvm::Value* lanes_within(Emitter& out, const Range& range, llvm::Value* start, int lanes);

/// A convex set. A coordinate that occurs in a division must be given a single value.
class ConvexSet {
 public:
  explicit ConvexSet(const isl::basic_set& set);

  /// The set's shadow along these coordinates, which keep their places but lose their constraints.
  /// It has no more than the true shadow if they have the factors -1, 0 and 1 alone.
  [[nodiscard]] ConvexSet without(const std::vector<int>& positions) const;
  /// A superset in which this coordinate occurs in no division.
  [[nodiscard]] ConvexSet widened(int position) const;
  /// The constraints that mention this coordinate.
  [[nodiscard]] ConvexSet bounding(int position) const;
  [[nodiscard]] bool mentions(int position) const;

  /// At least the values of a coordinate that are in the set with some point of the box. They are exact for one point.
  Range some(Emitter& out, int position, const Ranges& box) const { return range(out, position, box, true); }
  /// The values of a coordinate that are in the set with all points of the box.
  Range all(Emitter& out, int position, const Ranges& box) const { return range(out, position, box, false); }

 private:
  Range range(Emitter& out, int position, const Ranges& box, bool is_generous) const;

  isl::basic_set set_;
  std::vector<isl::aff> inequalities_;  ///< each is at least 0
};

/// The instances of a leaf's statement as a polytope, with each coordinate signed so that it grows as the leaf runs.
class Nesting {
 public:
  /// The `inner` counters are the leaf's own. Those of them in `unordered` keep their sign.
  Nesting(Frame& frame, int statement, const isl::set& instances, std::vector<int> inner,
          const std::vector<int>& unordered);

  [[nodiscard]] const ConvexSet& polytope() const { return polytope_; }
  /// Loops over the other counters, in the order of the source. The body gets a box with their values.
  void for_each_outer(const std::function<void(const Ranges&)>& body);
  /// Loops over some of the inner counters, within a box that has the rest.
  void for_each(std::span<const int> counters, const Ranges& box, const std::function<void(const Ranges&)>& body);
  /// The statement's counters at the box's first corner.
  Emitter::Values counters(const Ranges& box);
  /// The instances from that corner on, one for each lane along a coordinate.
  Instances lanes_from(const Ranges& box, int position, int lanes);
  /// The step of the counters for a step of the coordinates.
  [[nodiscard]] Direction counter_step(Direction step) const;

 private:
  Frame& frame_;
  int statement_;
  std::vector<int> inner_;
  std::vector<int> signs_;
  ConvexSet polytope_;
};

/// The box with another range, or one value, for a coordinate.
inline Ranges with(Ranges box, int position, const Range& range) {
  box[position] = range;
  return box;
}
inline Ranges with(const Ranges& box, int position, llvm::Value* value) {
  return with(box, position, Range{value, value});
}

}  // namespace loopcast::tiling

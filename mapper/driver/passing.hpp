#pragma once

// Fits a program to the way in which a call passes its arrays. No header of isl is needed to use this one.

#include <map>
#include <tuple>
#include <vector>

#include "mapper/frontend/frontend.hpp"

namespace loopcast {

struct Passing {
  int same_as = -1;              ///< the earlier position at which the same array is passed, if the nest writes either
  bool is_column_major = false;  ///< the program is to index it with its subscripts reversed
  std::int64_t window = 0;       ///< if positive, only so many of its first rows are passed
  /// The shape in which it is stored or declared. If the nest sees fewer dimensions in it, it is to adopt these.
  Shape frame{};
  auto operator<=>(const Passing&) const = default;
};

/// It remembers the programs that it has made, so that equal calls share their plans.
class Fitter {
 public:
  /// The lists go by position in the signature.
  BoundProgram fit(BoundProgram call, const std::vector<Shape>& shapes, const std::vector<Passing>& passings);

 private:
  using Key = std::tuple<std::shared_ptr<const Program>, Sizes, std::vector<Passing>>;
  BoundProgram reshaped(const BoundProgram& call, const std::vector<Shape>& shapes,
                        const std::vector<Passing>& passings);

  std::map<Key, BoundProgram> reshaped_;
  std::map<Key, std::shared_ptr<const Program>> renamed_;
};

}  // namespace loopcast

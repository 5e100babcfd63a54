#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "support/region.hpp"

namespace loopcast::detail {

/// Cuts a selection into pieces of bounded volume, each a consecutive stretch of its row-major order.
/// With at most 8 elements, a 2 x 5 x 3 box is cut into pieces of 1 x 2 x 3, 1 x 2 x 3 and 1 x 1 x 3, twice over.
class Pieces {
 public:
  /// Has no pieces.
  Pieces() = default;
  /// The selection must not be empty, and must outlive this.
  Pieces(const Selection& whole, std::int64_t most_elements);

  /// Sets `piece` to the next one, reusing its memory. Returns false if there is none.
  bool next(Selection& piece);

 private:
  struct Cursor {
    std::size_t run = 0;
    std::int64_t passed = 0;  ///< indices of that run
  };

  /// Moves a dimension's cursor past up to `count` indices. Returns false if that was its end.
  bool advance(std::size_t dimension, std::int64_t count, std::vector<Interval>* taken);

  const Selection* whole_ = nullptr;  ///< null after the last piece
  std::size_t cut_ = 0;               ///< a piece has one index of each dimension before it, and all of those after
  std::int64_t thickness_ = 0;        ///< indices of the cut dimension in a piece
  std::array<Cursor, max_array_rank> cursors_{};
};

}  // namespace loopcast::detail

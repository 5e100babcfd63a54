#pragma once

// What each rank needs of the arrays of an opaque loop, when it runs one stretch of the iterations.
//
// The iteration is one opaque operation, with a bound on what it touches, such as "row y of z". The kernel tests every
// access against its rank's part. Ranks write disjoint parts, so a run that passes all tests has the result of the C.
// Where a bound is only assumed, a failed test undoes the run.
//
// An array without such a bound is *indirect*. It stays in slabs along `dimension`, whose indices are its *rows*, and a
// rank gets ghosts of the other rows that it touches.

#include <vector>

#include "mapper/region/variations.hpp"

namespace loopcast::control {

struct Share {
  enum class Kind : std::uint8_t {
    unused,   ///< by the iterations
    whole,    ///< it is only read, and every rank has all of it
    slab,     ///< subscript `dimension` of each access is among the `positions`, which are linear in the counters
    scratch,  ///< each iteration fills a window of it before it reads any, so each rank has its own
    reduced,  ///< values are only folded into it, so each rank has its own, and those are folded
    counted,  ///< it is added to and also read, as in `place[key]++`. Each rank has its own, which starts from a scan
    ordered,  ///< a floating sum in strict mode. The terms go to the homes, which add them in the order of the source
    // The indirect ones
    gathered,   ///< it is only read
    deposited,  ///< values are only folded into it
    scattered,  ///< it is only written, and the last write wins
    tested,     ///< it is read and written. The run stands if no rank has touched what an earlier one has written
  };

  Kind kind = Kind::whole;
  int dimension = 0;
  /// For an indirect array, those of the accesses that are linear. Its homes follow them.
  std::vector<Expr> positions{};
  /// For scratch, by dimension, the loop that fills it; without counters if all of the dimension is filled.
  std::vector<Step> window{};
  bool is_assumed = false;
  Reduction reduction = Reduction::none;
  int follows = -1;  ///< a cell from which all its rows are at most 1 away, as in `out[k++]`
};

constexpr bool is_indirect(Share::Kind kind) {
  return kind >= Share::Kind::gathered;
}

/// Whether each rank writes a copy of its own.
constexpr bool is_private(Share::Kind kind) {
  return kind >= Share::Kind::scratch && kind <= Share::Kind::counted;
}

struct ShareOptions {
  FloatMode mode = FloatMode::strict;
  bool trusts_bounds = true;           ///< if not, an array whose bound is assumed, or may overlap, is indirect
  std::int64_t most_bytes_copied = 0;  ///< to every rank, of an array that it reads or reduces anywhere
};

/// A table that all ranks use is copied to all of them, unless it is larger.
constexpr std::int64_t most_bytes_replicated = std::int64_t{1} << 20;

/// Nothing if iterations may depend on each other through the array. It may split a flat array into rows.
std::optional<Share> share_of(Residual& residual, int array, const Variations& variations, const ShareOptions& options);

}  // namespace loopcast::control

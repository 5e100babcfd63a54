#pragma once

#include <map>
#include <optional>
#include <vector>

#include "mapper/ir/program.hpp"
#include "mapper/kernel/slopes.hpp"

namespace loopcast::tiling {

/// In every other iteration of a loop, an access goes to another footprint. See jit/schedule/swaps.hpp.
struct Swap {
  int footprint = -1;
  isl::pw_aff age;                              ///< of an instance: it goes there if this is odd
  std::optional<isl::basic_set> only_at{};      ///< if set, the other instances never go there
  std::optional<isl::basic_set> needless_at{};  ///< if set, these instances of its statement may be left out
};

/// The accesses of a statement to neighbouring elements of one row, which its innermost loop steps over, as with the
/// components of a cell. Whole vectors of the row are loaded or stored once for all, and shuffled.
struct Interleaving {
  int leader = -1;          ///< the access with the lowest address
  std::int64_t offset = 0;  ///< from that
  std::int64_t span = 0;    ///< the greatest offset in the group
};

/// An access in the form that addresses are computed from.
struct Reference {
  int footprint = -1;
  Type type = Type::f64;
  std::vector<isl::pw_aff> subscripts{};
  /// The element exists at every instance of the statement, whatever its conditions, so reading it early is safe.
  bool is_certain = false;
  std::vector<int> swept_by{};  ///< the counters along which it reaches ever new elements
  std::optional<Swap> swap{};
  std::optional<Interleaving> interleaving{};
};

/// By statement of a tile, a reference for each of its accesses.
using References = std::map<int, std::vector<Reference>>;

std::vector<Reference> references_of(const Program& program, const std::map<AccessId, int>& footprint_of, int index);

/// Elements that are further apart than this are fetched into a vector one by one.
constexpr std::int64_t widest_stride = 4;

/// How many elements the reference moves with each step, if it stays in one row of its array and moves evenly.
std::optional<std::int64_t> stride_of(const Reference& reference, const Direction& step);

/// Whether some subscript changes by the same amount with each step, so that no two steps reach one element.
bool moves_evenly(const Reference& reference, const Direction& step);

/// Whether two references of one statement plainly name the same element in every instance.
bool is_same_element(const Reference& first, const Reference& second);

/// The constants by which the subscripts of `first` exceed those of `second` at equal counters, if they are constants.
std::optional<Direction> offset_between(const Reference& first, const Reference& second);

/// The function of the counters alone, whichever statement has them.
isl::pw_aff unnamed(const isl::pw_aff& function);

/// Whether the expression may be evaluated at any instance of its statement, even where C would not: it reads only
/// certain elements, and divides integers only by positive constants.
bool is_harmless(const Expr& expression, const std::vector<Reference>& references);

}  // namespace loopcast::tiling

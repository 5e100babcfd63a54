#pragma once

// The kernel that applies a list of row operations to a block of columns.
//
// It differs from a contraction in that its rows are given by lists, and in that it makes its second operand as it
// goes: a row becomes source s once it has got its own terms.

#include <cstdint>
#include <string>

#include "support/type.hpp"

namespace loopcast {

/// The code is a list of 32-bit words. Each operation takes its factors from one stream.
enum RowOperation : std::uint8_t {
  /// Then a count, and `tile_rows` rows, of which the last may be -1. Those get multiples of so many first sources. The
  /// factors go by source, and then by row.
  add_to_tile,
  add_to_row,   ///< then a count, a row, and so many sources
  make_source,  ///< then its number, its row, and the scaling of a `RowLog`, which has a factor
};

constexpr int tile_rows = 6;

/// `room` holds `width` elements for each of the `sources`, and for one more.
using RowOperationsFunction = void (*)(const std::int32_t* code, std::int64_t words, const void* factors,
                                       std::int64_t sources, void* block, std::int64_t stride, std::int64_t width,
                                       void* room);

/// As C, for this host. Each element gets its terms in the order of the code.
std::string row_operations_text(Type type, const std::string& entry);

}  // namespace loopcast

// How innermost loops fill vectors, one at a time or a few side by side.

#include <algorithm>

#include "jit/schedule/group.hpp"

namespace loopcast::tiling {
namespace {

/// Enough streams to keep memory busy, and few enough for the ways of a cache.
constexpr int streamed_rows = 4;

/// How many of a statement's accesses move in each way, along a line and from one line to the next.
struct Movements {
  int shared = 0;      ///< the same stretch for all lines
  int streamed = 0;    ///< a stretch for each line
  int transposed = 0;  ///< reads down a column, with the next line's beside it, of what the statement does not write
  int scattered = 0;   ///< those that are best left to a single line
};

Movements movements_of(const Group& group, int statement, int across, int inner) {
  const std::vector<Access>& accesses = group.statement(statement).accesses;
  Movements found;
  for (std::size_t access = 0; access < accesses.size(); ++access) {
    const std::optional<std::int64_t> to_next_line = group.stride(statement, access, across);
    const auto writes_it = [&](const Access& each) {
      return each.is_write && each.variable == accesses[access].variable;
    };
    if (group.is_far(statement, access, inner)) {
      ++(std::abs(to_next_line.value_or(0)) == 1 && std::ranges::none_of(accesses, writes_it) ? found.transposed
                                                                                              : found.scattered);
    } else if (group.stride(statement, access, inner) != 0) {
      // A load that takes a part of the last line's store would wait for it.
      const bool overlaps_a_store = accesses[access].is_write && to_next_line;
      ++(to_next_line == 0 ? found.shared : overlaps_a_store ? found.scattered : found.streamed);
    }
  }
  return found;
}

/// Whether a read runs along the line beside the written element. Large arrays of an application tend to start at the
/// same offset in their pages, and a load then waits for an uncached store just before it as if they overlapped.
bool reads_neighbours(const Group& group, int statement, int counter) {
  const std::vector<Reference>& references = group.references->at(statement);
  const std::vector<isl::pw_aff>& written = references[group.statement(statement).body.back().access].subscripts;
  const auto is_equal = [](const isl::pw_aff& first, const isl::pw_aff& second) {
    return first.ne_set(second).is_empty();
  };
  for (std::size_t access = 0; access < references.size(); ++access) {
    const std::vector<isl::pw_aff>& subscripts = references[access].subscripts;
    if (group.stride(statement, access, counter) == 1 && subscripts.size() == written.size() &&
        !std::ranges::equal(subscripts, written, is_equal)) {
      return true;
    }
  }
  return false;
}

/// Whether many rows each take just one vector, as beside the diagonal of a factorisation, or in a product of small
/// matrices.
bool has_narrow_rows(const Group& group, int statement, int inner) {
  const auto depth = static_cast<int>(group.extents.at(statement).size());
  if (group.free_counters(statement) != std::vector{depth - 2, depth - 1} || inner != depth - 1) return false;
  const double length = group.length(statement, inner);
  return length >= 3 && length <= group.lanes(statement) && group.length(statement, inner - 1) >= 4 * streamed_rows &&
         group.far_accesses(statement, inner) == 0;
}

/// Whether a tile takes short pieces of the rows of an array that no cache holds.
bool has_short_streams(const Group& group, int statement, int across, int inner) {
  constexpr double longest = 8 << 10;
  constexpr double least_in_nest = 32 << 20;
  const double element = static_cast<double>(group.processor.vector_bytes) / group.lanes(statement);
  const std::vector<Extent> nest =
      typical_extents(*group.tile, group.statement(statement).domain).value_or(group.extents.at(statement));
  return (!group.is_tiled || group.far_accesses(statement, inner) > 0) &&
         element * group.length(statement, inner) <= longest &&
         element * nest[across].length * nest[inner].length >= least_in_nest;
}

Line in_vectors(const Group& group, int statement, int counter, int lanes) {
  Line line{coordinate_of(group.part.at(statement), counter), lanes};
  line.aligns_stores = group.length(statement, counter) / lanes >= 12;
  line.bypasses_cache =
      line.aligns_stores && group.outputs.contains(statement) && !reads_neighbours(group, statement, counter);
  return line;
}

}  // namespace

bool sums_a_small_block(const Group& group, int statement) {
  const std::vector<Extent>& extents = group.extents.at(statement);
  const auto last = static_cast<int>(extents.size()) - 1;
  if (last < 1 || !extents[last].is_free || !extents[last - 1].is_free || extents[last].length < 4 ||
      extents[last].length > 2 * group.lanes(statement) || group.far_accesses(statement, last) > 0)
    return false;
  const std::vector<Access>& accesses = group.statement(statement).accesses;
  for (int access = 0; access < std::ssize(accesses); ++access) {
    const bool stays = group.stride(statement, access, last) == 0 && group.stride(statement, access, last - 1) == 0;
    if (accesses[access].is_write && (accesses[access].fold == Reduction::none || !stays)) return false;
  }
  // The bounds of neither loop follow the other.
  const auto free_of = [&](int counter) {
    return isl_call(isl_set_eliminate, group.part.at(statement), isl_dim_set, counter, 1);
  };
  return free_of(last).intersect(free_of(last - 1)).is_subset(group.part.at(statement));
}

Line line_along(const Group& group, int statement, int counter) {
  const double length = group.length(statement, counter);
  const int operations = group.operations(statement);
  // Lanes that are filled one by one pay only where there is much to compute.
  const int far = group.far_accesses(statement, counter);
  if (length < 4 || 2 * far > operations + std::ssize(group.statement(statement).accesses) - far)
    return {coordinate_of(group.part.at(statement), counter)};
  Line line = in_vectors(group, statement, counter, group.lanes_along(statement, counter));
  if (far == 0 && length / line.lanes >= 16) line.copies = operations <= 4 ? 4 : operations <= 12 ? 2 : 1;
  return line;
}

int rows_to_jam(const Group& group, int statement, int inner) {
  // As the innermost two, they move no counter that is fixed.
  const auto depth = static_cast<int>(group.extents.at(statement).size());
  if (group.free_counters(statement) != std::vector{depth - 2, depth - 1}) return 1;
  const int across = inner == depth - 1 ? depth - 2 : depth - 1;
  const auto [shared, streamed, transposed, scattered] = movements_of(group, statement, across, inner);
  const int lanes = std::min(group.lanes(statement), widest_square);
  constexpr int most_operations = 12;
  if (scattered > 0 || group.operations(statement) > most_operations || group.length(statement, inner) < lanes)
    return 1;
  const int rows = transposed > 0 ? lanes : shared > 0 && streamed > 0 && streamed <= 2 ? streamed_rows : 1;
  return group.length(statement, across) >= rows ? rows : 1;
}

std::optional<TileOrder> as_jam(const Group& group, int inner) {
  const int statement = group.lead();
  const int rows = rows_to_jam(group, statement, inner);
  const std::vector<int> counters = group.free_counters(statement);
  if (inner == counters.back() && group.precedences.empty() && sums_a_small_block(group, statement) &&
      is_plain_polytope(group.part.at(statement), {inner - 1, inner})) {
    return TileOrder{group.part, Jam{inner - 1, inner, 1,
                                     in_vectors(group, statement, inner, group.lanes_along(statement, inner)), true}};
  }
  const isl::aff column = group.forward(statement, inner);
  const auto stays_in_its_column = [&](const Precedence& each) {
    return least_distance(each, column, column) == 0 && least_distance(each, column.neg(), column.neg()) == 0;
  };
  const bool is_narrow = has_narrow_rows(group, statement, inner);
  if ((rows == 1 && !is_narrow) || !std::ranges::all_of(group.precedences, stays_in_its_column) ||
      !is_plain_polytope(group.part.at(statement), counters))
    return std::nullopt;
  const int across = counters[0] + counters[1] - inner;
  if (is_narrow) {
    return TileOrder{group.part, Jam{.across = across,
                                     .along = inner,
                                     .line = in_vectors(group, statement, inner, group.lanes_along(statement, inner)),
                                     .is_narrow = true}};
  }
  Line line =
      in_vectors(group, statement, inner, group.far_accesses(statement, inner) > 0 ? rows : group.lanes(statement));
  line.copies = rows > 8 || group.length(statement, inner) < 8 * line.lanes ? 1 : 2;
  return TileOrder{group.part, Jam{.across = across,
                                   .along = inner,
                                   .rows = rows,
                                   .line = line,
                                   .reads_columns = group.far_accesses(statement, inner) > 0,
                                   .looks_ahead = has_short_streams(group, statement, across, inner)}};
}

}  // namespace loopcast::tiling

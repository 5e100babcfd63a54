#pragma once

// What the strategies for ordering a tile work on, and the estimates that they share.

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <vector>

#include "jit/schedule/precedences.hpp"

namespace loopcast::tiling {

/// What is left of one of a statement's loops inside the loops chosen so far.
struct Extent {
  double length = 1;    ///< at the tile's typical values
  bool is_free = true;  ///< no enclosing loop fixes the counter
};

/// Instances that have yet to be ordered, inside the loops chosen so far.
struct Group {
  const Program* program = nullptr;
  const Tile* tile = nullptr;
  const References* references = nullptr;
  Processor processor{};
  Part part{};
  Precedences precedences{};
  std::map<int, std::vector<Extent>> extents{};  ///< by statement and counter
  bool is_tiled = false;                         ///< the enclosing loops already cut it to fit the cache
  bool is_fused = false;                         ///< an enclosing loop already joins independent statements
  std::vector<ScheduleRow> enclosing{};          ///< the rows of the loops chosen so far
  std::set<int> outputs{};  ///< the statements that fill more than the caches hold, for no one to read
  bool is_split = false;    ///< it is a piece of a domain that was split

  [[nodiscard]] const Statement& statement(int index) const { return program->statements[index]; }
  /// A counter of a statement, signed so that it grows as the source runs.
  [[nodiscard]] isl::aff forward(int statement, int counter) const;
  [[nodiscard]] std::vector<int> free_counters(int statement) const;
  [[nodiscard]] double length(int statement, int counter) const { return extents.at(statement)[counter].length; }
  [[nodiscard]] double work(int statement) const;
  /// The statement with the most work.
  [[nodiscard]] int lead() const;
  /// About how many bytes the instances touch.
  [[nodiscard]] double footprint_bytes() const;
  /// How many instances of the statement fill a vector.
  [[nodiscard]] int lanes(int statement) const;
  /// The same, but fewer if the loop is short at all sizes.
  [[nodiscard]] int lanes_along(int statement, int counter) const;

  /// How far an access moves with each step of a counter; see `stride_of`.
  [[nodiscard]] std::optional<std::int64_t> stride(int statement, std::size_t access, int counter) const;
  /// Whether it reaches another cache line with each step.
  [[nodiscard]] bool is_far(int statement, std::size_t access, int counter) const;
  /// The number of accesses that do. A write counts twice.
  [[nodiscard]] int far_accesses(int statement, int counter) const;
  /// About how many scalar instructions an instance takes, apart from its accesses.
  [[nodiscard]] int operations(int statement) const;

  /// Some of the statements, with the same instances.
  [[nodiscard]] Group only(const Part& some) const;
  /// The same instances, with the extents that one strip of the row leaves them.
  [[nodiscard]] Group narrowed(const ScheduleRow& row, std::int64_t step) const;
  /// What one strip of the row has to order.
  [[nodiscard]] Group inside(const ScheduleRow& row, std::int64_t step) const;
};

/// The lengths of a statement's loops at the tile's typical values, each at the middle of those around it.
/// Nothing if it has no instances there.
std::optional<std::vector<Extent>> typical_extents(const Tile& tile, const isl::set& instances);

/// Their product; 0 if there is none.
double typical_work(const Tile& tile, const isl::set& instances);

/// Functions to try for a statement in a row, the best first.
using Candidates = std::function<std::vector<isl::aff>(int statement)>;

/// The functions that may match `sign` times a counter of `lead` in another statement: the same loop if they share
/// it, then its subscripts and counters.
std::vector<isl::aff> counterparts(const Group& group, int lead, int counter, int sign, int statement);

/// Adds the part's statements to the search, `first` first, each with its first candidate that fits.
bool extend(RowSearch& search, const Part& part, int first, const Candidates& candidates);

/// A row that keeps the group's precedences and is the counter in `lead`: forward, or failing that backward.
/// The functions of `preferred` are tried before the counterparts, with either sign.
std::optional<ScheduleRow> row_through(const Group& group, int lead, int counter, const Candidates& preferred = {});

/// The strips of the row around an order for what is inside them.
TileOrder in_strips(const ScheduleRow& row, std::int64_t step, TileOrder inside);

/// The best order for a group, by the first strategy that applies.
TileOrder arrange(const Group& group);

// The strategies for a strongly connected group. Each gives nothing if it does not apply.

std::optional<TileOrder> as_contraction(const Group& group);
std::optional<TileOrder> as_recursive_blocks(const Group& group);
std::optional<TileOrder> as_quadrants(const Group& group);
std::optional<TileOrder> as_time_tiles(const Group& group);
/// `inner` is the counter of the lead that is best innermost.
std::optional<TileOrder> as_outer_vectors(const Group& group, int inner);
std::optional<TileOrder> as_jam(const Group& group, int inner);
std::optional<TileOrder> as_wavefront(const Group& group, int across, int inner);
/// One more loop, or a leaf. It always applies.
TileOrder as_loops(const Group& group);

/// The ways to see a statement as a contraction, the fastest first, without regard to its precedences.
std::vector<Contraction> contractions_in(const Group& group, int statement);

/// The vectors for a counter of a statement, along which its instances are independent.
Line line_along(const Group& group, int statement, int counter);
/// Whether its last two loops only add a box of short rows into cells that stay put.
bool sums_a_small_block(const Group& group, int statement);
/// How many lines along `inner` are best run side by side, if the precedences allow it.
int rows_to_jam(const Group& group, int statement, int inner);

/// The free counter of a statement that is best innermost.
int innermost_counter(const Group& group, int statement);
/// Whether a counter carries values from one iteration to the next within the statement, whatever the others do.
bool is_recurrence(const Group& group, int statement, int counter);

}  // namespace loopcast::tiling

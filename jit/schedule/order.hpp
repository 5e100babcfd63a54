#pragma once

// The order in which a kernel runs the instances of a tile, as a tree. Inner nodes cut the instances into groups that
// run one after another, and leaves say how a group goes through the registers.

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "jit/schedule/processor.hpp"
#include "jit/schedule/tile.hpp"
#include "mapper/kernel/contractions.hpp"

namespace loopcast::tiling {

/// By statement, some of its instances.
using Part = std::map<int, isl::set>;
/// By statement, an affine function of its counters: one row of a schedule.
using ScheduleRow = std::map<int, isl::aff>;

/// A leaf that runs its instances as the source does.
struct AsInSource {
  bool is_main = false;  ///< it holds much of the work, so LLVM is to optimise it in full
};

/// A leaf that runs one statement by increasing `row`.
struct Line {
  isl::aff row;
  int lanes = 1;  ///< above 1, instances run at once, and accumulations into one cell keep a partial result per lane
  /// Vectors in each iteration. With one lane, the length of the enclosing strip of `row`, which is unrolled.
  int copies = 1;
  bool aligns_stores = false;   ///< the line is long enough to pay for a short first vector
  bool bypasses_cache = false;  ///< nothing reads what it writes, and there is more of that than the caches hold
};

/// The most lanes of a square that is transposed in registers.
constexpr int widest_square = 16;

/// A leaf that runs a few lines of one statement side by side: a vector of each in turn, in the order of the source.
/// They share what they have in common, keep more loads from memory in flight, and read columns as squares.
struct Jam {
  int across = -1;  ///< the counter that tells the lines apart
  int along = -1;
  int rows = 1;
  Line line;
  bool shares_sums = false;  ///< its single rows are all alike, and add to the same cells, which stay in registers
  bool is_narrow = false;    ///< its single rows tend to be alike and to fit one vector, so they share a mask
  bool reads_columns = false;
  bool looks_ahead = false;  ///< its lines come from memory, and are too short for the processor to foresee the next
};

/// A leaf that runs one statement with the iterations of one loop in the lanes of vectors, and other loops inside.
/// The cells that those do not move stay in registers.
struct OuterVectors {
  int across = -1;           ///< the counter that differs between lanes
  std::vector<int> along{};  ///< the counters of the inner loops, which run as in the source
  int lanes = 1;
  int copies = 1;  ///< vectors at once
};

/// A leaf for a recurrence along the rows of arrays, in statements with the same loops. Each lane takes one row, and
/// lags behind the lane before: in step s, lane l is at (y + l, s - lag * l). Blocks of a few steps are transposed on
/// their way in and out, and what one step writes for the next stays in registers.
struct Wavefront {
  static constexpr int lanes = 16;
  /// The accesses to one element.
  struct Stream {
    enum class Kind : std::uint8_t {
      held,        ///< it stays on one element in each lane
      shared,      ///< it is the same for all rows, and is only read
      transposed,  ///< it moves along a row
    };
    Kind kind = Kind::held;
    std::vector<AccessId> accesses{};
    bool is_read = false;
    bool is_written = false;
    /// If it has a source, it reads no memory, but what that stream wrote or read `age` steps ago, `lanes_back` lanes
    /// before its own: -1, 0 or 1.
    int source = -1;
    int age = 0;
    int lanes_back = 0;
  };
  int across = -1;  ///< the counters for y and for the recurrence, which both run as in the source
  int along = -1;
  int lag = 0;
  int square = 1;  ///< the rows and steps that one transpose takes
  int block = 1;   ///< steps: a multiple of that
  std::vector<Stream> streams{};
};

/// A leaf for `cell(i, j) = f(cell(i, j), a(i, k), b(k, j))`, whatever f is. The values of a and b are copied into
/// panels, and a tile of cells stays in registers while k runs as in the source. Other loops go outside, in order.
struct Contraction : ContractionShape {
  int lanes = 1;
  int tile_rows = 1;
  int tile_vectors = 1;
  int prefetched_rows = 1;       ///< by each tile, of those that the next row of tiles will pack
  std::int64_t panel_depth = 1;  ///< values of k
  std::int64_t panel_width = 1;  ///< values of j
};

/// Runs the children in turn. Their parts divide the node's.
struct Sequence {};

/// Runs the child for each `step` consecutive values of the row, in increasing order. A step of 1 is a plain loop.
struct Strips {
  ScheduleRow row;
  std::int64_t step = 1;
};

/// Cuts a box in the rows (i, j, k) in two, again and again, and runs the lower half first. A box with no obstacle
/// runs by the first child, which has only contractions. One that is small in k runs by the second, which has all.
/// So LU falls into a diagonal block, two panels and an update, and the first three do so in turn.
struct RecursiveBlocks {
  std::array<ScheduleRow, 3> rows{};
  /// Whether values flow along i, and along j. Such a row is cut where k is.
  std::array<bool, 2> follows_k{};
  /// The conflicts that make an obstacle of a pair in the box. So is any instance that the first child lacks.
  std::vector<int> obstacles{};
  std::int64_t smallest = 1;  ///< k is not cut below this
  std::int64_t grain = 1;     ///< cuts are at multiples of this where possible
  std::int64_t panel = 1;     ///< once k is this short, so are the others, to stay in the cache
};

/// For a table whose cells gather values from earlier cells of their own row and column, in any order. A box of cells
/// is cut in two, again and again. Between the halves, the first child runs the updates of the second half for which
/// the first had the last operand. A small box goes row by row: the second child runs the updates that waited only for
/// the box's earlier rows, and the third all that is left.
struct Quadrants {
  std::array<ScheduleRow, 2> rows{};  ///< an instance's cell
  /// An update waits only for instances that have one of the two rows no later than this. Its own are later.
  /// A statement is absent if it waits for none in that row.
  std::array<ScheduleRow, 2> needs{};
  std::array<std::int64_t, 2> smallest{};  ///< a box is cut at multiples of these
};

struct TileOrder {
  Part part;
  std::variant<AsInSource, Line, Jam, OuterVectors, Wavefront, Contraction, Sequence, Strips, RecursiveBlocks,
               Quadrants>
      how{};
  std::vector<TileOrder> children{};
};

/// About how many instances the tile has at its typical values.
double typical_work(const Tile& tile);

/// A fast order for the tile that `keeps_conflicts`, or nothing if none was found within the budget for isl.
std::optional<TileOrder> find_fast_order(const Program& program, const Tile& tile, const References& references,
                                         const Processor& processor);

/// Whether the order runs each instance once, and keeps every conflict that is not reorderable.
bool keeps_conflicts(const Program& program, const Tile& tile, const TileOrder& order);

bool has_contraction(const TileOrder& order);

/// The tree on one line, such as "strips 8 (loop (S0 unrolled))".
std::string outline_of(const TileOrder& order);

}  // namespace loopcast::tiling

#include "mapper/cost/kernel_time.hpp"

#include <algorithm>
#include <array>
#include <span>

#include "mapper/comm/threads.hpp"
#include "mapper/cost/constants.hpp"

namespace loopcast {
namespace {

using namespace model;

constexpr double cache_line_bytes = 64;

double run_length(const Span& side) {
  return static_cast<double>(side.block > 0 ? std::min(side.block, side.size()) : side.size());
}

/// A tile of a product packs its operands anew, so it costs more where its block, or that of its cells, is short.
double packing_factor(const TileSet& tile_set, bool is_layered) {
  const auto written = [](const TileSet::Reach& reach) { return reach.is_written ? volume(reach.written) : 0; };
  const Region& cells = std::ranges::max_element(tile_set.footprints, {}, written)->written;
  std::array<double, 2> longest{1, 1};
  for (const Span& side : cells) {
    longest[0] = std::max(longest[0], run_length(side));
    std::ranges::sort(longest);
  }
  double by_processors = 0;
  for (const Span& side : std::span(tile_set.processors).subspan(is_layered ? 1 : 0))
    by_processors += 1 / run_length(side);
  return std::min(1 + (packed_operand_cost * std::max((1 / longest[0]) + (1 / longest[1]), by_processors)), 2.0);
}

}  // namespace

Holdings holdings_of(const LoweredPlan& plan, const Placement& placement, int rank) {
  Holdings held;
  for (int v = 0; v < std::ssize(placement.homes); ++v) {
    std::optional<Region>& region = held.regions.emplace_back(placement.homes[v].home(rank));
    if (!region) continue;
    region = stored_region(plan, placement, v, *region);
    held.bytes += static_cast<double>(volume(*region)) * static_cast<double>(size_of(plan.variables[v].type));
  }
  return held;
}

bool has_gaps(const Region& box, const std::optional<Region>& held) {
  return box.size() > 1 && held &&
         static_cast<double>(box.back().size()) < 0.9 * static_cast<double>(held->back().size());
}

double row_start_share(const Region& box, const std::optional<Region>& held, double element_bytes) {
  if (!has_gaps(box, held)) return 0;
  return std::min(row_start_bytes / static_cast<double>(box.back().size()) / element_bytes, 16.0);
}

KernelTime::KernelTime(const Plan& plan, int stage, const Geometry& geometry, const WorkEstimate& workload,
                       const Machine& machine)
    : plan_(plan),
      index_(stage),
      stage_(plan.lowered.stages[stage]),
      geometry_(geometry),
      machine_(machine),
      work_(plan, stage, workload, machine),
      typical_(geometry.initial_values()) {}

double KernelTime::element_bytes(int variable) const {
  return static_cast<double>(size_of(plan_.lowered.variables[variable].type));
}

/// Whether one statement reads both, one by rows and one by columns. It meets an element at two distant times then.
bool KernelTime::are_transposes(const Footprint& first, const Footprint& second) const {
  const auto directions = [&](const Footprint& footprint) {
    Matrix rows;
    for (const std::optional<Affine>& subscript : plan_.analysis->subscripts[footprint.accesses[0]])
      rows.push_back(subscript ? subscript->linear : Vector{});
    return rows;
  };
  if (first.accesses[0].statement != second.accesses[0].statement) return false;
  const Matrix one = directions(first);
  const Matrix other = directions(second);
  return std::ranges::is_permutation(one, other) && one != other && one.back() != other.back();
}

/// The share of a footprint that no earlier footprint of the tile covers. Kernels fuse passes over the same data.
double KernelTime::new_share(const TileSet& tile_set, int w) const {
  const std::vector<Footprint>& footprints = stage_.footprints;
  std::int64_t shared = 0;
  for (int earlier = 0; earlier < w; ++earlier) {
    if (footprints[earlier].variable != footprints[w].variable || !tile_set.footprints[earlier].is_used) continue;
    if (are_transposes(footprints[earlier], footprints[w])) continue;
    shared = std::max(shared, overlap(tile_set.footprints[earlier].box, tile_set.footprints[w].box));
  }
  return 1 - (static_cast<double>(shared) / static_cast<double>(volume(tile_set.footprints[w].box)));
}

/// What a rank passes over before it returns to an element. A later link of a chain returns to a recent tile.
double KernelTime::bytes_between_uses(const TileSet& tile_set, const Holdings& held) const {
  if (stage_.delay == 0) return held.bytes;
  double tile = 0;
  for (int w = 0; w < std::ssize(stage_.footprints); ++w) {
    if (!tile_set.footprints[w].is_used) continue;
    tile += static_cast<double>(volume(tile_set.footprints[w].box)) * element_bytes(stage_.footprints[w].variable) *
            new_share(tile_set, w);
  }
  return std::min(held.bytes, 2 * stage_.delay * tile);
}

/// The work of the rank's busiest thread, packing included, and of all its threads.
std::pair<StageWork::Amount, StageWork::Amount> KernelTime::count_work(const TileSet& tile_set, int worker) {
  std::vector<StageWork::Amount> by_thread(plan_.grid.threads, {.tiles = 0});
  StageWork::Amount all;
  const auto add = [&](const TileSet& part) {
    StageWork::Amount amount = work_.of(geometry_, part);
    amount.packed_seconds *= packing_factor(part, plan_.is_layered);
    if (amount.instances > 1.5 * busiest_) {
      busiest_ = amount.instances;
      Vector values = part.values;
      note_typical(part, values);
    }
    by_thread[part.thread] += amount;
    all += amount;
  };
  if (plan_.grid.threads == 1) {
    add(tile_set);
  } else {
    std::ranges::for_each(share_out(geometry_, index_, tile_set, worker), add);
  }
  return {std::ranges::max(by_thread, {}, &StageWork::Amount::instances), all};
}

/// Looks at a bounded sample of the tile set's tiles: along each dimension the first few, some between, and the
/// last.
void KernelTime::note_typical(const TileSet& tile_set, Vector& values, int g) {
  if (g == plan_.grid_dims()) {
    if (work_.rating(values) > work_.rating(typical_)) typical_ = values;
    return;
  }
  constexpr std::int64_t few = 6;
  const Span& side = tile_set.processors[g];
  const std::int64_t runs = side.block > 0 ? ceil_div(side.hi - side.lo, side.period) : 1;
  std::int64_t seen = 0;
  for (Interval run = side.run_from(side.lo); !run.empty();) {
    values[plan_.lowered.lo_position(g)] = run.lo;
    values[plan_.lowered.lo_position(g) + 1] = run.hi;
    note_typical(tile_set, values, g + 1);
    const std::int64_t skipped = ++seen < few ? 0 : runs / few * side.period;
    run = side.run_from(std::max(run.hi, std::min(run.hi + skipped, side.hi - (2 * side.period))));
  }
}

KernelTime::Price KernelTime::of(const TileSet& tile_set, int worker, const Holdings& held) {
  const int threads = plan_.grid.threads;
  const double cache_share = machine_.ranks_per_host > 0 ? 1.0 / machine_.ranks_per_host : threads / 2.0;
  const bool is_in_last_cache = bytes_between_uses(tile_set, held) <= last_cache_bytes * cache_share;
  const auto [amount, all] = count_work(tile_set, worker);
  std::pair<std::int64_t, bool> longest_row{1, false};  // of those that it writes, and whether the ranks cut it
  double streamed = 0;
  double swept = 0;
  double streamed_anew = 0;
  double buffered = 0;
  for (int w = 0; w < std::ssize(stage_.footprints); ++w) {
    const Footprint& footprint = stage_.footprints[w];
    const TileSet::Reach& reach = tile_set.footprints[w];
    if (!reach.is_used) continue;
    const double bytes = static_cast<double>(volume(reach.box)) * element_bytes(footprint.variable);
    const std::optional<Region>& stored = held.regions[footprint.variable];
    const double row_starts = row_start_share(reach.box, stored, element_bytes(footprint.variable));
    // The box around the edges of a block is as large as the block, but they touch few of its cache lines.
    const double touched =
        std::min(bytes, cache_line_bytes * all.instances * static_cast<double>(footprint.accesses.size()));
    const double traffic = touched * (1 + (is_in_last_cache ? row_starts / 4 : row_starts)) * new_share(tile_set, w) *
                           (reach.is_written ? written_line_cost : 1);
    streamed += traffic;
    if (reach.is_written && !reach.written.empty()) {
      const bool is_cut =
          reach.written.size() > 1 && geometry_.placement().homes[footprint.variable].axes.back().parts > 1;
      longest_row = std::max(longest_row, {reach.written.back().size(), is_cut});
    }
    swept += traffic * work_.sweeps(w);
    streamed_anew += work_.moves_on(w) && held.bytes > cached_bytes * threads ? traffic : 0;
    // The storage of a variable in rounds moves on with them.
    const bool is_stored =
        stored && (plan_.lowered.variables[footprint.variable].is_in_rounds || lies_within(reach.box, *stored));
    if (footprint.reduction != Reduction::none || !is_stored)
      buffered += bytes * (!reach.is_written ? 1 : footprint.reduction == Reduction::none ? 3 : 1 + threads);
  }
  const double share = all.instances > 0 ? amount.instances / all.instances : 1;
  // Kernels often find a longer loop than a row that is short of itself, but not than one that the ranks have cut.
  const double line_factor =
      std::min(1 + (line_start_cost / static_cast<double>(longest_row.first)), longest_row.second ? 8 : 1.5);
  const double arithmetic = (amount.seconds * line_factor) + amount.packed_seconds;
  const double from_memory = share * (share * streamed > cached_bytes ? swept : streamed_anew) /
                             machine_.memory_bandwidth / (is_in_last_cache ? last_cache_gain : 1);
  const double seconds = (amount.tiles * message_overhead * machine_.latency) + (share < 1 ? fork_seconds : 0) +
                         (2 * buffered / machine_.memory_bandwidth) + std::max(arithmetic, from_memory) +
                         (unhidden_share * std::min(arithmetic, from_memory));
  return {seconds, amount.instances * threads, all, buffered};
}

}  // namespace loopcast

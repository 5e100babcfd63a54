#pragma once

// All figures of the cost model that do not come from the `Machine`.

namespace loopcast::model {

// Arithmetic.

/// A call or a division counts as so many operations.
constexpr double call_operations = 10;
/// An element of a transposed matrix is loaded alone, and brings a cache line with it.
constexpr double transposed_operations = 20;
/// A wavefront transposes its data on the way in and out, which takes so many operations for each access.
constexpr double wavefront_operations = 4;
/// What is neither in vectors nor in an order of the kernels' choice.
constexpr double scalar_factor = 6;
/// Time tiles keep a single line in the first cache, and anything wider only in the second.
constexpr double single_line_factor = 0.65;
/// Packing an operand costs as much as using it this many times.
constexpr double packed_operand_cost = 10;
/// The two ends of a vector loop cost as much as this many instances.
constexpr double line_start_cost = 40;
/// An operand is worth keeping in a register along a loop of this length.
constexpr int long_loop = 16;

// Memory.

/// Footprints below this size are found in the cache again.
constexpr double cached_bytes = 1 << 20;
/// The cores of a host share its last cache. A rank whose data fits its share streams so many times as fast as from
/// memory. Where the hosts are not known, a core is taken to have half.
constexpr double last_cache_bytes = 32 << 20;
constexpr double last_cache_gain = 3;
/// Starting a row costs as much as streaming this many bytes.
constexpr double row_start_bytes = 768;
/// A line that is written goes back to memory too, partly in the shadow of the reads.
constexpr double written_line_cost = 1.5;
/// Of arithmetic and streaming, the longer hides all but this share of the shorter.
constexpr double unhidden_share = 0.3;

// Messages and threads.

/// Starting a message or a tile, as a share of the latency.
constexpr double message_overhead = 0.3;
/// Starting a rank's threads, and waiting for them.
constexpr double fork_seconds = 1.5e-6;

// The executor's bookkeeping, as `loopcast run --dry-run` measures it.

/// For each footprint of a step, and more if the rank has work in it.
constexpr double idle_footprint_seconds = 0.1e-6;
constexpr double used_footprint_seconds = 1.2e-6;
constexpr double transfer_seconds = 0.6e-6;
/// A transfer leaves about so many actions in a call's trace.
constexpr double actions_per_transfer = 3;

}  // namespace loopcast::model

#pragma once

// Deals out the iterations of an opaque region, and finds what each rank needs of each array.

#include <map>
#include <span>
#include <vector>

#include "mapper/control/ranks.hpp"
#include "runtime/array/row_view.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast::detail {

/// What inspections and measured times have found out. It is the same on all ranks.
struct Hints {
  std::vector<std::int64_t> cuts{};
  // By indirect array
  std::map<std::size_t, Borders> borders{};
  std::map<std::size_t, std::int64_t> margins{};
};

struct Stretches {
  struct Need {
    OwnershipPtr parts{};  ///< that the ranks touch; they may overlap, and leave gaps. Of an indirect array, its homes
    OwnershipPtr homes{};  ///< for the array to move to, if any hold the parts with few ghosts
    Shape margins{};       ///< that those homes need
    Borders borders{};     ///< of an indirect or ordered array
  };

  std::vector<std::int64_t> cuts{};  ///< rank r runs the iterations from cuts[r] up to cuts[r + 1]
  std::int64_t block = 0;            ///< if it is positive, the ranks take so many iterations in turn instead
  int last_rank = -1;                ///< that runs the last iteration
  std::vector<Need> needs{};         ///< by array
};

/// `current` has the ownership of each array, or null. The iterations follow the largest that lies in slabs.
Stretches stretches_of(const control::OpaqueCall& call, std::span<const OwnershipPtr> current, const Hints& hints,
                       int ranks);

/// The indices of a slab that some iterations of a cyclic deal may touch.
Interval rows_of(const control::OpaqueCall::Array& array, Interval turns);

/// One of so many even chunks of a stretch.
Interval chunk_of(Interval stretch, std::int64_t chunk, std::int64_t chunks);

/// Collective. Each rank gives the work in even chunks of its stretch. It gives cuts that share the work evenly, or
/// nothing unless the busiest rank has more than `tolerated` times the mean.
std::vector<std::int64_t> cuts_by_work(Channel& channel, const std::vector<std::int64_t>& cuts,
                                       std::span<const std::int64_t> work, double tolerated);

/// Whether each part lies within its rank's home, widened by the margins.
bool covers(const Ownership& homes, const Shape& margins, const Ownership& parts);

}  // namespace loopcast::detail

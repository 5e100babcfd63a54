#pragma once

// Reductions and scans of any bytes, in the order of the ranks. All are collective, and count as traffic.

#include <functional>
#include <span>

#include "runtime/transport/channel.hpp"

namespace loopcast {

/// Joins the bytes of later ranks into those of earlier ones.
using Fold = std::function<void(std::span<std::byte> earlier, std::span<const std::byte> later)>;

/// Rank 0 gets the fold of all.
void fold_to_first(Channel& channel, std::span<std::byte> own, const Fold& fold);

/// `own` becomes the fold of this rank and all before it. It gives that of those before; nothing on rank 0.
std::vector<std::byte> scan(Channel& channel, std::span<std::byte> own, const Fold& fold);

/// Collective. Whether it holds on any rank.
bool holds_anywhere(Channel& channel, bool condition);

}  // namespace loopcast

#pragma once

// Parallel reading and writing of .npy files.
//
// A block-cyclic home is millions of short stretches of the file. So each rank reads or writes one slab of the file
// instead, a few megabytes in each round, and the elements travel between those chunks and their homes.

#include <string>

#include "runtime/api/state.hpp"

namespace loopcast::detail {

/// Collective. The array must have a store. A refusal comes before any element changes.
void load_npy(ArrayState& array, const std::string& path);

/// Collective. The array must have a store.
void save_npy(const ArrayState& array, const std::string& path);

}  // namespace loopcast::detail

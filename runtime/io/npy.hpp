#pragma once

// Parallel reading and writing of .npy files.
//
// A block-cyclic home is millions of short stretches of the file. So each rank reads or writes one slab of the file
// instead, a few megabytes in each round, and the elements travel between those chunks and their homes.

#include <string>

#include "runtime/array/mover.hpp"
#include "runtime/array/shape.hpp"
#include "runtime/io/file.hpp"
#include "runtime/io/header.hpp"

namespace loopcast::detail {

/// A distributed array, and the means to move its elements.
struct NpyArray {
  Channel& channel;
  Mover& mover;
  const Hints& hints;
  const Store& store;
  Type type;
  bool is_boolean;
  const Shape& shape;
  std::int64_t size;
  const std::optional<Record>& record;  ///< if it has one, the shape has a last dimension for its words
};

/// Collective. Rank 0 reads the header and checks it against the array. The others learn all but the shape.
/// For an array of structs, the type is the array's own.
NpyHeader share_header(const NpyArray& array, const std::string& path);

/// Collective. For a file in Fortran order, the frame of the store must be the array's shape. If `keeps_values`, a
/// refusal comes before any element changes.
void load_npy(const NpyArray& array, const NpyHeader& header, const std::string& path, bool keeps_values);

/// Collective.
void save_npy(const NpyArray& array, const std::string& path);

}  // namespace loopcast::detail

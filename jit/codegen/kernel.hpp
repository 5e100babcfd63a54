#pragma once

// Machine code for tiles. No header of LLVM or isl is needed to use this one.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "jit/orc/linker.hpp"
#include "support/region.hpp"
#include "support/type.hpp"

namespace loopcast {

struct Processor;
struct Program;
struct Tile;

/// Where a kernel finds the elements of one footprint: a[i][j] is at origin + (i * strides[0] + j) * element size.
/// The last stride is always 1. The origin itself need not lie in the storage. Only the elements that the tile
/// accesses may be written; only those within the box of the footprint's accesses and of the array may be read.
struct FootprintAddress {
  std::intptr_t origin = 0;
  std::int64_t strides[max_array_rank] = {};
};

struct Kernel {
  /// `values` are those of `Tile::parameters`, and `arguments` go by position in the nest's signature.
  /// `scratch` is aligned to 64 bytes, and holds nothing between calls.
  using Entry = void (*)(const std::int64_t* values, const FootprintAddress* footprints, const Scalar* arguments,
                         void* scratch);
  Entry run = nullptr;
  std::size_t scratch_bytes = 0;     ///< whatever the sizes
  std::shared_ptr<const void> code;  ///< keeps `run` alive
};

struct KernelCode {
  ObjectCode object{};
  std::size_t scratch_bytes = 0;
  std::string outline{};  ///< of the order in which it runs, for people
};

Kernel link(const KernelCode& code);

/// Orders the tile's instances for the host's registers and caches, checks that order against the tile's
/// conflicts, and compiles it.
KernelCode compile_kernel(const Program& program, const Tile& tile);
/// The same, shaped for the registers and caches of another processor. The code still runs on the host.
KernelCode compile_kernel(const Program& program, const Tile& tile, const Processor& processor);

}  // namespace loopcast

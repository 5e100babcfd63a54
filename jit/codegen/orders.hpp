#pragma once

// Code for each kind of node in the order of a tile.

#include <vector>

#include "jit/codegen/scope.hpp"

namespace loopcast::tiling {

void emit_order(Frame& frame, const TileOrder& order, const Scope& scope);

/// Plain loops, one instance at a time. `hook` may take over any loop.
void emit_schedule(Frame& frame, const isl::schedule& schedule, const Emitter::LoopHook& hook = {});

// These two are recursive functions of a box.

void emit_recursive_blocks(Frame& caller, const RecursiveBlocks& recursive_blocks, const TileOrder& order,
                           const Scope& outer);
void emit_quadrants(Frame& caller, const Quadrants& quadrants, const TileOrder& order, const Scope& outer);

// The leaves take the instances of their one statement within the scope.

void emit_line(Frame& frame, const Line& line, int statement, const isl::set& instances, const Scope& scope);
void emit_jam(Frame& frame, const Jam& jam, int statement, const isl::set& instances);
void emit_outer_vectors(Frame& frame, const OuterVectors& outer_vectors, int statement, const isl::set& instances);
/// These are the instances of the first of `statements`, and those of the others have the same counters.
void emit_wavefront(Frame& frame, const Wavefront& wavefront, const std::vector<int>& statements,
                    const isl::set& instances);
void emit_contraction(Frame& frame, const Contraction& contraction, int statement, const isl::set& instances);

}  // namespace loopcast::tiling

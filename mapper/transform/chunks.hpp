#pragma once

// Partial results, joined in the order of the source.
//
// Some loops share a cell only in that a later iteration may replace what an earlier one left. A chunk is a run of
// consecutive iterations. Each chunk works on a copy of its own, and a small loop afterwards takes the chunks' results
// in order. That needs no commutativity, so it gives C's result bit for bit.

#include "mapper/transform/edit.hpp"

namespace loopcast::passes {

/// A chunk is one iteration of the loops at the depths from `first` up to `end` around some statements. With no
/// such loop, it is a whole run of the loop at `first`.
struct Chunks {
  int first = 0;
  int end = 0;
};

/// Chunks that each hold whole runs of the loop at depth `inner`. If that is `first`, it is strip-mined.
Chunks cut_into_chunks(Program& program, int statement, int first, int inner);

/// { instance -> its chunk }
isl::map chunk_of(const Statement& statement, const Chunks& chunks);

/// A temporary like this variable, but with the chunk as further first subscripts, and of `rank` others.
int add_partial(Program& program, const std::string& name, Type type, const Chunks& chunks, int rank);

/// Empty statements with the loops of `anchor` up to the chunks' end. `domain` may have further dimensions, which
/// become loops too. The first is for the start of each chunk, and the second for a nest after the loop.
Statement at_start_of_chunks(const Program& program, const Statement& anchor, const Chunks& chunks,
                             const isl::set& domain);
Statement after_chunks(Program& program, const Statement& anchor, const Chunks& chunks, const isl::set& domain);

}  // namespace loopcast::passes

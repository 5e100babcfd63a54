#pragma once

#include <vector>

#include "mapper/transform/edit.hpp"

namespace loopcast::passes {

/// Values that pass from one access to another.
struct Flow {
  AccessId write;
  AccessId read;   ///< or a conditional write, which may keep the value
  isl::map pairs;  ///< { writing instance -> reading instance }, never empty
};

/// For each read of a variable, the last write before it.
struct Dataflow {
  std::vector<Flow> flows{};
  Accesses exposed{};  ///< reads that, at some instance, no write comes before
};

/// The accesses must be all those of one variable. A statement of several assignments that writes it may touch it only
/// once.
Dataflow find_dataflow(const Program& program, const Accesses& accesses);

/// The same in linear time, for a scalar each of whose reads has its source earlier in its own loop body. Else nothing.
std::optional<Dataflow> find_dataflow_in_bodies(const Program& program, const Accesses& accesses);

/// How many outer loops, up to `most`, the flow stays within one iteration of.
int depth_within(const Flow& flow, int most);

/// Gives a piece of a reader its value. `source` is { reading instance -> the flow's writing instance }.
using ServeRead = std::function<void(Statement& piece, const Flow& flow, const isl::map& source)>;

/// Splits a reader by where its value comes from, and counts the pieces. All statements get new numbers.
std::size_t split_by_source(Program& program, AccessId read, const std::vector<Flow>& flows, const ServeRead& serve);

}  // namespace loopcast::passes

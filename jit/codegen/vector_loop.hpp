#pragma once

#include <map>
#include <optional>
#include <vector>

#include "jit/codegen/convex_set.hpp"
#include "jit/schedule/order.hpp"

namespace loopcast::tiling {

/// A loop over the instances `first + n * step` of one statement, for n from 0, in vectors. With several rows, each
/// iteration also runs the instances that are `row_step`, twice that, ... further on.
class VectorLoop {
 public:
  using Value = llvm::Value;

  VectorLoop(Frame& frame, const Line& line, int statement, Direction step, int rows = 1, Direction row_step = {});

  /// Whether each write goes to another cell in each lane, or is an accumulation that can be taken apart.
  [[nodiscard]] bool is_possible() const;
  /// Whether the rows from this point on may run together. Stores that pass the cache by must be aligned in them all.
  Value* admits_rows(const Emitter::Values& first);
  /// `last` is the greatest n, and not negative. With several rows it is positive.
  void emit(const Emitter::Values& first, Value* last);
  /// The same for a single row that is no longer than a vector.
  void emit_one_vector(const Emitter::Values& first, Value* last);
  /// Each vector then asks for the same columns of as many further rows as it has.
  void look_ahead() { looks_ahead_ = true; }
  /// The lines that `lines` emits share their partial results. All must have the cells of `point`, and one must run.
  void with_common_sums(const Emitter::Values& point, const std::function<void()>& lines);

 private:
  struct JammedLine {
    Emitter::Values first;
    std::vector<std::vector<llvm::AllocaInst*>> partial_sums{};  ///< by position in `sums_`, and by copy
    std::map<const Expr*, Value*> constants{};
  };

  /// The guard of all its assignments, if that is the same all along the line. Where it fails, the line is skipped.
  [[nodiscard]] const Expr* guard_of_line() const;
  void emit_all(const Emitter::Values& first, Value* last);
  /// Runs whole vectors from an n on, while they end by `last`, and gives the n after them.
  Value* whole_vectors(Value* from, Value* last);
  void prefetch_next_rows(Value* position);
  void masked_vector(const Range& range, bool is_interior);
  Instances vector_at(const JammedLine& row, Value* position, int copy);

  /// The n at which each reference goes to one footprint, if that need not be all.
  std::optional<Range> interior_of(Value* last);
  /// The number of instances before the first aligned store.
  Value* unaligned_lanes(Value* last);
  Emitter::Values moved(const Emitter::Values& point, const Direction& step, Value* count);
  void load_constants(JammedLine& row);
  void start_sums(JammedLine& row);
  void finish_sums(const JammedLine& row);

  Frame& frame_;
  const Line& line_;
  int index_;
  const Statement& statement_;
  const std::vector<Reference>& references_;
  Direction step_;
  Direction row_step_;
  int aligned_write_ = -1;
  bool keeps_sums_ = false;
  bool looks_ahead_ = false;
  std::vector<Accumulation> sums_;  ///< those whose cell stays put
  std::vector<JammedLine> rows_;
};

}  // namespace loopcast::tiling

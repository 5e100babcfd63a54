#pragma once

#include <functional>
#include <map>
#include <vector>

#include "jit/codegen/frame.hpp"

namespace loopcast::tiling {

/// Emits one instance of a statement, or several at once in the lanes of vectors: lane l is the instance at
/// `first + l * step`. A value that is the same in all lanes stays a scalar.
class Instances {
 public:
  using Value = llvm::Value;

  Instances(Frame& frame, int statement, Emitter::Values first, Direction step = {}, int lanes = 1);

  /// The lanes that run; null for all. The others touch no memory and cannot trap. Unless `may_be_idle`, one runs.
  Value* mask = nullptr;
  bool may_be_idle = false;
  /// No lane that runs is outside the `Swap::only_at` of a reference while its footprints are swapped.
  bool is_interior = false;
  /// A write whose vector is aligned, and should pass the cache by.
  int uncached_write = -1;
  /// Accesses that go to a variable with one cell for each lane, in place of memory.
  std::map<int, llvm::AllocaInst*> cells;
  /// Reads whose vectors are already there.
  std::map<int, Value*> at_hand;
  /// Sub-expressions whose values are already there.
  std::map<const Expr*, Value*> known;

  /// Emits the statement's body.
  void run();
  Value* value_of(const Expr& expression);
  Value* load(int access);
  /// The access's vector here and at each `row_step` further, as many as it has lanes, if a transpose is the quick way
  /// to them. All those instances must exist.
  Emitter::Values load_across(int access, const Direction& row_step);
  void store(int access, Value* value);

 private:
  using Make = std::function<Value*()>;

  Value* load_from(const Reference& reference);
  Value* truth_of(const Expr& expression);
  /// `condition ? then() : otherwise()`. Unless `is_harmless`, an arm has no effect where it is not chosen.
  Value* choose(Value* condition, bool is_harmless, const Make& then, const Make& otherwise);
  Value* choose_by_branch(Value* condition, const Make& then, const Make& otherwise);
  Value* arithmetic(const Expr& expression);
  void assign(const Assignment& assignment);
  /// The counters of all lanes.
  Emitter::Values points();
  Emitter::Values point_of(int lane);
  /// The lanes' elements as a stretch of memory, where they are close enough together for that.
  struct Stretch;
  std::optional<Stretch> stretch_of(const Reference& reference, Value* active, bool is_store);

  // interleaved.cpp
  /// The stride of a reference that takes its group's way here; otherwise 0.
  [[nodiscard]] std::int64_t interleaved_stride(const Reference& reference) const;
  Value* load_interleaved(const Reference& reference, std::int64_t stride);
  void store_deferred();
  /// The address of a vector of a group's stretch of memory.
  Value* piece_address(const Interleaving& group, std::int64_t piece);

  struct DeferredStore {
    Value* value = nullptr;
    Value* active = nullptr;
  };
  std::map<int, Emitter::Values> loaded_;                          ///< by leader
  std::map<int, std::map<std::int64_t, DeferredStore>> deferred_;  ///< by leader and offset
  bool is_running_ = false;

  Frame& frame_;
  const Statement& statement_;
  const std::vector<Reference>& references_;
  Emitter::Values first_;
  Direction step_;
  int lanes_;
  Emitter::Values locals_;
  Value* condition_ = nullptr;  ///< the lanes that the enclosing conditions let through; null for all
};

}  // namespace loopcast::tiling

#pragma once

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/Module.h>

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "support/isl.hpp"

namespace loopcast {

/// The loops that visit a schedule's instances, for parameters within `context`. Iterators are `_i0`, `_i1`, ...
isl::ast_node loops_of(const isl::schedule& schedule, const isl::set& context);

/// Writes the body of one LLVM function: structured control flow, and isl's integers, sets and loops.
/// Integers are 64 bits wide. Where an operand may be a vector, a scalar beside it stands for equal lanes.
class Emitter : public llvm::IRBuilder<> {
 public:
  using Value = llvm::Value;
  using Values = std::vector<Value*>;
  using Body = std::function<void()>;
  /// Emits one instance, given the call `S(counter, ...)` that stands for it in isl's loops.
  using InstanceBody = std::function<void(const isl::ast_expr_op& call)>;
  /// May emit a loop in a way of its own, and says whether it did.
  using LoopHook = std::function<bool(const isl::ast_node_for& loop)>;

  /// Starts the function's first block.
  explicit Emitter(llvm::Function* function);

  /// The values of isl's parameters and iterators, by name.
  std::map<std::string, Value*> names;

  [[nodiscard]] llvm::Function* function() const { return function_; }
  Value* integer(std::int64_t value) { return getInt64(value); }
  /// A variable of the function, which the optimiser keeps in registers.
  llvm::AllocaInst* variable(llvm::Type* type);
  Value* read(llvm::AllocaInst* variable) { return CreateLoad(variable->getAllocatedType(), variable); }
  /// Emits `make` at the function's start, so that its value may be used anywhere.
  Value* at_entry(const std::function<Value*()>& make);

  void when(Value* condition, const Body& then, const Body& otherwise = {});
  /// for (i = first; i <= last; i += step), with a positive step. Gives the value of i after the loop.
  Value* loop(Value* first, Value* last, Value* step, const std::function<void(Value*)>& body);
  Value* loop(Value* first, Value* last, std::int64_t step, const std::function<void(Value*)>& body) {
    return loop(first, last, integer(step), body);
  }
  /// A loop of many iterations. Otherwise LLVM may give its registers to values that only the loops around it use.
  Value* hot_loop(Value* first, Value* last, std::int64_t step, const std::function<void(Value*)>& body);

  /// while (condition()) body()
  void repeat(const std::function<Value*()>& condition, const Body& body);

  /// The number of lanes of a value; 1 for a scalar.
  static int lanes_of(const Value* value);
  /// `value` with this many lanes.
  Value* spread(Value* value, int lanes);
  /// Spreads the scalars among the values to the lanes of the vectors among them.
  void match(std::initializer_list<Value**> values);
  /// The vector first, first + slope, first + 2 slope, ...
  Value* ramp(Value* first, std::int64_t slope, int lanes);

  Value* plus(Value* left, Value* right);
  Value* plus(Value* left, std::int64_t right) { return plus(left, integer(right)); }
  Value* minus(Value* left, Value* right) { return CreateNSWSub(left, right); }
  Value* times(Value* value, std::int64_t factor);
  Value* floor_divide(Value* value, std::int64_t divisor);
  Value* least(Value* left, Value* right) { return CreateBinaryIntrinsic(llvm::Intrinsic::smin, left, right); }
  Value* greatest(Value* left, Value* right) { return CreateBinaryIntrinsic(llvm::Intrinsic::smax, left, right); }
  Value* pick(Value* condition, Value* then, Value* otherwise);
  /// `left && right`, where null is true. `right` may be poison where `left` is false.
  Value* both(Value* left, Value* right);

  /// The value, rounded down, at a point whose coordinates may be vectors.
  Value* value_of(const isl::aff& function, const Values& point);
  /// Unspecified outside the function's domain.
  Value* value_of(const isl::pw_aff& function, const Values& point);
  Value* contains(const isl::set& set, const Values& point);

  Value* value_of(const isl::ast_expr& expression);
  /// The counters of an instance.
  Values arguments_of(const isl::ast_expr_op& call);
  /// The greatest value that a loop's iterator may take.
  Value* last_of(const isl::ast_node_for& loop);
  void run(const isl::ast_node& node, const InstanceBody& instance, const LoopHook& hook = {});

 private:
  Value* truth_of(const isl::ast_expr& expression);
  llvm::BasicBlock* new_block() { return llvm::BasicBlock::Create(getContext(), "", function_); }

  llvm::Function* function_;
};

/// The name of an identifier in isl's loops.
inline std::string name_of(const isl::ast_expr& identifier) {
  return identifier.as<isl::ast_expr_id>().id().name();
}

/// The step of one of isl's loops.
inline std::int64_t step_of(const isl::ast_node_for& loop) {
  return to_int64(loop.inc().as<isl::ast_expr_int>().val());
}

}  // namespace loopcast

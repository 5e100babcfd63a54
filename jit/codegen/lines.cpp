// Innermost loops: in vectors, or unrolled.

#include <isl/schedule.h>

#include <algorithm>

#include "jit/codegen/orders.hpp"
#include "jit/codegen/vector_loop.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

/// How much an expression of isl's loops grows with an iterator, if it does so evenly.
std::optional<std::int64_t> growth_of(const isl::ast_expr& expression, const std::string& iterator) {
  if (!expression.isa<isl::ast_expr_op>()) return expression.isa<isl::ast_expr_id>() && name_of(expression) == iterator;
  const auto operation = expression.as<isl::ast_expr_op>();
  std::vector<std::int64_t> growths;
  for (int k = 0; k < static_cast<int>(operation.n_arg()); ++k) {
    const std::optional<std::int64_t> growth = growth_of(operation.arg(k), iterator);
    if (!growth) return std::nullopt;
    growths.push_back(*growth);
  }
  if (std::ranges::count(growths, 0) == std::ssize(growths)) return 0;
  if (operation.isa<isl::ast_expr_op_add>()) return growths[0] + growths[1];
  if (operation.isa<isl::ast_expr_op_sub>()) return growths[0] - growths[1];
  if (operation.isa<isl::ast_expr_op_minus>()) return -growths[0];
  if (operation.isa<isl::ast_expr_op_mul>() && operation.arg(0).isa<isl::ast_expr_int>()) {
    return to_int64(operation.arg(0).as<isl::ast_expr_int>().val()) * growths[1];
  }
  return std::nullopt;
}

bool emit_vectors(Frame& frame, const Line& line, int statement, const isl::ast_node_for& loop,
                  const isl::ast_expr_op& call) {
  const std::string iterator = name_of(loop.iterator());
  Direction step;
  for (int k = 1; k < static_cast<int>(call.n_arg()); ++k) {
    const std::optional<std::int64_t> growth = growth_of(call.arg(k), iterator);
    if (!growth) return false;
    step.push_back(*growth * step_of(loop));
  }
  VectorLoop vectors(frame, line, statement, step);
  if (!vectors.is_possible()) return false;
  Value* first = frame.names[iterator] = frame.value_of(loop.init());
  Value* last = frame.floor_divide(frame.minus(frame.last_of(loop), first), step_of(loop));
  frame.when(frame.CreateIsNotNeg(last), [&] { vectors.emit(frame.arguments_of(call), last); });
  return true;
}

/// A whole strip counts from the strip's start, which is known further out than the loop's own bound.
bool emit_unrolled(Frame& frame, int copies, int statement, const isl::ast_node_for& loop, const isl::ast_expr_op& call,
                   Value* start) {
  if (step_of(loop) != 1) return false;
  const auto instance = [&](Value* position) {
    frame.names[name_of(loop.iterator())] = position;
    Instances(frame, statement, frame.arguments_of(call)).run();
  };
  Value* first = frame.value_of(loop.init());
  Value* last = frame.last_of(loop);
  Value* starts_alike = frame.CreateICmpEQ(first, start);
  frame.when(
      frame.CreateAnd(starts_alike, frame.CreateICmpEQ(last, frame.plus(start, copies - 1))),
      [&] {
        for (int copy = 0; copy < copies; ++copy) instance(frame.plus(start, copy));
      },
      [&] { frame.loop(first, last, 1, instance); });
  return true;
}

}  // namespace

void emit_line(Frame& frame, const Line& line, int statement, const isl::set& instances, const Scope& scope) {
  const isl::schedule schedule = isl_call(isl_schedule_insert_partial_schedule, isl::schedule::from_domain(instances),
                                          isl::multi_union_pw_aff(line.row.as_multi_union_pw_aff()));
  emit_schedule(frame, schedule, [&](const isl::ast_node_for& loop) {
    if (!loop.body().isa<isl::ast_node_user>()) return false;
    const auto call = loop.body().as<isl::ast_node_user>().expr().as<isl::ast_expr_op>();
    if (line.lanes > 1) return emit_vectors(frame, line, statement, loop, call);
    return line.copies > 1 && emit_unrolled(frame, line.copies, statement, loop, call, scope.strip_start);
  });
}

}  // namespace loopcast::tiling

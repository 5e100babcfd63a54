// Innermost loops: in vectors, one or several at a time, or unrolled.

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

void emit_jam(Frame& frame, const Jam& jam, int statement, const isl::set& instances) {
  Nesting nesting(frame, statement, instances, {jam.across, jam.along}, {jam.along});
  const auto step_along = [&](int counter) { return nesting.counter_step(along(counter, instances.tuple_dim())); };
  VectorLoop together(frame, jam.line, statement, step_along(jam.along), jam.rows, step_along(jam.across));
  VectorLoop alone(frame, jam.line, statement, step_along(jam.along));
  if (jam.looks_ahead) together.look_ahead();
  const auto run = [&](VectorLoop& vectors, const Ranges& box, const Range& range) {
    const auto at = [&](Value* position) { return nesting.counters(with(box, jam.along, position)); };
    if (vectors.is_possible()) return vectors.emit(at(range.first), frame.minus(range.last, range.first));
    frame.loop(range.first, range.last, 1, [&](Value* position) { Instances(frame, statement, at(position)).run(); });
  };
  nesting.for_each_outer([&](const Ranges& outer) {
    const Range all = nesting.polytope().without({jam.along}).some(frame, jam.across, outer);
    if (jam.shares_sums && alone.is_possible()) {
      const Ranges box = with(outer, jam.across, all);
      const Range columns = nesting.polytope().all(frame, jam.along, box);
      const auto rows_of = [&](const Range& range) {
        frame.loop(all.first, all.last, 1, [&](Value* number) { run(alone, with(outer, jam.across, number), range); });
      };
      // Rows of a length that LLVM knows are unrolled, and need no masked end.
      const isl::val span = instances.dim_max_val(jam.along).sub(instances.dim_min_val(jam.along));
      const auto rows = [&] {
        if (!span.is_int()) return rows_of(columns);
        const Range whole{columns.first, frame.plus(columns.first, to_int64(span))};
        frame.when(frame.CreateICmpEQ(whole.last, columns.last), [&] { rows_of(whole); }, [&] { rows_of(columns); });
      };
      const Ranges corner = with(with(outer, jam.across, all.first), jam.along, columns.first);
      return frame.when(
          frame.both(frame.CreateICmpSLE(all.first, all.last), frame.CreateICmpSLE(columns.first, columns.last)),
          [&] { alone.with_common_sums(nesting.counters(corner), rows); });
    }
    if (jam.is_narrow && alone.is_possible()) {
      const Ranges box = with(outer, jam.across, all);
      const Range common = nesting.polytope().all(frame, jam.along, box);
      const Range some = nesting.polytope().some(frame, jam.along, box);
      Value* span = frame.minus(common.last, common.first);
      Value* are_alike =
          frame.both(frame.CreateICmpEQ(some.first, common.first), frame.CreateICmpEQ(some.last, common.last));
      const auto for_each_row = [&](const std::function<void(const Ranges&)>& body) {
        frame.loop(all.first, all.last, 1, [&](Value* number) { body(with(outer, jam.across, number)); });
      };
      const auto under_one_mask = [&](const Ranges& row) {
        alone.emit_one_vector(nesting.counters(with(row, jam.along, common.first)), span);
      };
      const auto as_a_line = [&](const Ranges& row) {
        const Range own = nesting.polytope().some(frame, jam.along, row);
        frame.when(frame.CreateICmpSLE(own.first, own.last), [&] { run(alone, row, own); });
      };
      return frame.when(frame.CreateICmpSLE(some.first, some.last), [&] {
        frame.when(
            frame.both(are_alike, frame.CreateICmpULT(span, frame.integer(jam.line.lanes))),
            [&] { for_each_row(under_one_mask); }, [&] { for_each_row(as_a_line); });
      });
    }
    frame.loop(all.first, all.last, jam.rows, [&](Value* top) {
      const Range rows{top, frame.least(all.last, frame.plus(top, jam.rows - 1))};
      const Ranges box = with(outer, jam.across, rows);
      const Range common = nesting.polytope().all(frame, jam.along, box);
      Value* is_joint = frame.getFalse();
      if (together.is_possible()) {
        is_joint = frame.both(covers(frame, rows, top, jam.rows), frame.CreateICmpSLT(common.first, common.last));
        is_joint = frame.both(is_joint, together.admits_rows(nesting.counters(with(box, jam.along, common.first))));
        frame.when(is_joint, [&] { run(together, box, common); });
      }
      // What each row has before the common part and after it, or else all of the row.
      frame.loop(rows.first, rows.last, 1, [&](Value* number) {
        const Ranges row = with(outer, jam.across, number);
        const Range own = nesting.polytope().some(frame, jam.along, row);
        frame.loop(frame.integer(0), frame.CreateZExt(is_joint, frame.getInt64Ty()), 1, [&](Value* side) {
          Value* is_before = frame.CreateIsNull(side);
          const Range rest{frame.pick(is_before, own.first, frame.plus(common.last, 1)),
                           frame.pick(frame.both(is_before, is_joint), frame.plus(common.first, -1), own.last)};
          frame.when(frame.CreateICmpSLE(rest.first, rest.last), [&] { run(alone, row, rest); });
        });
      });
    });
  });
}

}  // namespace loopcast::tiling

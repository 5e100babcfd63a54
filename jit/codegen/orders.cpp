#include "jit/codegen/orders.hpp"

#include <isl/schedule.h>

#include <ranges>

namespace loopcast::tiling {
namespace {

using llvm::Value;

void emit_strips(Frame& frame, const Strips& strips, const TileOrder& order, Scope scope) {
  const Range range = range_of(frame, order.part, strips.row, scope);
  frame.loop(range.first, range.last, strips.step, [&](Value* start) {
    const std::string name = bind(frame, scope, start);
    narrow(scope, strips.row, name, name, strips.step - 1);
    if (strips.step > 1) scope.strip_start = start;
    emit_order(frame, order.children[0], scope);
  });
}

void emit_as_in_source(Frame& frame, const Part& part, const Scope& scope) {
  isl::union_set instances = isl::union_set::empty(part.begin()->second.ctx());
  Program own;
  for (const auto& [statement, all] : part) {
    instances = instances.unite(scope.confine(statement, all));
    own.statements.push_back(frame.kernel.program.statements[statement]);
  }
  emit_schedule(frame, isl_call(isl_schedule_intersect_domain, source_order(own), instances));
}

}  // namespace

void emit_schedule(Frame& frame, const isl::schedule& schedule, const Emitter::LoopHook& hook) {
  const auto instance = [&](const isl::ast_expr_op& call) {
    Instances(frame, statement_index(name_of(call.arg(0))), frame.arguments_of(call)).run();
  };
  frame.run(loops_of(schedule, frame.kernel.program.context), instance, hook);
}

void emit_order(Frame& frame, const TileOrder& order, const Scope& scope) {
  if (std::holds_alternative<Sequence>(order.how)) {
    for (const TileOrder& child : order.children) emit_order(frame, child, scope);
  } else if (const auto* strips = std::get_if<Strips>(&order.how)) {
    emit_strips(frame, *strips, order, scope);
  } else if (const auto* recursive_blocks = std::get_if<RecursiveBlocks>(&order.how)) {
    emit_recursive_blocks(frame, *recursive_blocks, order, scope);
  } else if (const auto* quadrants = std::get_if<Quadrants>(&order.how)) {
    emit_quadrants(frame, *quadrants, order, scope);
  } else if (std::holds_alternative<AsInSource>(order.how)) {
    emit_as_in_source(frame, order.part, scope);
  } else {
    const int statement = order.part.begin()->first;
    const isl::set instances = scope.confine(statement, order.part.begin()->second);
    if (const auto* line = std::get_if<Line>(&order.how)) {
      emit_line(frame, *line, statement, instances, scope);
    } else if (const auto* jam = std::get_if<Jam>(&order.how)) {
      emit_jam(frame, *jam, statement, instances);
    } else if (const auto* outer_vectors = std::get_if<OuterVectors>(&order.how)) {
      emit_outer_vectors(frame, *outer_vectors, statement, instances);
    } else if (const auto* wavefront = std::get_if<Wavefront>(&order.how)) {
      const auto statements = std::views::keys(order.part);
      emit_wavefront(frame, *wavefront, {statements.begin(), statements.end()}, instances);
    } else {
      emit_contraction(frame, std::get<Contraction>(order.how), statement, instances);
    }
  }
}

}  // namespace loopcast::tiling

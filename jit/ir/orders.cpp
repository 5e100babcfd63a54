#include "jit/ir/orders.hpp"

#include <isl/schedule.h>

#include <ranges>

#include "jit/ir/polytope.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

/// Gives a new isl parameter its value.
std::string bind(Frame& frame, Scope& scope, Value* value) {
  scope.parameters.push_back("_c" + std::to_string(scope.parameters.size()));
  frame.names[scope.parameters.back()] = value;
  return scope.parameters.back();
}

/// Confines the scope to `first <= row <= last + extra`.
void narrow(Scope& scope, const Row& row, const std::string& first, const std::string& last, std::int64_t extra) {
  for (const auto& [statement, function] : row) {
    const isl::set all = isl::set::universe(isl::manage(isl_aff_get_domain_space(function.get())));
    const auto parameter = [&](const std::string& name) {
      return all.param_pw_aff_on_domain(isl::manage(isl_id_alloc(all.ctx().get(), name.c_str(), nullptr)));
    };
    const isl::set strip = isl::pw_aff(function)
                               .ge_set(parameter(first))
                               .intersect(isl::pw_aff(function).le_set(parameter(last).add_constant(extra)));
    scope.reach.insert_or_assign(statement, scope.confine(statement, strip));
  }
}

/// At least the values that the row takes on the part. The leaves pick out their own instances exactly.
Range range_of(Frame& frame, const Part& part, const Row& row, const Scope& scope) {
  std::vector<Range> ranges;
  for (const auto& [statement, instances] : part) {
    const isl::set values = scope.confine(statement, instances).apply(row.at(statement).as_map());
    for (const isl::basic_set& piece : basic_sets_of(isl_call(isl_set_remove_divs, values))) {
      ranges.push_back(Polytope(isl_call(isl_basic_set_remove_redundancies, piece)).some(frame, 0, Ranges(1)));
    }
  }
  Range hull{frame.integer(1), frame.integer(0)};
  for (const Range& range : ranges) {
    if (&range == ranges.data()) {
      hull = range;
      continue;
    }
    Value* is_new = frame.CreateICmpSGT(hull.first, hull.last);
    Value* is_empty = frame.CreateICmpSGT(range.first, range.last);
    const auto merged = [&](Value* old, Value* own, Value* wider) {
      return frame.pick(is_new, own, frame.pick(is_empty, old, wider));
    };
    hull.first = merged(hull.first, range.first, frame.least(hull.first, range.first));
    hull.last = merged(hull.last, range.last, frame.greatest(hull.last, range.last));
  }
  return hull;
}

void emit_strips(Frame& frame, const Strips& strips, const Order& order, Scope scope) {
  const Range range = range_of(frame, order.part, strips.row, scope);
  frame.loop(range.first, range.last, strips.step, [&](Value* start) {
    const std::string name = bind(frame, scope, start);
    narrow(scope, strips.row, name, name, strips.step - 1);
    if (strips.step > 1) scope.strip_start = start;
    emit_order(frame, order.children[0], scope);
  });
}

/// At least the values of the scope's parameters at which its box holds an obstacle.
isl::set hindered_boxes(const Tile& tile, const Halves& halves, const Order& order, const Scope& box) {
  isl::set boxes = isl::set::empty(isl::space::unit(tile.instances.ctx()));
  const auto add = [&](const isl::set& points) {
    const isl::set shadow = isl_call(isl_set_remove_dims, points, isl_dim_set, 0, points.tuple_dim());
    boxes = boxes.unite(isl_call(isl_set_remove_redundancies, isl_call(isl_set_remove_divs, shadow).params()));
  };
  for (const auto& [statement, instances] : order.part) {
    if (!order.children[0].part.contains(statement)) add(box.confine(statement, instances));
  }
  for (const int index : halves.obstacles) {
    const Conflict& conflict = tile.conflicts[index];
    add(conflict.pairs.intersect_domain(box.reach.at(conflict.source.statement))
            .intersect_range(box.reach.at(conflict.sink.statement))
            .wrap()
            .flatten());
  }
  return boxes;
}

/// Where to cut a box in two: the first value of the upper half in one of its rows.
struct Cut {
  Value* row = nullptr;  ///< -1 if the box is small enough
  Value* at = nullptr;
};

Cut choose_cut(Frame& frame, const Halves& halves, const Ranges& box) {
  Cut cut{frame.integer(-1), frame.integer(0)};
  // A later offer beats an earlier one.
  const auto offer = [&](Value* condition, int row, Value* at) {
    cut.row = frame.pick(condition, frame.integer(row), cut.row);
    cut.at = frame.pick(condition, at, cut.at);
  };
  const auto exceeds = [&](const Range& range, std::int64_t length) {
    return frame.CreateICmpSGE(frame.minus(range.last, range.first), frame.integer(length));
  };
  const auto middle = [&](const Range& range) {
    Value* grain = frame.pick(exceeds(range, halves.grain + halves.smallest), frame.integer(halves.grain),
                              frame.integer(halves.smallest));
    Value* half = frame.CreateLShr(frame.minus(range.last, range.first), 1);
    return frame.plus(range.first, frame.CreateMul(frame.plus(frame.CreateUDiv(half, grain), 1), grain));
  };
  const Range& k = box[2];
  Value* is_deep = exceeds(k, halves.smallest);
  offer(is_deep, 2, middle(k));
  Value* is_shallow = frame.CreateNot(exceeds(k, halves.panel));
  for (int row = 0; row < 2; ++row) {
    offer(frame.CreateAnd(is_shallow, exceeds(box[row], 2 * halves.panel)), row, middle(box[row]));
  }
  for (int row = 0; row < 2; ++row) {
    if (!halves.follows_k[row]) continue;
    const Range& own = box[row];
    // A sliver past the end of k is not worth a box of its own.
    const Range past{frame.plus(k.last, 1), own.last};
    Value* starts_within = frame.CreateICmpSLE(own.first, k.last);
    offer(frame.CreateAnd(starts_within, exceeds(past, 1)), row, past.first);
    Value* starts_before = frame.CreateICmpSLT(own.first, k.first);
    offer(frame.CreateAnd(starts_before, frame.CreateICmpSLE(k.first, own.last)), row, k.first);
  }
  return cut;
}

void emit_halves(Frame& caller, const Halves& halves, const Order& order, const Scope& outer) {
  // A recursive function of the outer loops' positions and the box.
  const auto outer_count = static_cast<int>(outer.parameters.size());
  Frame frame(caller.kernel, "halves", outer_count + 6);
  const auto call = [&](Frame& from, const Ranges& box) {
    Emitter::Values integers;
    for (const std::string& name : outer.parameters) integers.push_back(from.names.at(name));
    for (const Range& range : box) integers.insert(integers.end(), {range.first, range.last});
    from.call(frame.function(), integers);
  };
  Ranges whole;
  for (const Row& row : halves.rows) whole.push_back(range_of(caller, order.part, row, outer));
  caller.when(caller.CreateICmpSLE(whole[2].first, whole[2].last), [&] { call(caller, whole); });

  Scope scope{{}, outer.reach};
  for (int k = 0; k < outer_count; ++k) bind(frame, scope, frame.extra_integer(k));
  Ranges box;
  for (const Row& row : halves.rows) {
    const auto at = static_cast<int>(scope.parameters.size());
    box.push_back({frame.extra_integer(at), frame.extra_integer(at + 1)});
    const std::string first = bind(frame, scope, box.back().first);
    narrow(scope, row, first, bind(frame, scope, box.back().last), 0);
  }
  const auto cut_in_two = [&] {
    const Cut cut = choose_cut(frame, halves, box);
    const auto recurse = [&] {
      Ranges lower = box;
      Ranges upper = box;
      for (int row = 0; row < 3; ++row) {
        Value* is_cut = frame.CreateICmpEQ(cut.row, frame.integer(row));
        lower[row].last = frame.pick(is_cut, frame.plus(cut.at, -1), box[row].last);
        upper[row].first = frame.pick(is_cut, cut.at, box[row].first);
      }
      call(frame, lower);
      call(frame, upper);
    };
    frame.when(frame.CreateIsNeg(cut.row), [&] { emit_order(frame, order.children[1], scope); }, recurse);
  };
  frame.when(frame.contains(hindered_boxes(frame.kernel.tile, halves, order, scope), {}), cut_in_two,
             [&] { emit_order(frame, order.children[0], scope); });
  frame.CreateRetVoid();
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

isl::set Scope::confine(int statement, const isl::set& instances) const {
  const auto found = reach.find(statement);
  return found == reach.end() ? instances : instances.intersect(found->second);
}

void emit_schedule(Frame& frame, const isl::schedule& schedule, const Emitter::LoopHook& hook) {
  const auto instance = [&](const isl::ast_expr_op& call) {
    Instances(frame, statement_index(name_of(call.arg(0))), frame.arguments_of(call)).run();
  };
  frame.run(loops_of(schedule, frame.kernel.program.context), instance, hook);
}

void emit_order(Frame& frame, const Order& order, const Scope& scope) {
  if (std::holds_alternative<Sequence>(order.how)) {
    for (const Order& child : order.children) emit_order(frame, child, scope);
  } else if (const auto* strips = std::get_if<Strips>(&order.how)) {
    emit_strips(frame, *strips, order, scope);
  } else if (const auto* halves = std::get_if<Halves>(&order.how)) {
    emit_halves(frame, *halves, order, scope);
  } else if (std::holds_alternative<AsInSource>(order.how)) {
    emit_as_in_source(frame, order.part, scope);
  } else {
    const int statement = order.part.begin()->first;
    const isl::set instances = scope.confine(statement, order.part.begin()->second);
    if (const auto* line = std::get_if<Line>(&order.how)) {
      emit_line(frame, *line, statement, instances, scope);
    } else if (const auto* jam = std::get_if<Jam>(&order.how)) {
      emit_jam(frame, *jam, statement, instances);
    } else if (const auto* bundle = std::get_if<Bundle>(&order.how)) {
      emit_bundle(frame, *bundle, statement, instances);
    } else if (const auto* wavefront = std::get_if<Wavefront>(&order.how)) {
      const auto statements = std::views::keys(order.part);
      emit_wavefront(frame, *wavefront, {statements.begin(), statements.end()}, instances);
    } else {
      emit_contraction(frame, std::get<Contraction>(order.how), statement, instances);
    }
  }
}

}  // namespace loopcast::tiling

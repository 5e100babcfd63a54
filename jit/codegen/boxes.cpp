// The nodes that cut a box in two again and again.

#include "jit/codegen/orders.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

/// A function that may call itself, of the positions of the loops around it and of some more integers.
class Recursion {
 public:
  Recursion(Frame& caller, const std::string& name, const Scope& outer, int integers)
      : frame(caller.kernel, name, static_cast<int>(outer.parameters.size()) + integers),
        scope{{}, outer.reach},
        positions_(outer.parameters) {
    while (scope.parameters.size() < positions_.size()) next_integer();
  }

  /// The name of the function's next integer.
  std::string next_integer() {
    return bind(frame, scope, frame.extra_integer(static_cast<int>(scope.parameters.size())));
  }

  /// Takes the next two integers as the range of a row.
  Range next_range(const ScheduleRow& row) {
    const std::string first = next_integer();
    const std::string last = next_integer();
    narrow(scope, row, first, last, 0);
    return {frame.names.at(first), frame.names.at(last)};
  }

  void call(Frame& from, const Ranges& box, const Emitter::Values& more = {}) const {
    Emitter::Values integers;
    for (const std::string& name : positions_) integers.push_back(from.names.at(name));
    for (const Range& range : box) integers.insert(integers.end(), {range.first, range.last});
    integers.insert(integers.end(), more.begin(), more.end());
    from.call(frame.function(), integers);
  }

  Frame frame;
  Scope scope;

 private:
  std::vector<std::string> positions_;
};

/// At least the values of the scope's parameters at which its box holds an obstacle.
isl::set hindered_boxes(const Tile& tile, const RecursiveBlocks& recursive_blocks, const TileOrder& order,
                        const Scope& box) {
  isl::set boxes = isl::set::empty(isl::space::unit(tile.instances.ctx()));
  const auto add = [&](const isl::set& points) {
    const isl::set shadow = isl_call(isl_set_remove_dims, points, isl_dim_set, 0, points.tuple_dim());
    boxes = boxes.unite(isl_call(isl_set_remove_redundancies, isl_call(isl_set_remove_divs, shadow).params()));
  };
  for (const auto& [statement, instances] : order.part) {
    if (!order.children[0].part.contains(statement)) add(box.confine(statement, instances));
  }
  for (const int index : recursive_blocks.obstacles) {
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

Cut choose_cut(Frame& frame, const RecursiveBlocks& recursive_blocks, const Ranges& box) {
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
    Value* grain = frame.pick(exceeds(range, recursive_blocks.grain + recursive_blocks.smallest),
                              frame.integer(recursive_blocks.grain), frame.integer(recursive_blocks.smallest));
    Value* half = frame.CreateLShr(frame.minus(range.last, range.first), 1);
    return frame.plus(range.first, frame.CreateMul(frame.plus(frame.CreateUDiv(half, grain), 1), grain));
  };
  const Range& k = box[2];
  Value* is_deep = exceeds(k, recursive_blocks.smallest);
  offer(is_deep, 2, middle(k));
  Value* is_shallow = frame.CreateNot(exceeds(k, recursive_blocks.panel));
  for (int row = 0; row < 2; ++row) {
    offer(frame.CreateAnd(is_shallow, exceeds(box[row], 2 * recursive_blocks.panel)), row, middle(box[row]));
  }
  for (int row = 0; row < 2; ++row) {
    if (!recursive_blocks.follows_k[row]) continue;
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

/// The part of a box before a cut, and the rest.
std::pair<Ranges, Ranges> recursive_blocks_of(Frame& frame, const Ranges& box, const Cut& cut) {
  Ranges lower = box;
  Ranges upper = box;
  for (int row = 0; row < std::ssize(box); ++row) {
    Value* is_cut = frame.CreateICmpEQ(cut.row, frame.integer(row));
    lower[row].last = frame.pick(is_cut, frame.plus(cut.at, -1), box[row].last);
    upper[row].first = frame.pick(is_cut, cut.at, box[row].first);
  }
  return {lower, upper};
}

/// Halves the longer side, so that the contractions between the halves are close to cubes.
Cut choose_cut(Frame& frame, const Quadrants& quadrants, const Ranges& box) {
  Cut cut{frame.integer(-1), frame.integer(0)};
  Value* longest = frame.integer(0);
  for (int row = 0; row < 2; ++row) {
    const std::int64_t grain = quadrants.smallest[row];
    Value* span = frame.minus(box[row].last, box[row].first);
    Value* is_better = frame.CreateICmpSGE(span, frame.greatest(longest, frame.integer(grain)));
    Value* half = frame.times(frame.plus(frame.floor_divide(span, 2 * grain), 1), grain);
    cut.row = frame.pick(is_better, frame.integer(row), cut.row);
    cut.at = frame.pick(is_better, frame.plus(box[row].first, half), cut.at);
    longest = frame.pick(is_better, span, longest);
  }
  return cut;
}

/// Before every row, and yet two of them can be added.
constexpr std::int64_t ever = -(std::int64_t{1} << 60);

/// Confines the scope to the updates whose need in row r is from `since` to just before `until`. One without such a
/// need counts as having it since `ever`.
void narrow_to_needs(Scope& scope, const ScheduleRow& needs, const Part& updates, const std::string& since,
                     const std::string& until) {
  ScheduleRow row;
  for (const auto& [statement, instances] : updates) {
    const isl::aff none = instances.space().zero_aff_on_domain().add_constant(ever);
    row.emplace(statement, needs.contains(statement) ? needs.at(statement) : none);
  }
  narrow(scope, row, since, until, -1);
}

void emit_rows(Frame& frame, const Quadrants& quadrants, const TileOrder& order, Scope scope, const Ranges& box) {
  const std::string top = bind(frame, scope, box[0].first);
  const std::string left = bind(frame, scope, box[1].first);
  const std::string right = bind(frame, scope, box[1].last);
  const std::string always = bind(frame, scope, frame.integer(ever));
  frame.loop(box[0].first, box[0].last, 1, [&](Value* position) {
    const std::string row = bind(frame, scope, position);
    narrow(scope, quadrants.rows[0], row, row, 0);
    Scope from_above = scope;
    narrow(from_above, quadrants.needs[0], top, row, -1);
    narrow(from_above, quadrants.needs[1], always, left, -1);
    emit_order(frame, order.children[1], from_above);
    narrow(scope, quadrants.needs[1], left, right, -1);
    emit_order(frame, order.children[2], scope);
  });
}

}  // namespace

void emit_recursive_blocks(Frame& caller, const RecursiveBlocks& recursive_blocks, const TileOrder& order,
                           const Scope& outer) {
  Recursion recursion(caller, "recursive_blocks", outer, 6);
  Frame& frame = recursion.frame;
  const Scope& scope = recursion.scope;
  Ranges whole;
  Ranges box;
  for (const ScheduleRow& row : recursive_blocks.rows) {
    whole.push_back(range_of(caller, order.part, row, outer));
    box.push_back(recursion.next_range(row));
  }
  caller.when(caller.CreateICmpSLE(whole[2].first, whole[2].last), [&] { recursion.call(caller, whole); });

  const auto cut_in_two = [&] {
    const Cut cut = choose_cut(frame, recursive_blocks, box);
    const auto recurse = [&] {
      const auto [lower, upper] = recursive_blocks_of(frame, box, cut);
      recursion.call(frame, lower);
      recursion.call(frame, upper);
    };
    frame.when(frame.CreateIsNeg(cut.row), [&] { emit_order(frame, order.children[1], scope); }, recurse);
  };
  frame.when(frame.contains(hindered_boxes(frame.kernel.tile, recursive_blocks, order, scope), {}), cut_in_two,
             [&] { emit_order(frame, order.children[0], scope); });
  frame.CreateRetVoid();
}

void emit_quadrants(Frame& caller, const Quadrants& quadrants, const TileOrder& order, const Scope& outer) {
  // After the box come two bounds: the updates that have needs before the box, but none before these, are due.
  Recursion recursion(caller, "quadrants", outer, 6);
  Frame& frame = recursion.frame;
  Ranges whole;
  Ranges box;
  for (const ScheduleRow& row : quadrants.rows) {
    whole.push_back(range_of(caller, order.part, row, outer));
    box.push_back(recursion.next_range(row));
  }
  const auto is_any = [](Frame& in, const Range& range) { return in.CreateICmpSLE(range.first, range.last); };
  caller.when(caller.both(is_any(caller, whole[0]), is_any(caller, whole[1])),
              [&] { recursion.call(caller, whole, {caller.integer(ever), caller.integer(ever)}); });

  const Scope scope = recursion.scope;
  const std::array since = {recursion.next_integer(), recursion.next_integer()};
  Scope due = recursion.scope;
  const TileOrder& blocks = order.children[0];
  for (std::size_t r = 0; r < 2; ++r)
    narrow_to_needs(due, quadrants.needs[r], blocks.part, since[r], bind(frame, due, box[r].first));
  frame.when(is_any(frame, range_of(frame, order.part, quadrants.rows[0], scope)), [&] {
    emit_order(frame, blocks, due);
    const Cut cut = choose_cut(frame, quadrants, box);
    const auto recurse = [&] {
      const auto [lower, upper] = recursive_blocks_of(frame, box, cut);
      Emitter::Values bounds;
      for (int r = 0; r < 2; ++r)
        bounds.push_back(frame.pick(frame.CreateICmpEQ(cut.row, frame.integer(r)), box[r].first, frame.integer(ever)));
      recursion.call(frame, lower, {box[0].first, box[1].first});
      recursion.call(frame, upper, bounds);
    };
    frame.when(frame.CreateIsNeg(cut.row), [&] { emit_rows(frame, quadrants, order, scope, box); }, recurse);
  });
  frame.CreateRetVoid();
}

}  // namespace loopcast::tiling

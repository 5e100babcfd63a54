// Several lines of one statement at once.

#include "jit/codegen/orders.hpp"
#include "jit/codegen/vector_loop.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

class JamEmitter {
 public:
  JamEmitter(Frame& frame, const Jam& jam, int statement, const isl::set& instances)
      : frame_(frame),
        jam_(jam),
        statement_(statement),
        instances_(instances),
        nesting_(frame, statement, instances, {jam.across, jam.along}, {jam.along}),
        together_(frame, jam.line, statement, step_along(jam.along), jam.rows, step_along(jam.across)),
        alone_(frame, jam.line, statement, step_along(jam.along)) {
    if (jam.looks_ahead) together_.look_ahead();
  }

  void emit() {
    nesting_.for_each_outer([&](const Ranges& outer) {
      const Ranges box =
          with(outer, jam_.across, nesting_.polytope().without({jam_.along}).some(frame_, jam_.across, outer));
      if (jam_.shares_sums && alone_.is_possible()) return with_common_sums(box);
      if (jam_.is_narrow && alone_.is_possible()) return under_one_mask(box);
      const Range& all = box[jam_.across];
      frame_.loop(all.first, all.last, jam_.rows, [&](Value* top) {
        side_by_side(with(outer, jam_.across, {top, frame_.least(all.last, frame_.plus(top, jam_.rows - 1))}));
      });
    });
  }

 private:
  Direction step_along(int counter) { return nesting_.counter_step(along(counter, instances_.tuple_dim())); }
  Emitter::Values at(const Ranges& box, Value* position) { return nesting_.counters(with(box, jam_.along, position)); }
  Value* is_any(const Range& range) { return frame_.CreateICmpSLE(range.first, range.last); }

  void for_each_row(const Ranges& box, const std::function<void(const Ranges&)>& body) {
    const Range& rows = box[jam_.across];
    frame_.loop(rows.first, rows.last, 1, [&](Value* number) { body(with(box, jam_.across, number)); });
  }

  void run(VectorLoop& vectors, const Ranges& box, const Range& range) {
    if (vectors.is_possible()) return vectors.emit(at(box, range.first), frame_.minus(range.last, range.first));
    frame_.loop(range.first, range.last, 1,
                [&](Value* position) { Instances(frame_, statement_, at(box, position)).run(); });
  }

  void with_common_sums(const Ranges& box) {
    const Range columns = nesting_.polytope().all(frame_, jam_.along, box);
    const auto rows_of = [&](const Range& range) {
      for_each_row(box, [&](const Ranges& row) { run(alone_, row, range); });
    };
    // Rows of a length that LLVM knows are unrolled, and need no masked end.
    const isl::val span = instances_.dim_max_val(jam_.along).sub(instances_.dim_min_val(jam_.along));
    const auto rows = [&] {
      if (!span.is_int()) return rows_of(columns);
      const Range whole{columns.first, frame_.plus(columns.first, to_int64(span))};
      frame_.when(frame_.CreateICmpEQ(whole.last, columns.last), [&] { rows_of(whole); }, [&] { rows_of(columns); });
    };
    frame_.when(frame_.both(is_any(box[jam_.across]), is_any(columns)),
                [&] { alone_.with_common_sums(at(box, columns.first), rows); });
  }

  void under_one_mask(const Ranges& box) {
    const Range common = nesting_.polytope().all(frame_, jam_.along, box);
    const Range some = nesting_.polytope().some(frame_, jam_.along, box);
    Value* span = frame_.minus(common.last, common.first);
    Value* are_alike =
        frame_.both(frame_.CreateICmpEQ(some.first, common.first), frame_.CreateICmpEQ(some.last, common.last));
    const auto as_a_vector = [&](const Ranges& row) { alone_.emit_one_vector(at(row, common.first), span); };
    const auto as_a_line = [&](const Ranges& row) {
      const Range own = nesting_.polytope().some(frame_, jam_.along, row);
      frame_.when(is_any(own), [&] { run(alone_, row, own); });
    };
    frame_.when(is_any(some), [&] {
      frame_.when(
          frame_.both(are_alike, frame_.CreateICmpULT(span, frame_.integer(jam_.line.lanes))),
          [&] { for_each_row(box, as_a_vector); }, [&] { for_each_row(box, as_a_line); });
    });
  }

  void side_by_side(const Ranges& box) {
    const Range& rows = box[jam_.across];
    const Range common = nesting_.polytope().all(frame_, jam_.along, box);
    Value* is_joint = frame_.getFalse();
    if (together_.is_possible()) {
      is_joint =
          frame_.both(covers(frame_, rows, rows.first, jam_.rows), frame_.CreateICmpSLT(common.first, common.last));
      is_joint = frame_.both(is_joint, together_.admits_rows(at(box, common.first)));
      frame_.when(is_joint, [&] { run(together_, box, common); });
    }
    // What each row has before the common part and after it, or else all of the row.
    for_each_row(box, [&](const Ranges& row) {
      const Range own = nesting_.polytope().some(frame_, jam_.along, row);
      frame_.loop(frame_.integer(0), frame_.CreateZExt(is_joint, frame_.getInt64Ty()), 1, [&](Value* side) {
        Value* is_before = frame_.CreateIsNull(side);
        const Range rest{frame_.pick(is_before, own.first, frame_.plus(common.last, 1)),
                         frame_.pick(frame_.both(is_before, is_joint), frame_.plus(common.first, -1), own.last)};
        frame_.when(is_any(rest), [&] { run(alone_, row, rest); });
      });
    });
  }

  Frame& frame_;
  const Jam& jam_;
  int statement_;
  const isl::set& instances_;
  Nesting nesting_;
  VectorLoop together_;
  VectorLoop alone_;
};

}  // namespace

void emit_jam(Frame& frame, const Jam& jam, int statement, const isl::set& instances) {
  JamEmitter(frame, jam, statement, instances).emit();
}

}  // namespace loopcast::tiling

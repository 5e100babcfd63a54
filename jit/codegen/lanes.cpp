// Code for the leaves that put an outer loop in the lanes of vectors: outer-loop vectorisation and wavefronts.

#include <algorithm>

#include "jit/codegen/convex_set.hpp"
#include "jit/codegen/orders.hpp"
#include "jit/codegen/transposes.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;
using Stream = Wavefront::Stream;

class OuterVectorsEmitter {
 public:
  OuterVectorsEmitter(Frame& frame, const OuterVectors& outer_vectors, int statement, const isl::set& instances)
      : frame_(frame),
        outer_vectors_(outer_vectors),
        accesses_(frame.kernel.program.statements[statement].accesses),
        references_(frame.kernel.references.at(statement)),
        nesting_(frame, statement, instances, own_counters(outer_vectors), {outer_vectors.across}),
        is_ragged_(std::ranges::any_of(outer_vectors.along, [&](int counter) {
          return nesting_.polytope().bounding(counter).mentions(outer_vectors.across);
        })) {}

  void emit() {
    nesting_.for_each_outer([&](const Ranges& box) {
      const Range all = nesting_.polytope().without(outer_vectors_.along).some(frame_, outer_vectors_.across, box);
      const auto from = [&](Value* start, int length) {
        return with(box, outer_vectors_.across, {start, frame_.least(all.last, frame_.plus(start, length - 1))});
      };
      Value* rest = all.first;
      if (outer_vectors_.copies > 1) {
        const int length = outer_vectors_.copies * outer_vectors_.lanes;
        rest = frame_.loop(rest, frame_.plus(all.last, 1 - length), length,
                           [&](Value* start) { emit_vectors(from(start, length), outer_vectors_.copies); });
      }
      frame_.loop(rest, all.last, outer_vectors_.lanes,
                  [&](Value* start) { emit_vectors(from(start, outer_vectors_.lanes), 1); });
    });
  }

 private:
  using Cells = std::map<int, llvm::AllocaInst*>;

  static std::vector<int> own_counters(const OuterVectors& outer_vectors) {
    std::vector<int> counters = outer_vectors.along;
    counters.push_back(outer_vectors.across);
    return counters;
  }

  Cells hold(Instances& holder, std::size_t counters) {
    Cells cells;
    for (int access = 0; access < std::ssize(references_); ++access) {
      const Reference& reference = references_[access];
      const auto stays = [&](int counter) { return stride_of(reference, along(counter, counters)) == 0; };
      if (!reference.is_certain || !std::ranges::all_of(outer_vectors_.along, stays)) continue;
      const auto same = std::ranges::find_if(
          cells, [&](const auto& cell) { return is_same_element(references_[cell.first], reference); });
      if (same != cells.end()) {
        cells[access] = same->second;
        continue;
      }
      cells[access] = frame_.variable(frame_.type_of(reference.type, outer_vectors_.lanes));
      frame_.CreateStore(frame_.spread(holder.load(access), outer_vectors_.lanes), cells[access]);
    }
    return cells;
  }

  /// Runs the inner loops. The last has three parts: before the values that all lanes have, those, and after them.
  void for_each_ragged(const Ranges& box, const std::function<void(const Ranges&, bool has_all_lanes)>& body) {
    const std::span<const int> counters = outer_vectors_.along;
    const int last = counters.back();
    nesting_.for_each(counters.first(counters.size() - 1), box, [&](const Ranges& line) {
      const Range some = nesting_.polytope().some(frame_, last, line);
      const Range common = overlap(frame_, nesting_.polytope().all(frame_, last, line), some);
      const auto at = [&](bool has_all_lanes) {
        return [&, has_all_lanes](Value* value) { body(with(line, last, value), has_all_lanes); };
      };
      around_common(frame_, some, common, at(false), [&] { frame_.hot_loop(common.first, common.last, 1, at(true)); });
    });
  }

  /// Several vectors are whole, and a single one is masked.
  void emit_vectors(const Ranges& box, int copies) {
    const Range& range = box[outer_vectors_.across];
    Value* mask = copies > 1 ? nullptr : lanes_within(frame_, range, range.first, outer_vectors_.lanes);
    const auto vector_at = [&](const Ranges& at, int copy) {
      Instances lanes =
          nesting_.lanes_from(with(at, outer_vectors_.across, frame_.plus(range.first, copy * outer_vectors_.lanes)),
                              outer_vectors_.across, outer_vectors_.lanes);
      lanes.mask = mask;
      return lanes;
    };
    std::vector<Cells> cells;
    for (int copy = 0; copy < copies; ++copy) {
      Instances holder = vector_at(box, copy);
      cells.push_back(hold(holder, box.size()));
    }
    const auto run = [&](const Ranges& here, bool has_all_lanes) {
      for (int copy = 0; copy < copies; ++copy) {
        Instances lanes = vector_at(here, copy);
        lanes.cells = cells[copy];
        if (has_all_lanes) {
          lanes.run();
          continue;
        }
        Value* start = frame_.plus(range.first, copy * outer_vectors_.lanes);
        const Range active =
            overlap(frame_, overlap(frame_, nesting_.polytope().some(frame_, outer_vectors_.across, here), range),
                    {start, frame_.plus(start, outer_vectors_.lanes - 1)});
        lanes.mask = lanes_within(frame_, active, start, outer_vectors_.lanes);
        frame_.when(frame_.CreateICmpSLE(active.first, active.last), [&] { lanes.run(); });
      }
    };
    if (is_ragged_) {
      for_each_ragged(box, run);
    } else {
      nesting_.for_each(outer_vectors_.along, box, [&](const Ranges& here) { run(here, true); });
    }
    for (int copy = 0; copy < copies; ++copy) {
      for (const auto& [access, cell] : cells[copy]) {
        if (accesses_[access].is_write) vector_at(box, copy).store(access, frame_.read(cell));
      }
    }
  }

  Frame& frame_;
  const OuterVectors& outer_vectors_;
  const std::vector<Access>& accesses_;
  const std::vector<Reference>& references_;
  Nesting nesting_;
  bool is_ragged_;  ///< the inner loops' bounds differ between lanes
};

class WavefrontEmitter {
 public:
  WavefrontEmitter(Frame& frame, const Wavefront& shape, const std::vector<int>& statements, const isl::set& instances)
      : frame_(frame),
        shape_(shape),
        statements_(statements),
        nesting_(frame, statements[0], instances, {shape.across, shape.along}, {}) {
    Direction step = along(shape.across, instances.tuple_dim());
    step[shape.along] = -shape.lag;
    lane_step_ = nesting_.counter_step(step);
    for (const Stream& stream : shape.streams) {
      llvm::Type* vector = frame.type_of(reference(stream).type, lanes);
      State& state = states_.emplace_back(State{stream, frame.variable(vector)});
      if (stream.kind == Stream::Kind::transposed && (stream.is_written || stream.source < 0))
        state.block = frame.variable(llvm::ArrayType::get(vector, shape.block + 1));
      for (int age = 0; age < stream.age; ++age) state.on_the_way.push_back(frame.variable(vector));
    }
  }

  void emit() {
    nesting_.for_each_outer([&](const Ranges& box) {
      const Range all = nesting_.polytope().without({shape_.along}).some(frame_, shape_.across, box);
      frame_.loop(all.first, all.last, lanes, [&](Value* top) {
        rows_ = with(box, shape_.across, {top, frame_.least(all.last, frame_.plus(top, lanes - 1))});
        emit_rows();
      });
    });
  }

 private:
  static constexpr int lanes = Wavefront::lanes;

  struct State {
    [[nodiscard]] bool reads_block() const { return block != nullptr && stream.is_read && stream.source < 0; }

    const Stream& stream;
    llvm::AllocaInst* cell = nullptr;   ///< its value in the current step
    llvm::AllocaInst* block = nullptr;  ///< a vector for each step of a block, and one for idle lanes to write
    std::vector<llvm::AllocaInst*> on_the_way{};  ///< the source's last values, the oldest first
  };

  [[nodiscard]] const Reference& reference(const Stream& stream) const {
    return frame_.kernel.references.at(stream.accesses[0].statement)[stream.accesses[0].access];
  }

  /// The counters of a lane in a step.
  Emitter::Values counters(Value* lane, Value* step) {
    const Ranges row = with(rows_, shape_.across, frame_.plus(rows_[shape_.across].first, lane));
    return nesting_.counters(with(row, shape_.along, frame_.minus(step, frame_.times(lane, shape_.lag))));
  }

  Instances lanes_at(int statement, Value* step, Value* mask) {
    Instances instances(frame_, statement, counters(frame_.integer(0), step), lane_step_, lanes);
    instances.mask = mask;
    return instances;
  }

  Value* fetch(const Stream& stream, Value* step) {
    return frame_.spread(lanes_at(stream.accesses[0].statement, step, mask_).load(stream.accesses[0].access), lanes);
  }

  /// The steps in which a lane has an instance.
  Range steps_of(Value* lane) {
    const Range own = nesting_.polytope().some(
        frame_, shape_.along, with(rows_, shape_.across, frame_.plus(rows_[shape_.across].first, lane)));
    Value* lag = frame_.times(lane, shape_.lag);
    return {frame_.plus(own.first, lag), frame_.plus(own.last, lag)};
  }

  /// The steps before the whole blocks, those, and the steps after. The ragged ends run row by row.
  void emit_rows() {
    const Range& rows = rows_[shape_.across];
    last_lane_ = frame_.minus(rows.last, rows.first);
    mask_ = lanes_within(frame_, rows, rows.first, lanes);
    const Range first_lanes = steps_of(frame_.integer(0));
    const Range full = overlap(frame_, first_lanes, steps_of(last_lane_));
    Value* blocks = frame_.greatest(
        frame_.floor_divide(frame_.plus(frame_.minus(full.last, full.first), 1), shape_.block), frame_.integer(0));
    // Starting needs as many steps as a value may be on its way.
    constexpr int least_steps = 8;
    Value* length = frame_.times(blocks, shape_.block);
    length = frame_.pick(frame_.CreateICmpSGE(length, frame_.integer(least_steps)), length, frame_.integer(0));
    Value* end = frame_.plus(full.first, length);
    frame_.loop(frame_.integer(0), frame_.integer(1), 1, [&](Value* round) {
      Value* is_first = frame_.CreateIsNull(round);
      frame_.loop(frame_.integer(0), last_lane_, 1, [&](Value* lane) {
        const Range own = steps_of(lane);
        Value* first = frame_.pick(is_first, own.first, frame_.greatest(own.first, end));
        frame_.loop(first, frame_.pick(is_first, frame_.least(own.last, frame_.plus(full.first, -1)), own.last), 1,
                    [&](Value* step) {
                      for (const int statement : statements_) Instances(frame_, statement, counters(lane, step)).run();
                    });
      });
      frame_.when(frame_.CreateAnd(is_first, frame_.CreateIsNotNull(length)),
                  [&] { emit_blocks({full.first, frame_.plus(end, -1)}); });
    });
  }

  /// Lane l gets lane l + distance of the vector, and `outside` if there is none.
  Value* shifted(Value* vector, int distance, Value* outside) {
    std::vector<int> order(lanes);
    for (int lane = 0; lane < lanes; ++lane) order[lane] = lane + distance < 0 ? lanes : lane + distance;
    return frame_.CreateShuffleVector(vector, frame_.spread(outside, lanes), order);
  }

  void emit_blocks(const Range& steps) {
    for (const State& state : states_) {
      if (state.stream.kind == Stream::Kind::held) frame_.CreateStore(fetch(state.stream, steps.first), state.cell);
      for (int age = 0; age < state.stream.age; ++age) {
        Value* values = fetch(state.stream, frame_.plus(steps.first, age));
        frame_.CreateStore(shifted(values, state.stream.lanes_back, values), state.on_the_way[age]);
      }
    }
    frame_.loop(steps.first, steps.last, shape_.block, [&](Value* first) {
      for (const State& state : states_) {
        if (state.reads_block()) move_block(state, first, false);
      }
      frame_.hot_loop(frame_.integer(0), frame_.integer(shape_.block - 1), 1,
                      [&](Value* number) { emit_step(frame_.plus(first, number), number); });
      for (const State& state : states_) {
        if (state.block && state.stream.is_written) move_block(state, first, true);
      }
    });
    for (const auto& [stream, cell, block, on_the_way] : states_) {
      if (stream.kind != Stream::Kind::held || !stream.is_written) continue;
      lanes_at(stream.accesses[0].statement, steps.first, mask_).store(stream.accesses[0].access, frame_.read(cell));
    }
  }

  Value* place_in_block(const State& state, Value* step_number, Value* lane) {
    return frame_.element(reference(state.stream).type, state.block,
                          frame_.plus(frame_.times(step_number, lanes), lane));
  }

  /// Between the rows of an array and a stream's block. Idle lanes read the first row again, and write to no array.
  void move_block(const State& state, Value* first, bool is_out) {
    const Reference& array = reference(state.stream);
    const int count = shape_.square;
    const auto size = static_cast<std::int64_t>(size_of(array.type));
    const bool is_backward = stride_of(array, nesting_.counter_step(along(shape_.along, lane_step_.size()))) < 0;
    Value* lowest = frame_.plus(first, is_backward ? shape_.block - 1 : 0);
    Value* corner = frame_.address_of(array, counters(frame_.integer(0), lowest));
    Value* row_bytes =
        frame_.CreatePtrDiff(frame_.getInt8Ty(), frame_.address_of(array, counters(frame_.integer(1), lowest)), corner);
    Value* spare = place_in_block(state, frame_.integer(shape_.block), frame_.integer(0));
    frame_.loop(frame_.integer(0), last_lane_, count, [&](Value* first_lane) {
      Emitter::Values rows;
      for (int number = 0; number < count; ++number) {
        Value* lane = frame_.plus(first_lane, number);
        Value* row = frame_.CreateGEP(frame_.getInt8Ty(), corner, frame_.CreateMul(lane, row_bytes));
        rows.push_back(frame_.pick(frame_.CreateICmpSLE(lane, last_lane_), row, is_out ? spare : corner));
        // The processor cannot follow so many rows by itself.
        constexpr std::int64_t bytes_ahead = 256;
        for (std::int64_t at = 0; at < shape_.block * size && (!is_out || !state.stream.is_read); at += cache_line) {
          frame_.prefetch(frame_.CreateConstGEP1_64(frame_.getInt8Ty(), rows.back(),
                                                    at + (is_backward ? -bytes_ahead : bytes_ahead)),
                          state.stream.is_written);
        }
      }
      for (int start = 0; start < shape_.block; start += count) {
        const auto place = [&](int number, bool is_in_array) {
          const int step = is_backward ? shape_.block - 1 - start - number : start + number;
          return is_in_array ? frame_.element(array.type, rows[number], frame_.integer(start))
                             : place_in_block(state, frame_.integer(step), first_lane);
        };
        Emitter::Values vectors;
        for (int number = 0; number < count; ++number)
          vectors.push_back(frame_.load(array.type, count, place(number, !is_out)));
        vectors = transposed(frame_, vectors, array.type);
        for (int number = 0; number < count; ++number) frame_.store(array.type, vectors[number], place(number, is_out));
      }
    });
  }

  /// The lane at the edge has no neighbour to take its value from. That row is finished or not begun, and in memory.
  Value* forwarded(const State& state, Value* step) {
    const Stream& stream = state.stream;
    Value* values = frame_.read(stream.age > 0 ? state.on_the_way.front() : states_[stream.source].cell);
    if (stream.lanes_back == 0) return values;
    Value* edge = stream.lanes_back > 0 ? frame_.integer(0) : last_lane_;
    Value* own = frame_.load(reference(stream).type, 1, frame_.address_of(reference(stream), counters(edge, step)));
    values = shifted(values, -stream.lanes_back, own);
    if (stream.lanes_back > 0) return values;
    return frame_.pick(lanes_within(frame_, {edge, edge}, frame_.integer(0), lanes), own, values);
  }

  void emit_step(Value* step, Value* number) {
    for (const State& state : states_) {
      const Stream& stream = state.stream;
      if (stream.kind == Stream::Kind::shared) {
        frame_.CreateStore(fetch(stream, step), state.cell);
      } else if (state.reads_block()) {
        frame_.CreateStore(frame_.load(reference(stream).type, lanes, place_in_block(state, number, frame_.integer(0))),
                           state.cell);
      }
    }
    for (const State& state : states_) {
      if (state.stream.source >= 0) frame_.CreateStore(forwarded(state, step), state.cell);
    }
    for (const int statement : statements_) {
      Instances instances = lanes_at(statement, step, nullptr);
      for (const State& state : states_) {
        for (const AccessId id : state.stream.accesses) {
          if (id.statement == statement) instances.cells[id.access] = state.cell;
        }
      }
      instances.run();
    }
    for (const State& state : states_) {
      const Stream& stream = state.stream;
      if (state.block && stream.is_written) {
        frame_.store(reference(stream).type, frame_.read(state.cell), place_in_block(state, number, frame_.integer(0)));
      }
      for (int age = 0; age < stream.age; ++age) {
        llvm::AllocaInst* younger = age + 1 < stream.age ? state.on_the_way[age + 1] : states_[stream.source].cell;
        frame_.CreateStore(frame_.read(younger), state.on_the_way[age]);
      }
    }
  }

  Frame& frame_;
  const Wavefront& shape_;
  const std::vector<int>& statements_;
  Nesting nesting_;
  Direction lane_step_;
  std::vector<State> states_;
  Ranges rows_;  ///< the outer counters, and the rows of the lanes
  Value* last_lane_ = nullptr;
  Value* mask_ = nullptr;
};

}  // namespace

void emit_outer_vectors(Frame& frame, const OuterVectors& outer_vectors, int statement, const isl::set& instances) {
  OuterVectorsEmitter(frame, outer_vectors, statement, instances).emit();
}

void emit_wavefront(Frame& frame, const Wavefront& wavefront, const std::vector<int>& statements,
                    const isl::set& instances) {
  WavefrontEmitter(frame, wavefront, statements, instances).emit();
}

}  // namespace loopcast::tiling

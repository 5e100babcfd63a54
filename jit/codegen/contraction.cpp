// A contraction as packed panels and a tile of registers, in the manner of Goto and van de Geijn:
//
//     for each block of j, and each block of k:    pack b(k, j), to stay in the second cache
//       for each few rows i:                       pack a(i, k), to stay in the first
//         for each few vectors of j:               load the cells, run k over them in registers, store them
//
// The domain is any polytope. Panels hold only values that some instance needs. A tile that the domain cuts in (i, j)
// goes through a buffer, and the values of k that only some of its cells have run apart, under masks.

#include <algorithm>

#include "jit/codegen/convex_set.hpp"
#include "jit/codegen/orders.hpp"
#include "jit/codegen/transposes.hpp"
#include "jit/orc/heartbeat.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

class ContractionEmitter {
 public:
  ContractionEmitter(Frame& frame, const Contraction& shape, int statement, const isl::set& instances)
      : frame_(frame),
        shape_(shape),
        references_(frame.kernel.references.at(statement)),
        cell_(references_[shape.cell_accesses[0]]),
        counters_(instances.tuple_dim()),
        tile_width_(shape.tile_vectors * shape.lanes),
        nesting_(frame, statement, instances, {shape.i, shape.j, shape.k}, {shape.i, shape.j}),
        cells_(nesting_.polytope().without({shape.k})),
        row_values_(nesting_.polytope().without({shape.j})),
        column_values_(nesting_.polytope().without({shape.i})),
        depths_(nesting_.polytope().bounding(shape.k)) {
    std::int64_t used = 0;
    const auto reserve = [&](Type type, std::int64_t elements) {
      Value* start = frame.CreateConstGEP1_64(frame.getInt8Ty(), frame.scratch(), used);
      used += static_cast<std::int64_t>(llvm::alignTo(elements * size_of(type), cache_line));
      return start;
    };
    buffer_ = reserve(cell_.type, shape.tile_rows * tile_width_);
    for (const Contraction::Operand& operand : shape.row_operands) {
      // It is packed along the loop in which its arrays are contiguous. Padding keeps rows apart in the cache.
      Panel& panel = row_panels_.emplace_back(Panel{&operand, prefers(*operand[0], shape.k, shape.i)});
      const auto padded_rows = static_cast<std::int64_t>(llvm::PowerOf2Ceil(shape.tile_rows));
      const std::int64_t padded_depth = shape.panel_depth + shape.lanes;
      panel.own_stride = panel.is_along_k ? padded_depth : 1;
      panel.k_stride = panel.is_along_k ? 1 : padded_rows;
      panel.start = reserve(panel.type(), padded_rows * padded_depth);
    }
    for (const Contraction::Operand& operand : shape.column_operands) {
      Panel& panel =
          column_panels_.emplace_back(Panel{&operand, prefers(*operand[0], shape.k, shape.j), 1, tile_width_});
      panel.start = reserve(panel.type(), shape.panel_width * (shape.panel_depth + 1));
    }
    frame.kernel.scratch_bytes = std::max<std::size_t>(frame.kernel.scratch_bytes, used);
  }

  void emit() {
    nesting_.for_each_outer([&](const Ranges& outer) {
      const Range all_columns = column_values_.without({shape_.k}).some(frame_, shape_.j, outer);
      in_even_blocks(all_columns, shape_.panel_width, tile_width_, [&](const Range& columns) {
        const Ranges wide = with(outer, shape_.j, columns);
        in_even_blocks(column_values_.some(frame_, shape_.k, wide), shape_.panel_depth, 1,
                       [&](const Range& depths) { emit_block(with(wide, shape_.k, depths)); });
      });
    });
  }

 private:
  using RowValues = std::map<const Expr*, Value*>;

  /// A distance from the block's first k. Its constant part stays apart, to end up in the offsets of instructions.
  struct Depth {
    Value* base = nullptr;
    int more = 0;
  };

  /// The packed values of an operand. Offsets count from the block's first k, and from the tile's first i or j.
  struct Panel {
    const Contraction::Operand* operand = nullptr;
    bool is_along_k = false;  ///< in the arrays that it comes from
    std::int64_t own_stride = 0;
    std::int64_t k_stride = 0;
    Value* start = nullptr;
    [[nodiscard]] Type type() const { return operand->front()->type; }
  };

  /// Whether the expression's loads are contiguous more often along `first` than along `second`.
  [[nodiscard]] bool prefers(const Expr& expression, int first, int second) const {
    return contiguous_loads(expression, first).size() > contiguous_loads(expression, second).size();
  }

  [[nodiscard]] std::vector<int> contiguous_loads(const Expr& expression, int counter) const {
    std::vector<int> accesses;
    for_each_node(expression, [&](const Expr& node) {
      if (node.op == Expr::Op::load &&
          std::abs(stride_of(references_[node.id], along(counter, counters_)).value_or(0)) == 1) {
        accesses.push_back(node.id);
      }
    });
    return accesses;
  }

  /// Cuts a range into as few blocks as `most` allows, of equal lengths that are multiples of `grain`.
  void in_even_blocks(const Range& range, std::int64_t most, std::int64_t grain,
                      const std::function<void(const Range&)>& body) {
    frame_.when(frame_.CreateICmpSLE(range.first, range.last), [&] {
      Value* span = frame_.minus(range.last, range.first);
      Value* blocks = frame_.plus(frame_.floor_divide(span, most), 1);
      Value* length = frame_.times(frame_.plus(frame_.CreateUDiv(span, frame_.times(blocks, grain)), 1), grain);
      frame_.loop(range.first, range.last, length, [&](Value* start) {
        body({start, frame_.least(range.last, frame_.plus(start, frame_.plus(length, -1)))});
      });
    });
  }

  Depth depth_of(Value* k) { return {frame_.minus(k, block_[shape_.k].first)}; }

  Value* address_in(const Panel& panel, Value* start, Value* own, Value* k) {
    return address_in(panel, start, own, depth_of(k));
  }

  Value* address_in(const Panel& panel, Value* start, Value* own, const Depth& depth) {
    Value* at_k = frame_.element(panel.type(), start, frame_.times(depth.base, panel.k_stride));
    return frame_.element(panel.type(), at_k,
                          frame_.plus(frame_.times(own, panel.own_stride), depth.more * panel.k_stride));
  }

  /// The part of a column panel for the tile that starts at column j.
  Value* columns_from(const Panel& panel, Value* j) {
    return frame_.element(panel.type(), panel.start,
                          frame_.times(frame_.minus(j, block_[shape_.j].first), shape_.panel_depth + 1));
  }

  /// Runs `body` on the lanes from the box's corner along a counter, under a mask only if some are not `wanted`.
  void on_lanes(const Ranges& box, int counter, int lanes, const Range& wanted,
                const std::function<void(Instances&)>& body) {
    Value* start = box[counter].first;
    const auto run = [&](Value* mask) {
      Instances instances = nesting_.lanes_from(box, counter, lanes);
      instances.mask = mask;
      instances.may_be_idle = true;
      body(instances);
    };
    frame_.when(
        covers(frame_, wanted, start, lanes), [&] { run(nullptr); },
        [&] { run(lanes_within(frame_, wanted, start, lanes)); });
  }

  void pack(const Panel& panel, const Ranges& box, int counter, int lanes, const Range& wanted, Value* address) {
    on_lanes(box, counter, lanes, wanted, [&](Instances& instances) {
      frame_.store(panel.type(), frame_.spread(instances.value_of(*panel.operand->front()), lanes), address);
    });
  }

  /// Packs a vector of columns by transposes, for the values of k that all its lanes have, and gives those.
  Range pack_squares(const Panel& panel, Value* tile, Value* offset) {
    const int lanes = shape_.lanes;
    const Range& depths = block_[shape_.k];
    if (lanes > widest_square) return {depths.first, frame_.plus(depths.first, -1)};
    Value* left = frame_.plus(tile, offset);
    const Ranges box = with(block_, shape_.j, {left, frame_.plus(left, lanes - 1)});
    const Range common = overlap(frame_, column_values_.all(frame_, shape_.k, box), depths);
    Value* is_any = frame_.both(covers(frame_, block_[shape_.j], left, lanes), covers(frame_, common, common.first, 1));
    Value* first = frame_.pick(is_any, common.first, depths.first);
    Value* last = frame_.plus(frame_.pick(is_any, common.last, depths.first), 1 - lanes);
    const Expr& operand = *panel.operand->front();
    Value* end = frame_.loop(first, last, lanes, [&](Value* k) {
      std::vector<Instances> square;
      for (int row = 0; row < lanes; ++row)
        square.push_back(nesting_.lanes_from(with(box, shape_.k, frame_.plus(k, row)), shape_.j, lanes));
      load_square(square, operand, nesting_.counter_step(along(shape_.k, counters_)));
      for (int row = 0; row < lanes; ++row) {
        frame_.store(panel.type(), frame_.spread(square[row].value_of(operand), lanes),
                     address_in(panel, columns_from(panel, tile), offset, frame_.plus(k, row)));
        prefetch_operand(panel, shape_.j, with(with(box, shape_.k, k), shape_.j, frame_.plus(left, lanes + row)));
      }
    });
    return {first, frame_.plus(end, -1)};
  }

  void pack_columns(const Panel& panel) {
    const Range& columns = block_[shape_.j];
    const Range& depths = block_[shape_.k];
    const auto pack_vector = [&](Value* tile, Value* offset, Value* k) {
      const Ranges box = with(with(block_, shape_.k, k), shape_.j, frame_.plus(tile, offset));
      const Range wanted = overlap(frame_, column_values_.some(frame_, shape_.j, box), columns);
      pack(panel, box, shape_.j, shape_.lanes, wanted, address_in(panel, columns_from(panel, tile), offset, k));
      // The stretches are too short for the processor to see what comes next.
      constexpr int rows_ahead = 4;
      Value* next_column =
          frame_.plus(frame_.plus(box[shape_.j].first, shape_.lanes), frame_.CreateAnd(k, shape_.lanes - 1));
      prefetch_operand(
          panel, shape_.j,
          panel.is_along_k ? with(box, shape_.j, next_column) : with(box, shape_.k, frame_.plus(k, rows_ahead)));
    };
    const auto for_each_vector = [&](const std::function<void(Value*, Value*)>& body) {
      frame_.loop(columns.first, columns.last, tile_width_, [&](Value* tile) {
        frame_.loop(frame_.integer(0), frame_.integer(tile_width_ - 1), shape_.lanes,
                    [&](Value* offset) { body(tile, offset); });
      });
    };
    if (panel.is_along_k) {
      for_each_vector([&](Value* tile, Value* offset) {
        // Before the squares, and after them.
        const Range whole = pack_squares(panel, tile, offset);
        frame_.loop(frame_.integer(0), frame_.integer(1), 1, [&](Value* side) {
          Value* is_before = frame_.CreateIsNull(side);
          frame_.loop(frame_.pick(is_before, depths.first, frame_.plus(whole.last, 1)),
                      frame_.pick(is_before, frame_.plus(whole.first, -1), depths.last), 1,
                      [&](Value* k) { pack_vector(tile, offset, k); });
        });
      });
    } else {
      frame_.loop(depths.first, depths.last, 1, [&](Value* k) {
        for_each_vector([&](Value* tile, Value* offset) { pack_vector(tile, offset, k); });
      });
    }
  }

  void pack_rows(const Panel& panel, const Ranges& rows) {
    const Range& depths = block_[shape_.k];
    if (!panel.is_along_k) {
      frame_.loop(depths.first, depths.last, 1, [&](Value* k) {
        const Ranges box = with(rows, shape_.k, k);
        pack(panel, box, shape_.i, static_cast<int>(panel.k_stride), row_values_.some(frame_, shape_.i, box),
             address_in(panel, panel.start, frame_.integer(0), k));
      });
      return;
    }
    for_each_row(rows, [&](const Ranges& row, Value* number) {
      const Range wanted = row_values_.some(frame_, shape_.k, row);
      frame_.loop(depths.first, depths.last, shape_.lanes, [&](Value* k) {
        pack(panel, with(row, shape_.k, k), shape_.k, shape_.lanes, wanted, address_in(panel, panel.start, number, k));
      });
    });
  }

  /// The body gets the box of one row, and its number in the tile.
  void for_each_row(const Ranges& tile, const std::function<void(const Ranges&, Value*)>& body) {
    const Range& rows = tile[shape_.i];
    frame_.loop(rows.first, rows.last, 1,
                [&](Value* i) { body(with(tile, shape_.i, i), frame_.minus(i, rows.first)); });
  }

  /// The body gets the lanes of one vector of the tile that are in `polytope`, their row's number and their column's.
  void for_each_vector(const Ranges& tile, const ConvexSet& polytope,
                       const std::function<void(Instances&, Value*, Value*)>& body) {
    const Range& columns = tile[shape_.j];
    for_each_row(tile, [&](const Ranges& row, Value* number) {
      const Range wanted = overlap(frame_, polytope.some(frame_, shape_.j, row), columns);
      frame_.loop(columns.first, wanted.last, shape_.lanes, [&](Value* j) {
        Instances instances = nesting_.lanes_from(with(row, shape_.j, j), shape_.j, shape_.lanes);
        instances.mask = lanes_within(frame_, wanted, j, shape_.lanes);
        instances.may_be_idle = true;
        body(instances, number, frame_.minus(j, columns.first));
      });
    });
  }

  void emit_block(const Ranges& block) {
    block_ = block;
    const Range all_rows =
        overlap(frame_, nesting_.polytope().some(frame_, shape_.i, block), cells_.some(frame_, shape_.i, block));
    frame_.when(frame_.CreateICmpSLE(all_rows.first, all_rows.last), [&] {
      for (const Panel& panel : column_panels_) pack_columns(panel);
      frame_.loop(all_rows.first, all_rows.last, shape_.tile_rows, [&](Value* top) {
        const Ranges rows =
            with(block, shape_.i, {top, frame_.least(all_rows.last, frame_.plus(top, shape_.tile_rows - 1))});
        for (const Panel& panel : row_panels_) pack_rows(panel, rows);
        emit_row_of_tiles(rows);
        emit_heartbeat();
      });
    });
  }

  /// After a row of tiles that has taken some microseconds.
  void emit_heartbeat() {
    constexpr std::int64_t least_panel = 1 << 14;
    const auto length = [&](int counter) { return frame_.minus(block_[counter].last, block_[counter].first); };
    Value* panel = frame_.CreateMul(length(shape_.j), length(shape_.k));
    frame_.when(frame_.CreateICmpSGE(panel, frame_.integer(least_panel)), [&] {
      llvm::CallInst* call =
          frame_.CreateCall(frame_.kernel.session.module().getOrInsertFunction(Heartbeat::symbol, frame_.getVoidTy()));
      call->setOnlyAccessesInaccessibleMemory();
      call->setDoesNotThrow();
    });
  }

  /// Neighbouring tiles that the domain does not cut go together, so that they share the search for their bounds.
  void emit_row_of_tiles(const Ranges& rows) {
    const Range& columns = block_[shape_.j];
    const auto in_whole_tiles = [&](Value* count) {
      return frame_.times(frame_.floor_divide(count, tile_width_), tile_width_);
    };
    needed_ = overlap(frame_, nesting_.polytope().some(frame_, shape_.j, rows), columns);
    needed_.first = frame_.plus(columns.first, in_whole_tiles(frame_.minus(needed_.first, columns.first)));
    const Range uncut = overlap(frame_, nesting_.polytope().all(frame_, shape_.j, rows), needed_);
    Value* may_join = frame_.both(frame_.getInt1(has_dense_cells()),
                                  covers(frame_, rows[shape_.i], rows[shape_.i].first, shape_.tile_rows));
    llvm::AllocaInst* next = frame_.variable(frame_.getInt64Ty());
    frame_.CreateStore(needed_.first, next);
    frame_.repeat([&] { return frame_.CreateICmpSLE(frame_.read(next), needed_.last); },
                  [&] {
                    Value* left = frame_.read(next);
                    Value* width = frame_.pick(frame_.both(may_join, covers(frame_, uncut, left, tile_width_)),
                                               in_whole_tiles(frame_.plus(frame_.minus(uncut.last, left), 1)),
                                               frame_.integer(tile_width_));
                    Value* end = frame_.plus(left, width);
                    frame_.CreateStore(end, next);
                    emit_tiles(with(rows, shape_.j, {left, frame_.least(needed_.last, frame_.plus(end, -1))}));
                  });
  }

  [[nodiscard]] bool has_dense_cells() const { return stride_of(cell_, along(shape_.j, counters_)) == 1; }

  Value* cell_address(Value* i, Value* j) {
    return frame_.address_of(cell_, nesting_.counters(with(with(block_, shape_.i, i), shape_.j, j)));
  }

  /// The cells of the tile that runs next.
  struct NextCells {
    Value* corner = nullptr;
    Value* row_bytes = nullptr;
    std::int64_t bytes = 0;  ///< of a row
  };

  std::optional<NextCells> cells_after(const Ranges& tile) {
    const std::int64_t stride = stride_of(cell_, along(shape_.j, counters_)).value_or(0);
    if (stride != 1 && stride != 2) return std::nullopt;  // 2 is that of the parts of complex numbers
    Value* right = frame_.plus(tile[shape_.j].first, tile_width_);
    Value* is_last = frame_.CreateICmpSGT(right, needed_.last);
    Value* top = frame_.pick(is_last, frame_.plus(tile[shape_.i].first, shape_.tile_rows), tile[shape_.i].first);
    Value* left = frame_.pick(is_last, needed_.first, right);
    Value* corner = cell_address(top, left);
    return NextCells{corner, frame_.CreatePtrDiff(frame_.getInt8Ty(), cell_address(frame_.plus(top, 1), left), corner),
                     stride * static_cast<std::int64_t>(tile_width_ * size_of(cell_.type))};
  }

  void prefetch_row(const NextCells& cells, Value* row) {
    Value* start = frame_.CreateGEP(frame_.getInt8Ty(), cells.corner, frame_.CreateMul(row, cells.row_bytes));
    for (std::int64_t offset = 0; offset < cells.bytes + cache_line - 1; offset += cache_line)
      frame_.prefetch(frame_.CreateConstGEP1_64(frame_.getInt8Ty(), start, std::min(offset, cells.bytes - 1)), true);
  }

  void prefetch_operand(const Panel& panel, int own_counter, const Ranges& at) {
    const Expr& operand = *panel.operand->front();
    for (const int access : contiguous_loads(operand, panel.is_along_k ? shape_.k : own_counter)) {
      frame_.prefetch(frame_.address_of(references_[access], nesting_.counters(at)), false);
    }
  }

  /// The tiles of a row share the task of asking for what the next row will pack.
  void prefetch_next_rows(const Ranges& step, bool is_along_k) {
    Value* number = frame_.floor_divide(frame_.minus(step[shape_.j].first, block_[shape_.j].first), tile_width_);
    for (int share = 0; share < shape_.prefetched_rows; ++share) {
      Value* row = frame_.CreateURem(frame_.plus(frame_.times(number, shape_.prefetched_rows), share),
                                     frame_.integer(shape_.tile_rows));
      Value* i = frame_.plus(frame_.plus(step[shape_.i].first, shape_.tile_rows), row);
      for (const Panel& panel : row_panels_) {
        if (panel.is_along_k == is_along_k) prefetch_operand(panel, shape_.i, with(step, shape_.i, i));
      }
    }
  }

  /// One tile, or several whole ones side by side.
  void emit_tiles(const Ranges& tile) {
    const Range& depths = block_[shape_.k];
    const Range common = overlap(frame_, depths_.all(frame_, shape_.k, tile), depths);
    const auto in_registers = [&] {
      frame_.when(frame_.CreateICmpSLE(common.first, common.last),
                  [&] { emit_common_depths(with(tile, shape_.k, common)); });
    };
    if (!depths_.mentions(shape_.i) && !depths_.mentions(shape_.j)) {
      in_registers();
      return;
    }
    around_common(
        frame_, overlap(frame_, depths_.some(frame_, shape_.k, tile), depths), common,
        [&](Value* k) { emit_masked_step(with(tile, shape_.k, k)); }, in_registers);
  }

  /// The loads are volatile, or else LLVM moves those of all rows to the start of a step, and runs out of registers.
  RowValues load_row(Value* row, const Depth& depth) {
    RowValues values;
    for (const Panel& panel : row_panels_) {
      auto* value =
          llvm::cast<llvm::LoadInst>(frame_.load(panel.type(), 1, address_in(panel, panel.start, row, depth)));
      value->setVolatile(true);
      for (const Expr* use : *panel.operand) values[use] = value;
    }
    return values;
  }

  /// Gives the instances their operands from the panels.
  void supply(Instances& instances, const Ranges& tile, const RowValues& row_values, Value* column,
              const Depth& depth) {
    instances.known.insert(row_values.begin(), row_values.end());
    for (const Panel& panel : column_panels_) {
      Value* value = frame_.load(panel.type(), shape_.lanes,
                                 address_in(panel, columns_from(panel, tile[shape_.j].first), column, depth));
      for (const Expr* use : *panel.operand) instances.known[use] = value;
    }
  }

  void emit_masked_step(const Ranges& tile) {
    for_each_vector(tile, nesting_.polytope(), [&](Instances& instances, Value* row, Value* column) {
      const Depth depth = depth_of(tile[shape_.k].first);
      supply(instances, tile, load_row(row, depth), column, depth);
      instances.run();
    });
  }

  void emit_common_depths(const Ranges& tile) {
    Value* top = tile[shape_.i].first;
    Value* left = tile[shape_.j].first;
    Value* is_whole = frame_.getFalse();
    Value* start = buffer_;
    Value* row_bytes = frame_.integer(static_cast<std::int64_t>(tile_width_ * size_of(cell_.type)));
    if (has_dense_cells()) {
      const Range columns = overlap(frame_, cells_.all(frame_, shape_.j, tile), tile[shape_.j]);
      is_whole = covers(frame_, tile[shape_.i], top, shape_.tile_rows);
      is_whole = frame_.CreateAnd(is_whole, covers(frame_, columns, left, tile_width_));
      Value* corner = cell_address(top, left);
      start = frame_.pick(is_whole, corner, start);
      row_bytes = frame_.pick(is_whole,
                              frame_.CreatePtrDiff(frame_.getInt8Ty(), cell_address(frame_.plus(top, 1), left), corner),
                              row_bytes);
    }
    const int write = shape_.cell_accesses[0];
    const auto through_buffer = [&](const std::function<void(Instances&, Value*)>& move) {
      frame_.when(frame_.CreateNot(is_whole), [&] {
        for_each_vector(tile, cells_, [&](Instances& instances, Value* row, Value* column) {
          move(instances, frame_.element(cell_.type, buffer_, frame_.plus(frame_.times(row, tile_width_), column)));
        });
      });
    };
    through_buffer([&](Instances& instances, Value* place) { frame_.store(cell_.type, instances.load(write), place); });
    frame_.loop(left, tile[shape_.j].last, tile_width_, [&](Value* j) {
      const Ranges one = with(tile, shape_.j, j);
      emit_register_tile(one, frame_.element(cell_.type, start, frame_.minus(j, left)), row_bytes);
    });
    through_buffer([&](Instances& instances, Value* place) {
      instances.store(write, frame_.load(cell_.type, shape_.lanes, place));
    });
  }

  void emit_register_tile(const Ranges& tile, Value* start, Value* row_bytes) {
    struct Register {
      int row;
      int column;
      llvm::AllocaInst* cells;
    };
    const auto address_of = [&](const Register& each) {
      Value* row = frame_.CreateGEP(frame_.getInt8Ty(), start, frame_.times(row_bytes, each.row));
      return frame_.element(cell_.type, row, frame_.integer(each.column));
    };
    std::vector<Register> registers;
    for (int row = 0; row < shape_.tile_rows; ++row) {
      for (int column = 0; column < tile_width_; column += shape_.lanes) {
        registers.push_back({row, column, frame_.variable(frame_.type_of(cell_.type, shape_.lanes))});
        frame_.CreateStore(frame_.load(cell_.type, shape_.lanes, address_of(registers.back())), registers.back().cells);
      }
    }
    const auto step = [&](const Depth& depth) {
      RowValues row_values;
      for (const Register& each : registers) {
        if (each.column == 0) row_values = load_row(frame_.integer(each.row), depth);
        Instances instances = nesting_.lanes_from(tile, shape_.j, shape_.lanes);
        for (const int access : shape_.cell_accesses) instances.cells[access] = each.cells;
        supply(instances, tile, row_values, frame_.integer(each.column), depth);
        instances.run();
      }
    };
    // Counting and prefetching would otherwise be a quarter of the instructions.
    constexpr int steps_at_once = 4;
    const Range& ks = tile[shape_.k];
    const std::optional<NextCells> next = cells_after(tile);
    // A tile's first step needs all its cells, so they are asked for one tile ahead. Asking for all at once would take
    // every line buffer, and stall the loads from the panels. So a row goes with each few steps, if there are enough.
    const auto rows = static_cast<std::int64_t>(llvm::PowerOf2Ceil(shape_.tile_rows));
    if (next) {
      frame_.when(frame_.CreateNot(covers(frame_, ks, ks.first, static_cast<int>(rows) * steps_at_once)), [&] {
        frame_.loop(frame_.integer(0), frame_.integer(shape_.tile_rows - 1), 1,
                    [&](Value* row) { prefetch_row(*next, row); });
      });
    }
    const auto some_steps = [&](Value* depth) {
      if (next) {
        Value* row = frame_.CreateAnd(frame_.floor_divide(depth, steps_at_once), rows - 1);
        prefetch_row(*next, rows > shape_.tile_rows ? frame_.least(row, frame_.integer(shape_.tile_rows - 1)) : row);
      }
      Value* k = frame_.plus(depth, block_[shape_.k].first);
      for (int more = 0; more < steps_at_once; ++more) {
        step({depth, more});
        prefetch_next_rows(with(tile, shape_.k, frame_.plus(k, more)), false);
      }
      prefetch_next_rows(with(tile, shape_.k, k), true);
    };
    Value* last = depth_of(ks.last).base;
    Value* rest =
        frame_.hot_loop(depth_of(ks.first).base, frame_.plus(last, 1 - steps_at_once), steps_at_once, some_steps);
    frame_.loop(rest, last, 1, [&](Value* depth) { step({depth}); });
    for (const Register& each : registers) frame_.store(cell_.type, frame_.read(each.cells), address_of(each));
  }

  Frame& frame_;
  const Contraction& shape_;
  const std::vector<Reference>& references_;
  const Reference& cell_;
  std::size_t counters_;
  std::int64_t tile_width_;
  Nesting nesting_;
  ConvexSet cells_;          ///< the (i, j) that occur
  ConvexSet row_values_;     ///< the (i, k)
  ConvexSet column_values_;  ///< the (k, j)
  ConvexSet depths_;         ///< the bounds of k
  Value* buffer_ = nullptr;
  std::vector<Panel> row_panels_;
  std::vector<Panel> column_panels_;
  Range needed_;  ///< the columns of the current row of tiles
  Ranges block_;  ///< the outer counters, and the ranges of j and k that the column panels hold
};

}  // namespace

void emit_contraction(Frame& frame, const Contraction& contraction, int statement, const isl::set& instances) {
  ContractionEmitter(frame, contraction, statement, instances).emit();
}

}  // namespace loopcast::tiling

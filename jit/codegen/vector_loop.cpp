#include "jit/codegen/vector_loop.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "jit/codegen/math.hpp"
#include "jit/codegen/transposes.hpp"
#include "jit/codegen/windows.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

llvm::Constant* neutral_of(Reduction operation, Type type, llvm::Type* element) {
  if (is_floating(type)) {
    return llvm::ConstantFP::get(element, operation == Reduction::sum       ? -0.0
                                          : operation == Reduction::product ? 1.0
                                                                            : NAN);
  }
  const unsigned bits = element->getIntegerBitWidth();
  const bool has_sign = is_signed_integer(type);
  switch (operation) {
    case Reduction::product:
      return llvm::ConstantInt::get(element, 1);
    case Reduction::min:
      return llvm::ConstantInt::get(element,
                                    has_sign ? llvm::APInt::getSignedMaxValue(bits) : llvm::APInt::getMaxValue(bits));
    case Reduction::max:
      return llvm::ConstantInt::get(element,
                                    has_sign ? llvm::APInt::getSignedMinValue(bits) : llvm::APInt::getMinValue(bits));
    case Reduction::bit_and:
      return llvm::Constant::getAllOnesValue(element);
    default:
      return llvm::Constant::getNullValue(element);
  }
}

Value* combine(Frame& frame, Reduction operation, Type type, Value* left, Value* right) {
  namespace id = llvm::Intrinsic;
  const bool is_min = operation == Reduction::min;
  switch (operation) {
    case Reduction::sum:
      return is_floating(type) ? frame.CreateFAdd(left, right) : frame.CreateAdd(left, right);
    case Reduction::product:
      return is_floating(type) ? frame.CreateFMul(left, right) : frame.CreateMul(left, right);
    case Reduction::bit_and:
      return frame.CreateAnd(left, right);
    case Reduction::bit_or:
      return frame.CreateOr(left, right);
    case Reduction::bit_xor:
      return frame.CreateXor(left, right);
    default:
      if (is_floating(type)) return call_math(frame, is_min ? "fmin" : "fmax", type, {left, right});
      return frame.CreateBinaryIntrinsic(
          is_signed_integer(type) ? (is_min ? id::smin : id::smax) : (is_min ? id::umin : id::umax), left, right);
  }
}

}  // namespace

VectorLoop::VectorLoop(Frame& frame, const Line& line, int statement, Direction step, int rows, Direction row_step)
    : frame_(frame),
      line_(line),
      index_(statement),
      statement_(frame.kernel.program.statements[statement]),
      references_(frame.kernel.references.at(statement)),
      step_(std::move(step)),
      row_step_(std::move(row_step)),
      rows_(rows) {
  for (const Accumulation& accumulation : frame.kernel.program.accumulations) {
    if (accumulation.statement == statement && stride_of(references_[accumulation.write], step_) == 0)
      sums_.push_back(accumulation);
  }
  for (int access = 0; access < std::ssize(references_) && line.aligns_stores && aligned_write_ < 0; ++access) {
    if (statement_.accesses[access].is_write && stride_of(references_[access], step_) == 1) aligned_write_ = access;
  }
}

bool VectorLoop::is_possible() const {
  for (int access = 0; access < std::ssize(references_); ++access) {
    const Reference& reference = references_[access];
    if (reference.swap && slope_of(reference.swap->age, step_) != 0) return false;
    if (!statement_.accesses[access].is_write || moves_evenly(reference, step_)) continue;
    if (!reference.is_certain || std::ranges::count(sums_, access, &Accumulation::write) == 0) return false;
  }
  return true;
}

Value* VectorLoop::admits_rows(const Emitter::Values& first) {
  if (!line_.bypasses_cache || aligned_write_ < 0) return frame_.getTrue();
  const Reference& reference = references_[aligned_write_];
  Value* start = frame_.address_of(reference, first);
  Value* distances = frame_.integer(0);
  for (int row = 1; row < std::ssize(rows_); ++row) {
    Value* address = frame_.address_of(reference, moved(first, row_step_, frame_.integer(row)));
    distances = frame_.CreateOr(distances, frame_.CreatePtrDiff(frame_.getInt8Ty(), address, start));
  }
  return frame_.CreateIsNull(frame_.CreateAnd(distances, cache_line - 1));
}

void VectorLoop::emit(const Emitter::Values& first, Value* last) {
  const auto is_copy = [](const Reference& reference) { return reference.swap && reference.swap->needless_at; };
  const auto copy = std::ranges::find_if(references_, is_copy);
  if (const Expr* guard = copy == references_.end() ? guard_of_line() : nullptr) {
    Value* holds = Instances(frame_, index_, first).value_of(*guard);
    return frame_.when(frame_.CreateIsNotNull(holds), [&] { emit_all(first, last); });
  }
  if (copy == references_.end()) return emit_all(first, last);
  // What comes before the needless instances, and then what comes after them.
  const Range gap = steps_within(frame_, {frame_.integer(0), last}, *copy->swap->needless_at, first, step_);
  Value* has_gap = frame_.CreateICmpSLE(gap.first, gap.last);
  frame_.loop(frame_.integer(0), frame_.CreateZExt(has_gap, frame_.getInt64Ty()), 1, [&](Value* side) {
    Value* is_before = frame_.CreateIsNull(side);
    Value* from = frame_.pick(is_before, frame_.integer(0), frame_.plus(gap.last, 1));
    Value* to = frame_.pick(frame_.both(is_before, has_gap), frame_.plus(gap.first, -1), last);
    frame_.when(frame_.CreateICmpSLE(from, to), [&] { emit_all(moved(first, step_, from), frame_.minus(to, from)); });
  });
}

void VectorLoop::emit_one_vector(const Emitter::Values& first, Value* last) {
  if (std::ranges::any_of(references_, [](const Reference& each) { return each.swap.has_value(); }))
    return emit(first, last);
  JammedLine& row = rows_[0];
  row.first = first;
  row.constants.clear();
  start_sums(row);
  load_constants(row);
  masked_vector({frame_.integer(0), last}, true);
  finish_sums(row);
}

void VectorLoop::with_common_sums(const Emitter::Values& point, const std::function<void()>& lines) {
  start_sums(rows_[0]);
  keeps_sums_ = true;
  lines();
  keeps_sums_ = false;
  rows_[0].first = point;
  finish_sums(rows_[0]);
}

const Expr* VectorLoop::guard_of_line() const {
  const std::optional<Expr>& guard = statement_.body[0].guard;
  if (!guard || rows_.size() > 1 || is_floating(guard->type)) return nullptr;
  bool is_constant = std::ranges::all_of(
      statement_.body, [&](const Assignment& each) { return each.guard && same(*each.guard, *guard); });
  for_each_node(*guard, [&](const Expr& node) {
    if (node.op == Expr::Op::index || node.op == Expr::Op::local) is_constant = false;
    if (node.op != Expr::Op::load) return;
    const auto writes_it = [&](const Access& access) {
      return access.is_write && access.variable == statement_.accesses[node.id].variable;
    };
    is_constant = is_constant && stride_of(references_[node.id], step_) == 0 && references_[node.id].is_certain &&
                  std::ranges::none_of(statement_.accesses, writes_it);
  });
  return is_constant ? &*guard : nullptr;
}

void VectorLoop::emit_all(const Emitter::Values& first, Value* last) {
  for (std::size_t number = 0; number < rows_.size(); ++number) {
    JammedLine& row = rows_[number];
    row.first = number == 0 ? first : moved(rows_[number - 1].first, row_step_, frame_.integer(1));
    row.constants.clear();
    if (!keeps_sums_) start_sums(row);
    load_constants(row);
  }
  const std::optional<Range> interior = interior_of(last);
  Value* head = unaligned_lanes(last);
  const bool has_late_start = interior || aligned_write_ >= 0;
  // One masked vector serves whatever the whole vectors leave, before them and after.
  llvm::AllocaInst* next = frame_.variable(frame_.getInt64Ty());
  frame_.CreateStore(has_late_start ? frame_.integer(0) : whole_vectors(frame_.integer(0), last), next);
  const auto take_vectors = [&] {
    Value* at = frame_.read(next);
    if (has_late_start) {
      Value* may_start = frame_.CreateICmpSLE(interior ? frame_.greatest(head, interior->first) : head, at);
      at = whole_vectors(at, frame_.pick(may_start, interior ? interior->last : last, frame_.integer(-1)));
    }
    Value* end = frame_.plus(at, line_.lanes);
    end = frame_.pick(frame_.CreateICmpSLT(at, head), frame_.least(end, head), end);
    frame_.CreateStore(end, next);
    const Range range{at, frame_.least(last, frame_.plus(end, -1))};
    frame_.when(frame_.CreateICmpSLE(at, last), [&] {
      if (!interior) return masked_vector(range, true);
      frame_.when(
          frame_.both(covers(frame_, *interior, at, 1), covers(frame_, *interior, range.last, 1)),
          [&] { masked_vector(range, true); }, [&] { masked_vector(range, false); });
    });
  };
  frame_.repeat([&] { return frame_.CreateICmpSLE(frame_.read(next), last); }, take_vectors);
  if (keeps_sums_) return;
  for (const JammedLine& row : rows_) finish_sums(row);
}

Value* VectorLoop::whole_vectors(Value* from, Value* last) {
  const int length = line_.lanes * line_.copies;
  // Only a long line pays for filling the windows, and for ending a vector sooner.
  SlidingWindows windows(frame_, index_, step_, line_.lanes, line_.aligns_stores ? static_cast<int>(rows_.size()) : 0,
                         row_step_);
  const auto points_at = [&](Value* at) {
    std::vector<Emitter::Values> points;
    for (const JammedLine& row : rows_) points.push_back(moved(row.first, step_, at));
    return points;
  };
  Value* last_start = frame_.plus(last, 1 - length - windows.overreach());
  if (!windows.is_empty()) frame_.when(frame_.CreateICmpSLE(from, last_start), [&] { windows.start(points_at(from)); });
  return frame_.hot_loop(from, last_start, length, [&](Value* at) {
    std::vector<std::vector<Instances>> by_copy(line_.copies);
    for (int copy = 0; copy < line_.copies; ++copy) {
      for (const JammedLine& row : rows_) {
        Instances& instances = by_copy[copy].emplace_back(vector_at(row, frame_.plus(at, copy * line_.lanes), copy));
        instances.is_interior = true;
        if (line_.bypasses_cache) instances.uncached_write = aligned_write_;
      }
      if (looks_ahead_) prefetch_next_rows(frame_.plus(at, copy * line_.lanes));
      windows.slide(points_at(frame_.plus(at, copy * line_.lanes)), by_copy[copy]);
      if (std::ssize(rows_) != line_.lanes) continue;
      for (const Assignment& assignment : statement_.body) load_square(by_copy[copy], assignment.value, row_step_);
    }
    // Row by row, so that a line of the cache is written in one go.
    for (std::size_t row = 0; row < rows_.size(); ++row) {
      for (std::vector<Instances>& rows : by_copy) rows[row].run();
    }
  });
}

void VectorLoop::prefetch_next_rows(Value* position) {
  for (int access = 0; access < std::ssize(references_); ++access) {
    const Reference& reference = references_[access];
    if (statement_.accesses[access].is_write || !reference.is_certain || stride_of(reference, step_) == 0 ||
        stride_of(reference, row_step_) == 0)
      continue;
    // The next square of a transposed read has a line for each lane, and there are as many lanes as rows.
    const bool is_transposed = std::abs(stride_of(reference, row_step_).value_or(0)) == 1;
    for (int number = 0; number < std::ssize(rows_); ++number) {
      const Emitter::Values later =
          moved(rows_[is_transposed ? 0 : number].first, row_step_, frame_.integer(std::ssize(rows_)));
      Value* column = frame_.plus(position, is_transposed ? number : 0);
      frame_.prefetch(frame_.address_of(reference, moved(later, step_, column)), false);
    }
  }
}

void VectorLoop::masked_vector(const Range& range, bool is_interior) {
  Value* mask = lanes_within(frame_, range, range.first, line_.lanes);
  for (const JammedLine& row : rows_) {
    Instances instances = vector_at(row, range.first, 0);
    instances.is_interior = is_interior;
    instances.mask = mask;
    instances.run();
  }
}

Instances VectorLoop::vector_at(const JammedLine& row, Value* position, int copy) {
  Instances instances(frame_, index_, moved(row.first, step_, position), step_, line_.lanes);
  instances.known = row.constants;
  for (std::size_t k = 0; k < sums_.size(); ++k)
    instances.cells[sums_[k].read] = instances.cells[sums_[k].write] = row.partial_sums[k][copy];
  return instances;
}

std::optional<Range> VectorLoop::interior_of(Value* last) {
  std::optional<Range> interior;
  for (const Reference& reference : references_) {
    if (!reference.swap || !reference.swap->only_at) continue;
    for (const JammedLine& row : rows_) {
      const Range all = interior.value_or(Range{frame_.integer(0), last});
      const Range some = steps_within(frame_, all, *reference.swap->only_at, row.first, step_);
      Value* is_swapped = frame_.is_swapped(*reference.swap, row.first);
      interior = {frame_.pick(is_swapped, some.first, all.first), frame_.pick(is_swapped, some.last, all.last)};
    }
  }
  return interior;
}

Value* VectorLoop::unaligned_lanes(Value* last) {
  if (aligned_write_ < 0) return frame_.integer(0);
  const Reference& reference = references_[aligned_write_];
  const auto size = static_cast<std::int64_t>(size_of(reference.type));
  Value* address = frame_.CreatePtrToInt(frame_.address_of(reference, rows_[0].first), frame_.getInt64Ty());
  const std::int64_t grain = line_.bypasses_cache ? cache_line / size : line_.lanes;
  Value* count = frame_.CreateAnd(frame_.CreateNeg(frame_.floor_divide(address, size)), grain - 1);
  if (!line_.bypasses_cache) return count;
  // An array that is not even aligned as its elements are would make such a store fault.
  return frame_.pick(frame_.CreateIsNull(frame_.CreateAnd(address, size - 1)), count, frame_.plus(last, 1));
}

Emitter::Values VectorLoop::moved(const Emitter::Values& point, const Direction& step, Value* count) {
  Emitter::Values counters;
  for (std::size_t d = 0; d < point.size(); ++d)
    counters.push_back(frame_.plus(point[d], frame_.times(count, step[d])));
  return counters;
}

/// No other instance writes an element that a whole row reads, though LLVM cannot tell. With several rows, that holds
/// only if they have two instances or more: conflicts within one column are allowed.
void VectorLoop::load_constants(JammedLine& row) {
  Instances instance(frame_, index_, row.first);
  std::set<int> written;
  const auto hoist = [&](const Expr& load) {
    if (load.op != Expr::Op::load) return;
    const Reference& reference = references_[load.id];
    if (reference.is_certain && !written.contains(reference.footprint) && stride_of(reference, step_) == 0 &&
        std::ranges::count(sums_, load.id, &Accumulation::read) == 0) {
      row.constants[&load] = instance.load(load.id);
    }
  };
  for (const Assignment& assignment : statement_.body) {
    if (assignment.guard) for_each_node(*assignment.guard, hoist);
    for_each_node(assignment.value, hoist);
    if (assignment.access >= 0) written.insert(references_[assignment.access].footprint);
  }
}

void VectorLoop::start_sums(JammedLine& row) {
  row.partial_sums.clear();
  for (const Accumulation& accumulation : sums_) {
    const Type type = references_[accumulation.write].type;
    Value* neutral = frame_.spread(neutral_of(accumulation.operation, type, frame_.type_of(type)), line_.lanes);
    std::vector<llvm::AllocaInst*>& by_copy = row.partial_sums.emplace_back();
    for (int copy = 0; copy < line_.copies; ++copy)
      frame_.CreateStore(neutral, by_copy.emplace_back(frame_.variable(neutral->getType())));
  }
}

void VectorLoop::finish_sums(const JammedLine& row) {
  Instances instance(frame_, index_, row.first);
  for (std::size_t k = 0; k < sums_.size(); ++k) {
    const std::vector<llvm::AllocaInst*>& by_copy = row.partial_sums[k];
    const int write = sums_[k].write;
    const auto fold = [&](Value* left, Value* right) {
      return combine(frame_, sums_[k].operation, references_[write].type, left, right);
    };
    Value* total = frame_.read(by_copy[0]);
    for (std::size_t copy = 1; copy < by_copy.size(); ++copy) total = fold(total, frame_.read(by_copy[copy]));
    for (int half = line_.lanes / 2; half >= 1; half /= 2) {
      std::vector<int> upper(line_.lanes, llvm::PoisonMaskElem);
      std::iota(upper.begin(), upper.begin() + half, half);
      total = fold(total, frame_.CreateShuffleVector(total, upper));
    }
    Value* old = instance.load(write);
    instance.store(write, fold(old, frame_.CreateExtractElement(total, std::uint64_t{0})));
  }
}

}  // namespace loopcast::tiling

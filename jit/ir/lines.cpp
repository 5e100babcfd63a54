// Innermost loops in vectors, or unrolled.

#include <isl/schedule.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "jit/ir/orders.hpp"
#include "jit/ir/polytope.hpp"
#include "mapper/program/fold.hpp"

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

/// A loop over the instances `first + n * step` of one statement, for n from 0, in vectors.
class VectorLoop {
 public:
  VectorLoop(Frame& frame, const Line& line, int statement, Direction step)
      : frame_(frame),
        line_(line),
        index_(statement),
        statement_(frame.kernel.program.statements[statement]),
        references_(frame.kernel.references.at(statement)),
        step_(std::move(step)) {
    for (const Accumulation& accumulation : frame.kernel.program.accumulations) {
      if (accumulation.statement == statement && stride_of(references_[accumulation.write], step_) == 0) {
        sums_.push_back({accumulation, {}});
      }
    }
  }

  /// Whether each write goes to another cell in each lane, or is an accumulation that can be taken apart.
  [[nodiscard]] bool is_possible() const {
    for (int access = 0; access < std::ssize(references_); ++access) {
      const Reference& reference = references_[access];
      if (reference.swap && slope_of(reference.swap->age, step_) != 0) return false;
      if (!statement_.accesses[access].is_write || moves_evenly(reference, step_)) continue;
      const auto is_this = [&](const PartialSums& sums) { return sums.accumulation.write == access; };
      if (!reference.is_certain || std::ranges::none_of(sums_, is_this)) return false;
    }
    return true;
  }

  /// `last` is the greatest n, and not negative.
  void emit(const Emitter::Values& first, Value* last) {
    const auto is_copy = [](const Reference& reference) { return reference.swap && reference.swap->needless_at; };
    const auto copy = std::ranges::find_if(references_, is_copy);
    if (copy == references_.end()) return emit_all(first, last);
    // What comes before the needless instances, and then what comes after them.
    const Range gap = steps_within(frame_, {frame_.integer(0), last}, *copy->swap->needless_at, first, step_);
    Value* has_gap = frame_.CreateICmpSLE(gap.first, gap.last);
    frame_.loop(frame_.integer(0), frame_.CreateZExt(has_gap, frame_.getInt64Ty()), 1, [&](Value* side) {
      Value* is_before = frame_.CreateIsNull(side);
      Value* from = frame_.pick(is_before, frame_.integer(0), frame_.plus(gap.last, 1));
      Value* to = frame_.pick(frame_.both(is_before, has_gap), frame_.plus(gap.first, -1), last);
      frame_.when(frame_.CreateICmpSLE(from, to), [&] { emit_all(point_at(first, from), frame_.minus(to, from)); });
    });
  }

 private:
  struct PartialSums {
    Accumulation accumulation;
    std::vector<llvm::AllocaInst*> by_copy;
  };

  void emit_all(const Emitter::Values& first, Value* last) {
    first_ = first;
    start_sums();
    load_constants();
    const int lanes = line_.lanes;
    const std::optional<Range> interior = interior_of(last);
    const auto whole_vectors = [&](Value* from) {
      const int length = lanes * line_.copies;
      Value* end = interior
                       ? frame_.pick(frame_.CreateICmpSLE(interior->first, from), interior->last, frame_.integer(-1))
                       : last;
      return frame_.hot_loop(from, frame_.plus(end, 1 - length), length, [&](Value* at) {
        for (int copy = 0; copy < line_.copies; ++copy) vector_at(frame_.plus(at, copy * lanes), copy, true).run();
      });
    };
    const auto masked_vector = [&](const Range& range, bool is_interior) {
      Instances instances = vector_at(range.first, 0, is_interior);
      instances.mask = lanes_within(frame_, range, range.first, lanes);
      instances.run();
    };
    // One masked vector serves the start, if stores are to be aligned, and whatever the whole vectors leave.
    llvm::AllocaInst* next = frame_.variable(frame_.getInt64Ty());
    frame_.CreateStore(frame_.integer(0), next);
    Value* head = unaligned_lanes();
    if (!head && interior) head = frame_.integer(lanes);
    if (!head) frame_.CreateStore(whole_vectors(frame_.integer(0)), next);
    frame_.repeat([&] { return frame_.CreateICmpSLE(frame_.read(next), last); },
                  [&] {
                    Value* at = frame_.read(next);
                    Value* count = head ? frame_.pick(frame_.CreateIsNull(at), head, frame_.integer(lanes))
                                        : frame_.integer(lanes);
                    Value* end = frame_.plus(at, count);
                    const Range range{at, frame_.least(last, frame_.plus(end, -1))};
                    if (interior) {
                      frame_.when(
                          frame_.both(covers(frame_, *interior, at, 1), covers(frame_, *interior, range.last, 1)),
                          [&] { masked_vector(range, true); }, [&] { masked_vector(range, false); });
                    } else {
                      masked_vector(range, true);
                    }
                    frame_.CreateStore(head ? whole_vectors(end) : end, next);
                  });
    finish_sums();
  }

  /// The n at which each reference goes to one window, if that need not be all.
  std::optional<Range> interior_of(Value* last) {
    std::optional<Range> interior;
    for (const Reference& reference : references_) {
      if (!reference.swap || !reference.swap->only_at) continue;
      const Range all = interior.value_or(Range{frame_.integer(0), last});
      const Range some = steps_within(frame_, all, *reference.swap->only_at, first_, step_);
      Value* is_swapped = frame_.is_swapped(*reference.swap, first_);
      interior = {frame_.pick(is_swapped, some.first, all.first), frame_.pick(is_swapped, some.last, all.last)};
    }
    return interior;
  }

  Emitter::Values point_at(const Emitter::Values& first, Value* position) {
    Emitter::Values counters;
    for (std::size_t d = 0; d < first.size(); ++d)
      counters.push_back(frame_.plus(first[d], frame_.times(position, step_[d])));
    return counters;
  }

  Instances vector_at(Value* position, int copy, bool is_interior) {
    Instances instances(frame_, index_, point_at(first_, position), step_, line_.lanes);
    instances.is_interior = is_interior;
    instances.known = constants_;
    for (const auto& [accumulation, by_copy] : sums_) {
      instances.cells[accumulation.read] = instances.cells[accumulation.write] = by_copy[copy];
    }
    return instances;
  }

  /// No other iteration writes an element that all read, though LLVM cannot tell.
  void load_constants() {
    Instances instance(frame_, index_, first_);
    std::set<int> written;
    const auto hoist = [&](const Expr& load) {
      if (load.op != Expr::Op::load) return;
      const Reference& reference = references_[load.id];
      const auto is_this = [&](const PartialSums& sums) { return sums.accumulation.read == load.id; };
      if (reference.is_certain && !written.contains(reference.window) && stride_of(reference, step_) == 0 &&
          std::ranges::none_of(sums_, is_this)) {
        constants_[&load] = instance.load(load.id);
      }
    };
    for (const Assignment& assignment : statement_.body) {
      if (assignment.guard) for_each_node(*assignment.guard, hoist);
      for_each_node(assignment.value, hoist);
      if (assignment.access >= 0) written.insert(references_[assignment.access].window);
    }
  }

  /// The number of instances before the first store is aligned to a vector, from 1 to a whole vector.
  Value* unaligned_lanes() {
    for (std::size_t access = 0; access < references_.size() && line_.aligns_stores; ++access) {
      const Reference& reference = references_[access];
      if (!statement_.accesses[access].is_write || stride_of(reference, step_) != 1) continue;
      Value* address = frame_.CreatePtrToInt(frame_.address_of(reference, first_), frame_.getInt64Ty());
      Value* element = frame_.floor_divide(address, static_cast<std::int64_t>(size_of(reference.type)));
      return frame_.minus(frame_.integer(line_.lanes), frame_.CreateAnd(element, line_.lanes - 1));
    }
    return nullptr;
  }

  void start_sums() {
    for (auto& [accumulation, by_copy] : sums_) {
      const Type type = references_[accumulation.write].type;
      Value* neutral = frame_.spread(neutral_of(accumulation.operation, type, frame_.type_of(type)), line_.lanes);
      for (int copy = 0; copy < line_.copies; ++copy) {
        frame_.CreateStore(neutral, by_copy.emplace_back(frame_.variable(neutral->getType())));
      }
    }
  }

  void finish_sums() {
    Instances instance(frame_, index_, first_);
    for (const auto& [accumulation, by_copy] : sums_) {
      const Type type = references_[accumulation.write].type;
      const auto fold = [&, operation = accumulation.operation](Value* left, Value* right) {
        return combine(frame_, operation, type, left, right);
      };
      Value* total = frame_.read(by_copy[0]);
      for (std::size_t copy = 1; copy < by_copy.size(); ++copy) total = fold(total, frame_.read(by_copy[copy]));
      for (int half = line_.lanes / 2; half >= 1; half /= 2) {
        std::vector<int> upper(line_.lanes, llvm::PoisonMaskElem);
        std::iota(upper.begin(), upper.begin() + half, half);
        total = fold(total, frame_.CreateShuffleVector(total, upper));
      }
      Value* old = instance.load(accumulation.write);
      instance.store(accumulation.write, fold(old, frame_.CreateExtractElement(total, std::uint64_t{0})));
    }
  }

  Frame& frame_;
  const Line& line_;
  int index_;
  const Statement& statement_;
  const std::vector<Reference>& references_;
  Direction step_;
  Emitter::Values first_;
  std::vector<PartialSums> sums_;
  std::map<const Expr*, Value*> constants_;
};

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

#include "jit/codegen/instances.hpp"

#include <llvm/Analysis/VectorUtils.h>

#include <algorithm>
#include <span>
#include <stdexcept>

#include "jit/codegen/math.hpp"
#include "jit/codegen/roots.hpp"
#include "jit/codegen/transposes.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;
using Op = Expr::Op;

Value* convert(Frame& frame, Value* value, Type from, Type to) {
  llvm::Type* type = frame.type_of(to, Emitter::lanes_of(value));
  return frame.CreateCast(llvm::CastInst::getCastOpcode(value, is_signed_integer(from), type, is_signed_integer(to)),
                          value, type);
}

/// Chooses by the kind of type.
template <class Choice>
Choice by_kind(Type type, Choice floating, Choice with_sign, Choice without_sign) {
  return is_floating(type) ? floating : is_signed_integer(type) ? with_sign : without_sign;
}

std::optional<llvm::CmpInst::Predicate> predicate_of(Op op, Type type) {
  using Compare = llvm::CmpInst;
  switch (op) {
    case Op::less:
      return by_kind(type, Compare::FCMP_OLT, Compare::ICMP_SLT, Compare::ICMP_ULT);
    case Op::less_equal:
      return by_kind(type, Compare::FCMP_OLE, Compare::ICMP_SLE, Compare::ICMP_ULE);
    case Op::greater:
      return by_kind(type, Compare::FCMP_OGT, Compare::ICMP_SGT, Compare::ICMP_UGT);
    case Op::greater_equal:
      return by_kind(type, Compare::FCMP_OGE, Compare::ICMP_SGE, Compare::ICMP_UGE);
    case Op::equal:
      return by_kind(type, Compare::FCMP_OEQ, Compare::ICMP_EQ, Compare::ICMP_EQ);
    case Op::not_equal:
      return by_kind(type, Compare::FCMP_UNE, Compare::ICMP_NE, Compare::ICMP_NE);
    default:
      return std::nullopt;
  }
}

llvm::Instruction::BinaryOps opcode_of(Op op, Type type) {
  using Code = llvm::Instruction;
  switch (op) {
    case Op::add:
      return by_kind(type, Code::FAdd, Code::Add, Code::Add);
    case Op::subtract:
      return by_kind(type, Code::FSub, Code::Sub, Code::Sub);
    case Op::multiply:
      return by_kind(type, Code::FMul, Code::Mul, Code::Mul);
    case Op::divide:
      return by_kind(type, Code::FDiv, Code::SDiv, Code::UDiv);
    case Op::remainder:
      return by_kind(type, Code::FRem, Code::SRem, Code::URem);
    case Op::shift_left:
      return Code::Shl;
    case Op::shift_right:
      return is_signed_integer(type) ? Code::AShr : Code::LShr;
    case Op::bit_and:
      return Code::And;
    case Op::bit_or:
      return Code::Or;
    case Op::bit_xor:
      return Code::Xor;
    default:
      throw std::logic_error("not a binary operation");
  }
}

/// The first assignment after which all stores are under one local flag, if they are several. A vector in which no lane
/// has the flag can skip them, and their loads. Otherwise the end of the body.
std::size_t start_of_masked_part(const Statement& statement) {
  const std::vector<Assignment>& body = statement.body;
  const std::optional<Expr>& guard = body.back().guard;
  const Expr* flag = guard && guard->op == Op::logical_not ? guard->operands.data() : guard ? &*guard : nullptr;
  if (flag == nullptr || flag->op != Op::local) return body.size();
  std::size_t start = body.size();
  while (start > 0 && body[start - 1].local != flag->id &&
         (body[start - 1].access < 0 || (body[start - 1].guard && same(*body[start - 1].guard, *guard))))
    --start;
  // Stores that wait for each other must not be parted.
  const auto is_store = [](const Assignment& assignment) { return assignment.access >= 0; };
  return start + 2 < body.size() &&
                 std::none_of(body.begin(), body.begin() + static_cast<std::ptrdiff_t>(start), is_store)
             ? start
             : body.size();
}

}  // namespace

Instances::Instances(Frame& frame, int statement, Emitter::Values first, Direction step, int lanes)
    : frame_(frame),
      statement_(frame.kernel.program.statements[statement]),
      references_(frame.kernel.references.at(statement)),
      first_(std::move(first)),
      step_(lanes == 1 ? Direction(first_.size()) : std::move(step)),
      lanes_(lanes) {
  for (const Type type : statement_.locals) locals_.push_back(llvm::Constant::getNullValue(frame.type_of(type)));
}

void Instances::run() {
  is_running_ = true;
  const std::span<const Assignment> body = statement_.body;
  const std::size_t masked = lanes_ > 1 ? start_of_masked_part(statement_) : body.size();
  const auto run_all = [&](std::span<const Assignment> part) {
    for (const Assignment& assignment : part) assign(assignment);
    store_deferred();
  };
  run_all(body.first(masked));
  if (masked < body.size()) {
    Value* lanes = frame_.spread(frame_.both(mask, truth_of(body.back().guard.value())), lanes_);
    frame_.when(frame_.CreateOrReduce(lanes), [&] { run_all(body.subspan(masked)); });
  }
  is_running_ = false;
}

void Instances::assign(const Assignment& assignment) {
  const Make act = [&] {
    Value* value = value_of(assignment.value);
    if (assignment.access >= 0) {
      store(assignment.access, value);
    } else {
      locals_[assignment.local] = value;
    }
    return frame_.getFalse();
  };
  if (!assignment.guard) {
    act();
    return;
  }
  const bool harmless = assignment.access < 0 && is_harmless(assignment.value, references_);
  choose(truth_of(*assignment.guard), harmless, act, [&] { return frame_.getFalse(); });
}

Value* Instances::choose(Value* condition, bool is_harmless, const Make& then, const Make& otherwise) {
  if (lanes_ == 1 && !is_harmless) return choose_by_branch(condition, then, otherwise);
  Value* const outer = condition_;
  const Emitter::Values before = locals_;
  if (!is_harmless) condition_ = frame_.both(outer, condition);
  Value* yes = then();
  const Emitter::Values after_yes = std::exchange(locals_, before);
  if (!is_harmless) condition_ = frame_.both(outer, frame_.CreateNot(condition));
  Value* no = otherwise();
  condition_ = outer;
  for (std::size_t k = 0; k < locals_.size(); ++k) {
    if (after_yes[k] != locals_[k]) locals_[k] = frame_.pick(condition, after_yes[k], locals_[k]);
  }
  return frame_.pick(condition, yes, no);
}

Value* Instances::choose_by_branch(Value* condition, const Make& then, const Make& otherwise) {
  const Emitter::Values before = locals_;
  std::vector<std::pair<Emitter::Values, llvm::BasicBlock*>> arms;  // the locals, and then the result
  const auto arm = [&](const Make& make) {
    Value* result = make();
    locals_.push_back(result);
    arms.emplace_back(std::exchange(locals_, before), frame_.GetInsertBlock());
  };
  frame_.when(condition, [&] { arm(then); }, [&] { arm(otherwise); });
  locals_ = arms[0].first;
  for (std::size_t k = 0; k < locals_.size(); ++k) {
    if (locals_[k] == arms[1].first[k]) continue;
    llvm::PHINode* merged = frame_.CreatePHI(locals_[k]->getType(), 2);
    for (const auto& [values, block] : arms) merged->addIncoming(values[k], block);
    locals_[k] = merged;
  }
  Value* result = locals_.back();
  locals_.pop_back();
  return result;
}

Value* Instances::truth_of(const Expr& expression) {
  const std::vector<Expr>& operands = expression.operands;
  if (!gives_truth(expression) || known.contains(&expression)) {
    Value* value = value_of(expression);
    return frame_.CreateCmp(*predicate_of(Op::not_equal, expression.type), value,
                            llvm::Constant::getNullValue(value->getType()));
  }
  if (expression.op == Op::logical_not) return frame_.CreateNot(truth_of(operands[0]));
  if (const auto predicate = predicate_of(expression.op, operands[0].type)) {
    Value* left = value_of(operands[0]);
    Value* right = value_of(operands[1]);
    frame_.match({&left, &right});
    return frame_.CreateCmp(*predicate, left, right);
  }
  const bool is_and = expression.op == Op::logical_and;
  const Make second = [&] { return truth_of(operands[1]); };
  const Make decided = [&] { return frame_.getInt1(!is_and); };
  return choose(truth_of(operands[0]), is_harmless(operands[1], references_), is_and ? second : decided,
                is_and ? decided : second);
}

Value* Instances::arithmetic(const Expr& expression) {
  Value* left = value_of(expression.operands[0]);
  Value* right = convert(frame_, value_of(expression.operands[1]), expression.operands[1].type, expression.type);
  const llvm::Instruction::BinaryOps opcode = opcode_of(expression.op, expression.type);
  Value* active = frame_.both(mask, condition_);
  if (active && llvm::Instruction::isIntDivRem(opcode) && !is_harmless(expression, references_)) {
    right = frame_.pick(active, right, llvm::ConstantInt::get(right->getType(), 1));
  }
  frame_.match({&left, &right});
  if (opcode == llvm::Instruction::FDiv && frame_.kernel.program.float_mode == FloatMode::relaxed &&
      only_sums_quotients(statement_)) {
    if (Value* quotient = divide_by_root(frame_, left, right)) return quotient;
  }
  return frame_.CreateBinOp(opcode, left, right);
}

Value* Instances::value_of(const Expr& expression) {
  if (const auto found = known.find(&expression); found != known.end()) return found->second;
  const std::vector<Expr>& operands = expression.operands;
  const Type type = expression.type;
  if (gives_truth(expression)) {
    Value* truth = truth_of(expression);
    return frame_.CreateZExt(truth, frame_.type_of(type, Emitter::lanes_of(truth)));
  }
  switch (expression.op) {
    case Op::constant:
      if (is_floating(type)) return llvm::ConstantFP::get(frame_.type_of(type), expression.value.real);
      return convert(frame_, frame_.integer(expression.value.integer), Type::i64, type);
    case Op::argument:
      return frame_.argument(expression.id, type);
    case Op::index:
      return convert(frame_, frame_.value_of(*expression.affine, points()), Type::i64, type);
    case Op::load:
      return load(expression.id);
    case Op::local:
      return locals_[expression.id];
    case Op::let: {
      Value* value = value_of(operands[0]);
      locals_[expression.id] = value;
      return value_of(operands[1]);
    }
    case Op::cast:
      return convert(frame_, value_of(operands[0]), operands[0].type, type);
    case Op::negate:
      return is_floating(type) ? frame_.CreateFNeg(value_of(operands[0])) : frame_.CreateNeg(value_of(operands[0]));
    case Op::bit_not:
      return frame_.CreateNot(value_of(operands[0]));
    case Op::select:
      return choose(
          truth_of(operands[0]), is_harmless(operands[1], references_) && is_harmless(operands[2], references_),
          [&] { return value_of(operands[1]); }, [&] { return value_of(operands[2]); });
    case Op::call: {
      Emitter::Values values;
      for (const Expr& operand : operands) values.push_back(value_of(operand));
      return call_math(frame_, expression.name, type, values);
    }
    default:
      return arithmetic(expression);
  }
}

Emitter::Values Instances::points() {
  Emitter::Values counters;
  for (std::size_t d = 0; d < first_.size(); ++d) counters.push_back(frame_.ramp(first_[d], step_[d], lanes_));
  return counters;
}

Emitter::Values Instances::point_of(int lane) {
  Emitter::Values counters;
  for (std::size_t d = 0; d < first_.size(); ++d) counters.push_back(frame_.plus(first_[d], lane * step_[d]));
  return counters;
}

struct Instances::Stretch {
  Value* address = nullptr;
  Value* mask = nullptr;           ///< the places that are touched; null for all
  std::vector<int> place_of_lane;  ///< where each lane's element is
  std::vector<int> lane_at_place;  ///< the reverse, with the number of lanes in the gaps
};

std::optional<Instances::Stretch> Instances::stretch_of(const Reference& reference, Value* active, bool is_store) {
  const std::optional<std::int64_t> stride = stride_of(reference, step_);
  if (!stride || *stride == 0 || std::abs(*stride) > widest_stride) return std::nullopt;
  const int gap = static_cast<int>(std::abs(*stride));
  if (is_store && gap > 1 && !active && !frame_.kernel.processor.has_fast_masked_stores) return std::nullopt;
  // A store leaves its gaps in front, so that it does not overlap the next vector's loads of those gaps: they would
  // wait.
  const int start = *stride < 0 ? (lanes_ - 1) * gap : is_store ? gap - 1 : 0;
  Stretch stretch;
  stretch.address =
      frame_.CreateGEP(frame_.type_of(reference.type), frame_.address_of(reference, first_), frame_.integer(-start));
  stretch.lane_at_place.assign(llvm::PowerOf2Ceil(gap) * lanes_, lanes_);
  for (int lane = 0; lane < lanes_; ++lane) {
    stretch.place_of_lane.push_back(start + lane * static_cast<int>(*stride));
    stretch.lane_at_place[stretch.place_of_lane.back()] = lane;
  }
  if (active || gap > 1) {
    stretch.mask = frame_.CreateShuffleVector(frame_.spread(active ? active : frame_.getTrue(), lanes_),
                                              frame_.spread(frame_.getFalse(), lanes_), stretch.lane_at_place);
  }
  return stretch;
}

Value* Instances::load(int access) {
  if (const auto cell = cells.find(access); cell != cells.end()) return frame_.read(cell->second);
  if (const auto operand = at_hand.find(access); operand != at_hand.end()) return operand->second;
  const Reference& reference = references_[access];
  if (reference.footprint < 0) return llvm::Constant::getNullValue(frame_.type_of(reference.type));
  if (is_interior || !reference.swap || !reference.swap->only_at) return load_from(reference);
  Reference swapped = reference;
  swapped.is_certain = false;
  Reference own = swapped;
  own.swap.reset();
  return choose(
      frame_.contains(*reference.swap->only_at, points()), false, [&] { return load_from(swapped); },
      [&] { return load_from(own); });
}

Emitter::Values Instances::load_across(int access, const Direction& row_step) {
  const Reference& reference = references_[access];
  const std::int64_t to_next_row = stride_of(reference, row_step).value_or(0);
  if (reference.footprint < 0 || !reference.is_certain || reference.swap || std::abs(to_next_row) != 1 ||
      std::abs(stride_of(reference, step_).value_or(widest_stride + 1)) <= widest_stride || cells.contains(access))
    return {};
  Emitter::Values vectors;
  for (int lane = 0; lane < lanes_; ++lane) {
    Value* lowest = frame_.element(reference.type, frame_.address_of(reference, point_of(lane)),
                                   frame_.integer(to_next_row < 0 ? 1 - lanes_ : 0));
    vectors.push_back(
        frame_.within(reference.footprint, llvm::cast<llvm::Instruction>(frame_.load(reference.type, lanes_, lowest))));
  }
  vectors = transposed(frame_, std::move(vectors), reference.type);
  if (to_next_row < 0) std::ranges::reverse(vectors);
  return vectors;
}

Value* Instances::load_from(const Reference& reference) {
  if (const std::int64_t stride = interleaved_stride(reference)) return load_interleaved(reference, stride);
  const llvm::Align align(size_of(reference.type));
  Value* active = reference.is_certain ? mask : frame_.both(mask, condition_);
  const auto read = [&](Value* address, int count, Value* wanted) {
    llvm::Type* type = frame_.type_of(reference.type, count);
    if (!wanted) return frame_.within(reference.footprint, frame_.CreateAlignedLoad(type, address, align));
    return frame_.within(reference.footprint,
                         frame_.CreateMaskedLoad(type, address, align, wanted, llvm::Constant::getNullValue(type)));
  };
  if (stride_of(reference, step_) == 0 && (!active || (reference.is_certain && !may_be_idle))) {
    return read(frame_.address_of(reference, first_), 1, nullptr);
  }
  if (const std::optional<Stretch> stretch = stretch_of(reference, active, false)) {
    if (!active && stretch->mask && lanes_ > 1) {
      // The gaps between lanes exist too, and masked loads can be half as fast. The last vector ends at the last lane.
      const int last = std::ranges::max(stretch->place_of_lane) + 1 - lanes_;
      std::vector<Value*> vectors;
      for (int at = 0; at < last + lanes_; at += lanes_)
        vectors.push_back(read(frame_.element(reference.type, stretch->address, frame_.integer(std::min(at, last))),
                               lanes_, nullptr));
      const int last_vector = (static_cast<int>(vectors.size()) - 1) * lanes_;
      std::vector<int> places = stretch->place_of_lane;
      for (int& place : places) place += place >= last_vector ? last_vector - last : 0;
      // As one frozen value, LLVM adds such stretches up first, and shuffles only their sum.
      return frame_.CreateShuffleVector(frame_.CreateFreeze(llvm::concatenateVectors(frame_, vectors)), places);
    }
    Value* places = read(stretch->address, static_cast<int>(stretch->lane_at_place.size()), stretch->mask);
    return frame_.CreateShuffleVector(places, stretch->place_of_lane);
  }
  llvm::Type* type = frame_.type_of(reference.type, lanes_);
  if (!active) {
    // Plain loads are no slower than a gather instruction, and on many processors much faster.
    Value* elements = llvm::PoisonValue::get(type);
    for (int lane = 0; lane < lanes_; ++lane) {
      elements =
          frame_.CreateInsertElement(elements, read(frame_.address_of(reference, point_of(lane)), 1, nullptr), lane);
    }
    return elements;
  }
  return frame_.within(
      reference.footprint,
      frame_.CreateMaskedGather(type, frame_.spread(frame_.address_of(reference, points()), lanes_), align,
                                frame_.spread(active, lanes_), llvm::Constant::getNullValue(type)));
}

void Instances::store(int access, Value* value) {
  Value* active = frame_.both(mask, condition_);
  value = frame_.spread(value, lanes_);
  if (const auto cell = cells.find(access); cell != cells.end()) {
    frame_.CreateStore(active ? frame_.pick(active, value, frame_.read(cell->second)) : value, cell->second);
    return;
  }
  const Reference& reference = references_[access];
  if (reference.footprint < 0) return;
  if (interleaved_stride(reference) > 0) {
    deferred_[reference.interleaving->leader][reference.interleaving->offset] = {value, active};
    return;
  }
  const llvm::Align align(size_of(reference.type));
  llvm::Instruction* write = nullptr;
  if (lanes_ == 1) {
    write = frame_.CreateAlignedStore(value, frame_.address_of(reference, first_), align);
  } else if (const std::optional<Stretch> stretch = stretch_of(reference, active, true)) {
    Value* places = frame_.CreateShuffleVector(value, stretch->lane_at_place);
    if (stretch->mask) {
      write = frame_.CreateMaskedStore(places, stretch->address, align, stretch->mask);
    } else if (access == uncached_write) {
      write = frame_.store_uncached(places, stretch->address);
    } else {
      write = frame_.CreateAlignedStore(places, stretch->address, align);
    }
  } else if (!active) {
    for (int lane = 0; lane < lanes_; ++lane) {
      Value* element = frame_.CreateExtractElement(value, lane);
      frame_.within(reference.footprint,
                    frame_.CreateAlignedStore(element, frame_.address_of(reference, point_of(lane)), align));
    }
    return;
  } else {
    write = frame_.CreateMaskedScatter(value, frame_.spread(frame_.address_of(reference, points()), lanes_), align,
                                       frame_.spread(active, lanes_));
  }
  frame_.within(reference.footprint, write);
}

}  // namespace loopcast::tiling

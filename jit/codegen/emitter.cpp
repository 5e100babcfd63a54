#include "jit/codegen/emitter.hpp"

#include <isl/ast_build.h>
#include <llvm/IR/MDBuilder.h>

#include <algorithm>
#include <stdexcept>

#include "mapper/kernel/slopes.hpp"

namespace loopcast {

using llvm::Value;

isl::ast_node loops_of(const isl::schedule& schedule, const isl::set& context) {
  // isl's own names c0, c1, ... could be those of a nest's sizes. It also scans what the schedule leaves tied.
  int depth = 0;
  schedule.root().foreach_descendant_top_down([&](const isl::schedule_node& node) {
    depth = std::max(depth, isl_schedule_node_get_schedule_depth(node.get()));
    return true;
  });
  int tied = 0;
  schedule.domain().foreach_set([&](const isl::set& set) { tied = std::max<int>(tied, set.tuple_dim()); });
  isl::id_list iterators(schedule.ctx(), depth + tied);
  for (int k = 0; k < depth + tied; ++k) {
    iterators = iterators.add(isl::manage(isl_id_alloc(schedule.ctx().get(), ("_i" + std::to_string(k)).c_str(), {})));
  }
  return isl_call(isl_ast_build_set_iterators, isl::ast_build::from_context(context), iterators).node_from(schedule);
}

Emitter::Emitter(llvm::Function* function) : IRBuilder(function->getContext()), function_(function) {
  SetInsertPoint(new_block());
  llvm::BasicBlock* start = new_block();
  CreateBr(start);
  SetInsertPoint(start);
}

Value* Emitter::at_entry(const std::function<Value*()>& make) {
  const InsertPointGuard guard(*this);
  SetInsertPoint(function_->getEntryBlock().getTerminator());
  return make();
}

llvm::AllocaInst* Emitter::variable(llvm::Type* type) {
  return llvm::cast<llvm::AllocaInst>(at_entry([&] { return CreateAlloca(type); }));
}

void Emitter::when(Value* condition, const Body& then, const Body& otherwise) {
  llvm::BasicBlock* yes = new_block();
  llvm::BasicBlock* no = new_block();
  llvm::BasicBlock* after = otherwise ? new_block() : no;
  CreateCondBr(condition, yes, no);
  SetInsertPoint(yes);
  then();
  CreateBr(after);
  if (otherwise) {
    SetInsertPoint(no);
    otherwise();
    CreateBr(after);
  }
  SetInsertPoint(after);
}

Value* Emitter::loop(Value* first, Value* last, Value* step, const std::function<void(Value*)>& body) {
  llvm::BasicBlock* before = GetInsertBlock();
  llvm::BasicBlock* head = new_block();
  llvm::BasicBlock* after = new_block();
  CreateCondBr(CreateICmpSLE(first, last), head, after);
  SetInsertPoint(head);
  llvm::PHINode* counter = CreatePHI(getInt64Ty(), 2);
  counter->addIncoming(first, before);
  body(counter);
  Value* next = plus(counter, step);
  llvm::BasicBlock* latch = GetInsertBlock();
  counter->addIncoming(next, latch);
  CreateCondBr(CreateICmpSLE(next, last), head, after);
  SetInsertPoint(after);
  llvm::PHINode* end = CreatePHI(getInt64Ty(), 2);
  end->addIncoming(first, before);
  end->addIncoming(next, latch);
  return end;
}

Value* Emitter::hot_loop(Value* first, Value* last, std::int64_t step, const std::function<void(Value*)>& body) {
  auto* end = llvm::cast<llvm::PHINode>(loop(first, last, step, body));
  end->getIncomingBlock(1)->getTerminator()->setMetadata(llvm::LLVMContext::MD_prof,
                                                         llvm::MDBuilder(getContext()).createBranchWeights(2000, 1));
  return end;
}

void Emitter::repeat(const std::function<Value*()>& condition, const Body& body) {
  llvm::BasicBlock* head = new_block();
  CreateBr(head);
  SetInsertPoint(head);
  llvm::BasicBlock* inside = new_block();
  llvm::BasicBlock* after = new_block();
  CreateCondBr(condition(), inside, after);
  SetInsertPoint(inside);
  body();
  CreateBr(head);
  SetInsertPoint(after);
}

int Emitter::lanes_of(const Value* value) {
  const auto* vector = llvm::dyn_cast<llvm::FixedVectorType>(value->getType());
  return vector ? static_cast<int>(vector->getNumElements()) : 1;
}

Value* Emitter::spread(Value* value, int lanes) {
  return lanes_of(value) == lanes ? value : CreateVectorSplat(lanes, value);
}

void Emitter::match(std::initializer_list<Value**> values) {
  int lanes = 1;
  for (Value** value : values) lanes = std::max(lanes, lanes_of(*value));
  for (Value** value : values) *value = spread(*value, lanes);
}

Value* Emitter::ramp(Value* first, std::int64_t slope, int lanes) {
  if (slope == 0 || lanes == 1) return first;
  std::vector<llvm::Constant*> offsets;
  for (int lane = 0; lane < lanes; ++lane) offsets.push_back(llvm::ConstantInt::get(first->getType(), lane * slope));
  return CreateAdd(spread(first, lanes), llvm::ConstantVector::get(offsets));
}

Value* Emitter::plus(Value* left, Value* right) {
  if (left == integer(0)) return right;
  if (right == integer(0)) return left;
  match({&left, &right});
  return CreateNSWAdd(left, right);
}

Value* Emitter::times(Value* value, std::int64_t factor) {
  if (factor == 0) return integer(0);
  return factor == 1 ? value : CreateNSWMul(value, llvm::ConstantInt::get(value->getType(), factor));
}

Value* Emitter::floor_divide(Value* value, std::int64_t divisor) {
  if (divisor == 1) return value;
  if (llvm::isPowerOf2_64(divisor)) return CreateAShr(value, llvm::Log2_64(divisor));
  // For negative x, floor(x / d) = ~(~x / d).
  Value* sign = CreateAShr(value, 63);
  return CreateXor(CreateUDiv(CreateXor(value, sign), llvm::ConstantInt::get(value->getType(), divisor)), sign);
}

Value* Emitter::pick(Value* condition, Value* then, Value* otherwise) {
  match({&condition, &then, &otherwise});
  return CreateSelect(condition, then, otherwise);
}

Value* Emitter::both(Value* left, Value* right) {
  if (!left || !right) return left ? left : right;
  return pick(left, right, getFalse());
}

Value* Emitter::value_of(const isl::aff& function, const Values& point) {
  const isl::val denominator = isl::manage(isl_aff_get_denominator_val(function.get()));
  Value* sum = integer(0);
  for (const isl_dim_type kind : {isl_dim_param, isl_dim_in, isl_dim_div}) {
    for (int k = 0; k < isl_aff_dim(function.get(), kind); ++k) {
      const isl::val factor = isl::manage(isl_aff_get_coefficient_val(function.get(), kind, k));
      if (factor.is_zero()) continue;
      Value* term = kind == isl_dim_param ? names.at(isl_aff_get_dim_name(function.get(), kind, k))
                    : kind == isl_dim_in  ? point.at(k)
                                          : value_of(isl::manage(isl_aff_get_div(function.get(), k)), point);
      sum = plus(sum, times(term, to_int64(factor.mul(denominator))));
    }
  }
  return floor_divide(plus(sum, to_int64(function.constant_val().mul(denominator))), to_int64(denominator));
}

Value* Emitter::value_of(const isl::pw_aff& function, const Values& point) {
  Value* result = nullptr;
  function.foreach_piece([&](const isl::set& where, const isl::multi_aff& piece) {
    Value* value = value_of(piece.at(0), point);
    result = result ? pick(contains(where, point), value, result) : value;
  });
  return result ? result : integer(0);
}

Value* Emitter::contains(const isl::set& set, const Values& point) {
  Value* any = nullptr;
  for (const isl::basic_set& part : basic_sets_of(isl_call(isl_set_compute_divs, set))) {
    Value* all = nullptr;
    for (const tiling::Constraint& constraint : tiling::constraints_of(part)) {
      Value* value = value_of(constraint.function, point);
      Value* zero = llvm::Constant::getNullValue(value->getType());
      all = both(all, constraint.is_equality ? CreateICmpEQ(value, zero) : CreateICmpSGE(value, zero));
    }
    if (!all) return getTrue();
    any = any ? pick(any, getTrue(), all) : all;
  }
  return any ? any : getFalse();
}

Value* Emitter::truth_of(const isl::ast_expr& expression) {
  return CreateIsNotNull(value_of(expression));
}

Value* Emitter::value_of(const isl::ast_expr& expression) {
  if (expression.isa<isl::ast_expr_int>()) return integer(to_int64(expression.as<isl::ast_expr_int>().val()));
  if (expression.isa<isl::ast_expr_id>()) return names.at(name_of(expression));
  const auto operation = expression.as<isl::ast_expr_op>();
  Values operands;
  for (int k = 0; k < static_cast<int>(operation.n_arg()); ++k) operands.push_back(value_of(operation.arg(k)));
  Value* left = operands.front();
  Value* right = operands.back();
  const auto number = [&](Value* truth) { return CreateZExt(truth, getInt64Ty()); };
  // isl divides by positive constants only, so every operand may be evaluated.
  switch (isl_ast_expr_op_get_type(expression.get())) {
    case isl_ast_expr_op_and:
    case isl_ast_expr_op_and_then:
      return number(CreateAnd(CreateIsNotNull(left), CreateIsNotNull(right)));
    case isl_ast_expr_op_or:
    case isl_ast_expr_op_or_else:
      return number(CreateOr(CreateIsNotNull(left), CreateIsNotNull(right)));
    case isl_ast_expr_op_max:
      for (std::size_t k = 1; k < operands.size(); ++k) left = greatest(left, operands[k]);
      return left;
    case isl_ast_expr_op_min:
      for (std::size_t k = 1; k < operands.size(); ++k) left = least(left, operands[k]);
      return left;
    case isl_ast_expr_op_minus:
      return minus(integer(0), left);
    case isl_ast_expr_op_add:
      return plus(left, right);
    case isl_ast_expr_op_sub:
      return minus(left, right);
    case isl_ast_expr_op_mul:
      return CreateNSWMul(left, right);
    case isl_ast_expr_op_div:
    case isl_ast_expr_op_fdiv_q:
    case isl_ast_expr_op_pdiv_q:
      return floor_divide(left, llvm::cast<llvm::ConstantInt>(right)->getSExtValue());
    case isl_ast_expr_op_pdiv_r:
      return CreateURem(left, right);
    case isl_ast_expr_op_zdiv_r:
      return CreateSRem(left, right);
    case isl_ast_expr_op_cond:
    case isl_ast_expr_op_select:
      return CreateSelect(CreateIsNotNull(left), operands[1], right);
    case isl_ast_expr_op_eq:
      return number(CreateICmpEQ(left, right));
    case isl_ast_expr_op_le:
      return number(CreateICmpSLE(left, right));
    case isl_ast_expr_op_lt:
      return number(CreateICmpSLT(left, right));
    case isl_ast_expr_op_ge:
      return number(CreateICmpSGE(left, right));
    case isl_ast_expr_op_gt:
      return number(CreateICmpSGT(left, right));
    default:
      throw std::logic_error("no code for isl's expression " + expression.to_C_str());
  }
}

Emitter::Values Emitter::arguments_of(const isl::ast_expr_op& call) {
  Values counters;
  for (int k = 1; k < static_cast<int>(call.n_arg()); ++k) counters.push_back(value_of(call.arg(k)));
  return counters;
}

Value* Emitter::last_of(const isl::ast_node_for& loop) {
  // By default isl writes the condition as `iterator <= bound` or `iterator < bound`.
  const auto condition = loop.cond().as<isl::ast_expr_op>();
  return plus(value_of(condition.arg(1)), condition.isa<isl::ast_expr_op_lt>() ? -1 : 0);
}

void Emitter::run(const isl::ast_node& node, const InstanceBody& instance, const LoopHook& hook) {
  if (node.isa<isl::ast_node_block>()) {
    node.as<isl::ast_node_block>().children().foreach ([&](const isl::ast_node& child) { run(child, instance, hook); });
  } else if (node.isa<isl::ast_node_mark>()) {
    run(node.as<isl::ast_node_mark>().node(), instance, hook);
  } else if (node.isa<isl::ast_node_user>()) {
    instance(node.as<isl::ast_node_user>().expr().as<isl::ast_expr_op>());
  } else if (node.isa<isl::ast_node_if>()) {
    const auto branch = node.as<isl::ast_node_if>();
    const Body otherwise = [&] { run(branch.else_node(), instance, hook); };
    when(
        truth_of(branch.cond()), [&] { run(branch.then_node(), instance, hook); },
        branch.has_else_node() ? otherwise : Body());
  } else {
    const auto cycle = node.as<isl::ast_node_for>();
    const auto iteration = [&](Value* counter) {
      names[name_of(cycle.iterator())] = counter;
      run(cycle.body(), instance, hook);
    };
    if (cycle.is_degenerate()) {
      iteration(value_of(cycle.init()));
    } else if (!hook || !hook(cycle)) {
      Value* first = value_of(cycle.init());
      loop(first, last_of(cycle), step_of(cycle), iteration);
    }
  }
}

}  // namespace loopcast

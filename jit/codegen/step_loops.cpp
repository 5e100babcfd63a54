#include "jit/codegen/step_loops.hpp"

#include "jit/codegen/emitter.hpp"
#include "jit/orc/session.hpp"
#include "mapper/comm/lowered_plan.hpp"

namespace loopcast {
namespace {

using llvm::Value;

llvm::Function* declare(llvm::Module& module, const char* name, llvm::Type* result, unsigned pointers) {
  const std::vector<llvm::Type*> parameters(pointers, llvm::PointerType::get(module.getContext(), 0));
  return llvm::Function::Create(llvm::FunctionType::get(result, parameters, false), llvm::Function::InternalLinkage,
                                name, module);
}

Value* slot(Emitter& emit, Value* array, int position) {
  return emit.CreateConstGEP1_32(emit.getInt64Ty(), array, position);
}

/// bool formula(const int64_t* values, Interval* box), as BoxFormula::evaluate.
llvm::Function* emit_formula(llvm::Module& module, const BoxFormula& formula) {
  llvm::Function* function = declare(module, "formula", llvm::Type::getInt8Ty(module.getContext()), 2);
  Emitter emit(function);
  // The function is one block, so a value can be used again anywhere after it.
  std::map<int, Value*> values;
  std::map<std::pair<Linear, bool>, Value*> quotients;
  const auto quotient = [&](const Linear& form, bool rounds_up) {
    Value*& known = quotients[{form, rounds_up && form.divisor > 1}];
    if (known != nullptr) return known;
    Value* sum = emit.integer(form.constant + (rounds_up ? form.divisor - 1 : 0));
    for (const auto& [position, coefficient] : form.terms) {
      Value*& value = values[position];
      if (value == nullptr) value = emit.CreateLoad(emit.getInt64Ty(), slot(emit, function->getArg(0), position));
      sum = emit.plus(sum, emit.times(value, coefficient));
    }
    return known = form.divisor == 1 ? sum : emit.floor_divide(sum, form.divisor);
  };
  const auto least = [&](Value* a, Value* b) { return emit.CreateSelect(emit.CreateICmpSLT(a, b), a, b); };
  const auto greatest = [&](Value* a, Value* b) { return emit.CreateSelect(emit.CreateICmpSLT(a, b), b, a); };

  Value* is_found = emit.getFalse();
  std::vector<std::pair<Value*, Value*>> hull(formula.rank, {emit.integer(unbounded), emit.integer(-unbounded)});
  for (const BoxFormula::Part& part : formula.parts) {
    Value* counts = emit.getTrue();
    for (const Linear& test : part.conditions)
      counts = emit.CreateAnd(counts, emit.CreateICmpSGE(quotient(test, false), emit.integer(0)));
    std::vector<std::pair<Value*, Value*>> sides;
    for (const Bounds& bounds : part.sides) {
      Value* first = emit.integer(-unbounded);
      Value* last = emit.integer(unbounded - 1);
      for (const Linear& bound : bounds.lower) first = greatest(first, quotient(bound, true));
      for (const Linear& bound : bounds.upper) last = least(last, quotient(bound, false));
      counts = emit.CreateAnd(counts, emit.CreateICmpSLE(first, last));
      sides.emplace_back(first, last);
    }
    for (int d = 0; d < formula.rank; ++d) {
      hull[d] = {emit.CreateSelect(counts, least(hull[d].first, sides[d].first), hull[d].first),
                 emit.CreateSelect(counts, greatest(hull[d].second, sides[d].second), hull[d].second)};
    }
    is_found = emit.CreateOr(is_found, counts);
  }
  for (int d = 0; d < formula.rank; ++d) {
    emit.CreateStore(hull[d].first, slot(emit, function->getArg(1), 2 * d));
    emit.CreateStore(emit.plus(hull[d].second, 1), slot(emit, function->getArg(1), (2 * d) + 1));
  }
  emit.CreateRet(emit.CreateZExt(is_found, emit.getInt8Ty()));
  return function;
}

void emit_steps(Emitter& emit, const LoweredPlan& plan, const std::vector<LoweredNode>& nodes,
                const std::vector<llvm::Function*>& formulas, llvm::BasicBlock* end) {
  Value* values = emit.function()->getArg(0);
  for (const LoweredNode& node : nodes) {
    if (node.stage >= 0) {
      llvm::FunctionType* step = llvm::FunctionType::get(emit.getInt8Ty(), {emit.getPtrTy(), emit.getInt64Ty()}, false);
      Value* goes_on =
          emit.CreateCall(step, emit.function()->getArg(1), {emit.function()->getArg(2), emit.integer(node.stage)});
      llvm::BasicBlock* next = llvm::BasicBlock::Create(emit.getContext(), "", emit.function());
      emit.CreateCondBr(emit.CreateIsNotNull(goes_on), next, end);
      emit.SetInsertPoint(next);
      continue;
    }
    Value* range = emit.variable(llvm::ArrayType::get(emit.getInt64Ty(), 2));
    emit.when(emit.CreateIsNotNull(emit.CreateCall(formulas[node.range], {values, range})), [&] {
      Value* first = emit.CreateLoad(emit.getInt64Ty(), range);
      Value* last = emit.plus(emit.CreateLoad(emit.getInt64Ty(), slot(emit, range, 1)), node.lag - 1);
      emit.loop(first, last, 1, [&](Value* coordinate) {
        emit.CreateStore(coordinate, slot(emit, values, plan.step_position(node.coordinate)));
        emit_steps(emit, plan, node.body, formulas, end);
      });
    });
  }
}

}  // namespace

ScheduleCode compile_schedule(const LoweredPlan& plan) {
  Session session;
  llvm::Module& module = session.module();
  llvm::Type* nothing = llvm::Type::getVoidTy(module.getContext());
  std::vector<llvm::Function*> formulas;
  for (const BoxFormula& formula : plan.formulas) formulas.push_back(emit_formula(module, formula));

  llvm::Function* walk = declare(module, "walk", nothing, 3);
  Emitter steps(walk);
  llvm::BasicBlock* end = llvm::BasicBlock::Create(module.getContext(), "", walk);
  emit_steps(steps, plan, plan.steps, formulas, end);
  steps.CreateBr(end);
  steps.SetInsertPoint(end);
  steps.CreateRetVoid();

  // The module's one entry hands out the addresses of the others.
  llvm::Function* entry = declare(module, "loopcast_schedule", nothing, 2);
  entry->setLinkage(llvm::Function::ExternalLinkage);
  Emitter addresses(entry);
  addresses.CreateStore(walk, entry->getArg(0));
  for (int f = 0; f < std::ssize(formulas); ++f)
    addresses.CreateStore(formulas[f], addresses.CreateConstGEP1_32(addresses.getPtrTy(), entry->getArg(1), f));
  addresses.CreateRetVoid();

  return {session.compile("loopcast_schedule", Effort::none), formulas.size()};
}

CompiledSchedule link(const ScheduleCode& code) {
  const Code linked = link(code.object);
  CompiledSchedule schedule{.formulas = std::vector<CompiledFormula>(code.formulas), .code = linked.owner};
  reinterpret_cast<void (*)(CompiledSchedule::Walk*, CompiledFormula*)>(linked.entry)(&schedule.walk,
                                                                                      schedule.formulas.data());
  return schedule;
}

}  // namespace loopcast

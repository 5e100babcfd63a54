// Functions, declarations and control flow.

#include <clang/AST/Stmt.h>

#include <utility>

#include "mapper/frontend/clang/routine/lowering.hpp"
#include "mapper/frontend/clang/tree.hpp"
#include "mapper/frontend/limits.hpp"
#include "support/refusal.hpp"

namespace loopcast::control {

using Kind = Node::Kind;
using Op = Expr::Op;
using llvm::dyn_cast;
using llvm::dyn_cast_or_null;
using llvm::isa;

namespace {

Node jump(int label, const SourcePlace& where = {}) {
  return {.kind = Kind::jump, .place = where, .id = label};
}

Node label(int id) {
  return {.kind = Kind::label, .id = id};
}

/// The variable or member that an expression names, if it does.
const clang::ValueDecl* named_by(const clang::Expr* code) {
  code = code->IgnoreParens();
  if (const auto* name = dyn_cast<clang::DeclRefExpr>(code))
    return llvm::cast<clang::ValueDecl>(name->getDecl()->getCanonicalDecl());
  const auto* member = dyn_cast<clang::MemberExpr>(code);
  return member != nullptr ? member->getMemberDecl() : nullptr;
}

/// What an assignment, an increment or a decrement changes.
const clang::Expr* target_of(const clang::Stmt* code) {
  if (const auto* two = dyn_cast<clang::BinaryOperator>(code)) return two->isAssignmentOp() ? two->getLHS() : nullptr;
  const auto* one = dyn_cast<clang::UnaryOperator>(code);
  return one != nullptr && one->isIncrementDecrementOp() ? one->getSubExpr() : nullptr;
}

template <class Visit>
void for_each_part(const clang::Stmt* root, const Visit& visit) {
  for (std::vector<const clang::Stmt*> open{root}; !open.empty();) {
    const clang::Stmt* code = open.back();
    open.pop_back();
    if (code == nullptr) continue;
    visit(*code);
    llvm::append_range(open, code->children());
  }
}

int mentions(const clang::Stmt* code, const clang::ValueDecl* declared) {
  int count = 0;
  for_each_part(code, [&](const clang::Stmt& part) {
    count += isa<clang::DeclRefExpr>(part) && named_by(llvm::cast<clang::Expr>(&part)) == declared ? 1 : 0;
  });
  return count;
}

/// The `i--` of `while (i-- > 0)`, if the condition has no other effect and no other use of `i`.
const clang::UnaryOperator* step_in(const clang::Expr* condition, const clang::ASTContext& context) {
  const clang::Expr* part = condition->IgnoreParenImpCasts();
  if (const auto* test = dyn_cast<clang::BinaryOperator>(part); test != nullptr && test->isComparisonOp()) {
    if (test->getRHS()->HasSideEffects(context)) return nullptr;
    part = test->getLHS()->IgnoreParenImpCasts();
  }
  const auto* step = dyn_cast<clang::UnaryOperator>(part);
  if (step == nullptr || !step->isIncrementDecrementOp() || !step->getType()->isIntegerType()) return nullptr;
  const bool is_plain = isa<clang::DeclRefExpr>(step->getSubExpr()) && context.getTypeSize(step->getType()) >= 32;
  return is_plain && mentions(condition, named_by(step->getSubExpr())) == 1 ? step : nullptr;
}

/// The last statement of a body, if it changes a variable of the condition and no `continue` passes it by.
const clang::Expr* closing_step(const clang::Expr* condition, const clang::Stmt* body) {
  const auto* block = dyn_cast<clang::CompoundStmt>(body);
  const auto* last = block == nullptr ? nullptr : dyn_cast_or_null<clang::Expr>(block->body_back());
  const clang::Expr* target = last == nullptr ? nullptr : target_of(last);
  if (target == nullptr || mentions(condition, named_by(target)) == 0) return nullptr;
  bool is_movable = true;
  for_each_part(body, [&](const clang::Stmt& part) {
    const auto* group = dyn_cast<clang::DeclStmt>(&part);
    is_movable &= !isa<clang::ContinueStmt>(part) &&
                  (group == nullptr || llvm::none_of(group->decls(), [&](const clang::Decl* each) {
                     return mentions(last, dyn_cast<clang::ValueDecl>(each)) > 0;
                   }));
  });
  return is_movable ? last : nullptr;
}

/// Whether the variable of a closing step has another value in each iteration.
bool never_repeats(const clang::UnaryOperator& step, const clang::Stmt* body, const clang::ASTContext& context) {
  const auto* counter = dyn_cast<clang::VarDecl>(named_by(step.getSubExpr()));
  if (counter == nullptr || !counter->hasLocalStorage() || !step.getType()->isSignedIntegerType() ||
      context.getTypeSize(step.getType()) < 32)
    return false;
  bool has_other_changes = false;
  for_each_part(body, [&](const clang::Stmt& part) {
    const clang::Expr* target = &part == &step ? nullptr : target_of(&part);
    has_other_changes |= target != nullptr && named_by(target) == counter;
  });
  for_each_part(llvm::cast<clang::FunctionDecl>(counter->getDeclContext())->getBody(), [&](const clang::Stmt& part) {
    const auto* one = dyn_cast<clang::UnaryOperator>(&part);
    has_other_changes |=
        one != nullptr && one->getOpcode() == clang::UO_AddrOf && named_by(one->getSubExpr()) == counter;
  });
  return !has_other_changes;
}

}  // namespace

Routine Lowering::run(const clang::FunctionDecl& entry) {
  function(entry);
  if (!entry.getReturnType()->isVoidType() && !frontend::number_type(context_, entry.getReturnType())) {
    obstacle(place(entry.getLocation()),
             entry.getNameAsString() + " returns '" + entry.getReturnType().getAsString() + "'",
             "return a real number or nothing, and pass other results through pointers");
  }
  find_ports(entry);
  if (obstacles_.empty()) return std::move(routine_);
  const std::size_t shown = std::min<std::size_t>(obstacles_.size(), max_obstacles);
  std::string text = obstacles_[0];
  for (std::size_t at = 1; at < shown; ++at) text += "\n" + obstacles_[at];
  if (shown < obstacles_.size()) text += "\n" + std::to_string(obstacles_.size() - shown) + " more are not shown";
  throw Refusal(text);
}

int Lowering::function(const clang::FunctionDecl& code) {
  if (const auto known = functions_.find(&code); known != functions_.end()) return known->second;
  const int id = functions_[&code] = static_cast<int>(routine_.functions.size());
  routine_.functions.push_back({.name = code.getNameAsString()});
  const SourcePlace where = place(code.getLocation());
  if (code.isVariadic()) obstacle(where, code.getNameAsString() + " takes '...'", "name each parameter");
  std::set<const clang::Stmt*> only_assigned;
  for_each_part(code.getBody(), [&](const clang::Stmt& part) {
    const auto* one = dyn_cast<clang::UnaryOperator>(&part);
    const auto* two = dyn_cast<clang::BinaryOperator>(&part);
    const bool is_pointed_to =
        one != nullptr && (one->getOpcode() == clang::UO_AddrOf || one->getOpcode() == clang::UO_Real ||
                           one->getOpcode() == clang::UO_Imag);
    if (const clang::Expr* target = is_pointed_to ? one->getSubExpr() : target_of(&part))
      changed_.insert(named_by(target));
    if (two != nullptr && two->getOpcode() == clang::BO_Assign) only_assigned.insert(two->getLHS());
    if (isa<clang::DeclRefExpr, clang::MemberExpr>(part) && !only_assigned.contains(&part))
      used_.insert(named_by(llvm::cast<clang::Expr>(&part)));
  });

  const Scope caller = std::exchange(scope_, {.function = id, .end = label_count_++});
  Prelude body;
  for (const clang::ParmVarDecl* parameter : code.parameters()) {
    const int added =
        add_variable(parameter->getNameAsString(), parameter->getType(), place(parameter->getLocation()), false);
    routine_.functions[id].parameters.push_back(variables_[parameter] = added);
    fix_extents(parameter->getOriginalType(), body);
  }
  if (!code.getReturnType()->isVoidType()) {
    const int result = add_variable(code.getNameAsString(), code.getReturnType().getUnqualifiedType(), where, false);
    routine_.functions[id].result = result;
  }
  routine_.functions[id].prologue = body.size();
  for (const clang::Stmt* child : code.getBody()->children()) body.push_back(statement(child));
  body.push_back(label(scope_.end));
  routine_.functions[id].body = {.place = where, .children = std::move(body)};
  scope_ = caller;
  return id;
}

/// A local one has been declared. Any other is added when it is first used.
int Lowering::variable(const clang::VarDecl& code) {
  const clang::VarDecl* key = code.getCanonicalDecl();
  if (const auto known = variables_.find(key); known != variables_.end()) return known->second;
  const clang::VarDecl* full = code.getDefinition() != nullptr ? code.getDefinition() : code.getMostRecentDecl();
  const int id = variables_[key] =
      add_variable(code.getNameAsString(), full->getType(), place(full->getLocation()), true);
  globals_.push_back(key);
  if (const clang::Expr* initialiser = code.getAnyInitializer()) {
    const Scope inside = std::exchange(scope_, {});
    Prelude stores;
    initialise(address_of(id), full->getType(), initialiser, true, stores);
    routine_.initialisers.children.push_back(sequence(std::move(stores)));
    scope_ = inside;
  }
  return id;
}

/// `is_zero` says that the target holds zeros already.
void Lowering::initialise(const Node& target, clang::QualType type, const clang::Expr* from, bool is_zero,
                          Prelude& prelude) {
  if (from == nullptr || isa<clang::ImplicitValueInitExpr, clang::NoInitExpr>(from)) {
    if (!is_zero) prelude.push_back(copy_loops(target, std::nullopt, type, size_of_type(type), 0, target.place));
    return;
  }
  const auto* list = dyn_cast<clang::InitListExpr>(from->IgnoreParens());
  const auto* text = dyn_cast<clang::StringLiteral>(from->IgnoreParens());
  if (list != nullptr && list->getNumInits() == 1 && (list->isStringLiteralInit() || list->isTransparent()))
    return initialise(target, type, list->getInit(0), is_zero, prelude);
  if (const clang::ConstantArrayType* array = context_.getAsConstantArrayType(type)) {
    const clang::QualType element = array->getElementType();
    const std::uint64_t given = list != nullptr ? list->getNumInits() : text != nullptr ? text->getLength() : 0;
    if (given < array->getZExtSize() && !std::exchange(is_zero, true))
      initialise(target, type, nullptr, false, prelude);
    for (unsigned at = 0; at < std::min(given, array->getZExtSize()); ++at) {
      Node cell = moved(target, constant(Type::i64, at), element);
      if (list != nullptr) {
        initialise(cell, element, list->getInit(at), is_zero, prelude);
      } else {
        prelude.push_back(store(std::move(cell), convert(constant(Type::u32, text->getCodeUnit(at)), element)));
      }
    }
  } else if (list != nullptr && type->isRecordType()) {
    const bool is_union = type->isUnionType();
    if (is_union && !std::exchange(is_zero, true)) initialise(target, type, nullptr, false, prelude);
    for (unsigned at = 0; const clang::FieldDecl* field : type->getAsRecordDecl()->fields()) {
      if (field->isUnnamedBitField() || (is_union && field != list->getInitializedFieldInUnion())) continue;
      const clang::Expr* part = at < list->getNumInits() ? list->getInit(at++) : nullptr;
      if (field->isBitField() || field->getType()->isIncompleteArrayType()) continue;  // any use of it is an obstacle
      initialise(member(target, static_cast<std::int64_t>(context_.getFieldOffset(field) / 8)), field->getType(), part,
                 is_zero, prelude);
    }
  } else if (list != nullptr && list->getNumInits() < 2) {
    initialise(target, type, list->getNumInits() == 0 ? nullptr : list->getInit(0), is_zero, prelude);
  } else if (type->isAnyComplexType()) {
    assign_parts(target, parts(from, prelude), prelude);
  } else {
    prelude.push_back(type->isRecordType() ? copy(target, address(from), type) : store(target, value(from)));
  }
}

Node Lowering::declarations(const clang::DeclStmt& code) {
  Prelude all;
  for (const clang::Decl* each : code.decls()) {
    if (const auto* alias = dyn_cast<clang::TypedefNameDecl>(each)) fix_extents(alias->getUnderlyingType(), all);
    const auto* declared = dyn_cast<clang::VarDecl>(each);
    if (declared == nullptr || !declared->hasLocalStorage()) continue;
    const clang::QualType type = declared->getType();
    fix_extents(type, all);
    const SourcePlace where = place(declared->getLocation());
    const int id = variables_[declared] = add_variable(declared->getNameAsString(), type, where, false);
    Size size = size_of_type(type);
    all.push_back(
        {.kind = Kind::declare, .place = where, .children = std::move(size.extents), .id = id, .bytes = size.bytes});
    Node target = address_of(id);
    target.place = where;
    target.text = declared->getNameAsString();
    if (declared->hasInit()) initialise(target, type, declared->getInit(), false, all);
  }
  return {.place = place(&code), .children = std::move(all)};
}

/// Counting by hand becomes the increment: `while (i < n) { ...; i++; }`, `while (n--)` and the same with `do`.
Node Lowering::loop(const clang::Stmt* code, const clang::Stmt* start, const clang::Expr* test,
                    const clang::Expr* increment, const clang::Stmt* body) {
  if (scope_.loops == max_loop_depth)
    return obstacle(place(code), "more than " + std::to_string(max_loop_depth) + " loops are nested",
                    "merge some of them");
  const Scope outer = scope_;
  ++scope_.loops;
  scope_.after_loop = label_count_++;
  scope_.next_iteration = label_count_++;
  const bool tests_last = isa<clang::DoStmt>(code);
  Prelude before = nodes(statement(start));
  Prelude next;
  const clang::UnaryOperator* inner =
      increment == nullptr && test != nullptr && !tests_last ? step_in(test, context_) : nullptr;
  const clang::Expr* closing =
      increment == nullptr && test != nullptr && inner == nullptr ? closing_step(test, body) : nullptr;
  if (inner != nullptr) {
    before.push_back(effects(inner));
    next.push_back(effects(inner));
    Node now = read(address(inner->getSubExpr()), inner->getType());
    const Type type = now.type;
    if (inner->isPostfix())
      now = operation(inner->isIncrementOp() ? Op::subtract : Op::add, type, nodes(std::move(now), constant(type, 1)));
    replacements_[inner] = std::move(now);
  } else if (increment != nullptr || closing != nullptr) {
    next.push_back(effects(closing != nullptr ? closing : increment));
  }
  Node goes_on = test != nullptr ? condition(test) : constant(Type::i32, 1);
  const auto* step = dyn_cast_or_null<clang::UnaryOperator>(closing);
  if (tests_last && step != nullptr && !has_effects(goes_on) && never_repeats(*step, body, context_)) {
    const Node counter = read(address(step->getSubExpr()), step->getType());
    Node is_first = operation(Op::equal, Type::i32, nodes(counter, held(counter, before)));
    goes_on = operation(Op::logical_or, Type::i32, nodes(std::move(is_first), std::move(goes_on)));
  } else if (tests_last) {
    next.push_back(branch(std::exchange(goes_on, constant(Type::i32, 1)), {}, jump(scope_.after_loop)));
  }

  Prelude inside;
  if (isa<clang::CompoundStmt>(body)) {
    for (const clang::Stmt* part : body->children()) {
      if (part != closing) inside.push_back(statement(part));
    }
  } else {
    inside.push_back(statement(body));
  }
  inside.push_back(label(scope_.next_iteration));
  Node result{.kind = Kind::loop,
              .place = place(code),
              .children = nodes(sequence(std::move(before)), std::move(goes_on), sequence(std::move(next)),
                                Node{.children = std::move(inside)}),
              .id = routine_.loops++};
  return sequence(nodes(std::move(result), label(std::exchange(scope_, outer).after_loop)));
}

Node Lowering::selection(const clang::SwitchStmt& code) {
  const int outer = std::exchange(scope_.after_loop, label_count_++);
  Prelude all;
  const Node chosen = held(value(code.getCond()), all);
  int otherwise = scope_.after_loop;
  for (const clang::SwitchCase* each = code.getSwitchCaseList(); each != nullptr; each = each->getNextSwitchCase()) {
    const auto* numbered = dyn_cast<clang::CaseStmt>(each);
    if (numbered == nullptr) {
      otherwise = label_of(each);
      continue;
    }
    const auto compare = [&](Op op, const clang::Expr* limit) {
      return operation(op, Type::i32, nodes(chosen, converted(value(limit), chosen.type)));
    };
    Node test = numbered->getRHS() == nullptr ? compare(Op::equal, numbered->getLHS())
                                              : operation(Op::logical_and, Type::i32,
                                                          nodes(compare(Op::greater_equal, numbered->getLHS()),
                                                                compare(Op::less_equal, numbered->getRHS())));
    all.push_back(branch(std::move(test), jump(label_of(each), place(each))));
  }
  all.push_back(jump(otherwise, place(&code)));
  all.push_back(statement(code.getBody()));
  all.push_back(label(std::exchange(scope_.after_loop, outer)));
  return sequence(std::move(all));
}

int Lowering::label_of(const void* key) {
  const auto [entry, is_new] = labels_.try_emplace(key, label_count_);
  label_count_ += is_new ? 1 : 0;
  return entry->second;
}

Node Lowering::statement(const clang::Stmt* code) {
  if (code == nullptr) return {};
  const SourcePlace where = place(code);
  if (++statement_count_ > max_routine_statements) {
    frontend::reject(where, "the routine has more than " + std::to_string(max_routine_statements) + " statements",
                     "split it into several");
  }
  if (const auto* expression = dyn_cast<clang::Expr>(code)) return effects(expression);
  if (depth_ >= max_syntax_depth) {
    return obstacle(where, "the code is nested more than " + std::to_string(max_syntax_depth) + " levels deep",
                    "split it into several statements");
  }
  ++depth_;
  Node result = [&]() -> Node {
    if (isa<clang::CompoundStmt, clang::NullStmt, clang::AttributedStmt>(code)) {
      Node block{.place = where};
      for (const clang::Stmt* child : code->children()) block.children.push_back(statement(child));
      return block;
    }
    if (const auto* group = dyn_cast<clang::DeclStmt>(code)) return declarations(*group);
    if (const auto* choice = dyn_cast<clang::IfStmt>(code)) {
      Node test = condition(choice->getCond());
      Node then = statement(choice->getThen());
      return branch(std::move(test), std::move(then), statement(choice->getElse()));
    }
    if (const auto* counted = dyn_cast<clang::ForStmt>(code))
      return loop(code, counted->getInit(), counted->getCond(), counted->getInc(), counted->getBody());
    if (const auto* open = dyn_cast<clang::WhileStmt>(code))
      return loop(code, nullptr, open->getCond(), nullptr, open->getBody());
    if (const auto* open = dyn_cast<clang::DoStmt>(code)) {
      const std::optional<Node> again = folded(open->getCond());
      if (!again || is_floating(again->type) || again->value.integer != 0)
        return loop(code, nullptr, open->getCond(), nullptr, open->getBody());
      const Scope outer = scope_;  // the usual wrapping of a macro
      scope_.after_loop = scope_.next_iteration = label_count_++;
      Node body = statement(open->getBody());
      return sequence(nodes(std::move(body), label(std::exchange(scope_, outer).after_loop)));
    }
    if (const auto* choice = dyn_cast<clang::SwitchStmt>(code)) return selection(*choice);
    if (const auto* entry = dyn_cast<clang::SwitchCase>(code))
      return sequence(nodes(label(label_of(entry)), statement(entry->getSubStmt())));
    if (const auto* named = dyn_cast<clang::LabelStmt>(code))
      return sequence(nodes(label(label_of(named->getDecl())), statement(named->getSubStmt())));
    if (const auto* away = dyn_cast<clang::GotoStmt>(code)) return jump(label_of(away->getLabel()), where);
    if (isa<clang::BreakStmt>(code)) return jump(scope_.after_loop, where);
    if (isa<clang::ContinueStmt>(code)) return jump(scope_.next_iteration, where);
    if (const auto* back = dyn_cast<clang::ReturnStmt>(code)) {
      Prelude all;
      const int variable = routine_.functions[scope_.function].result;
      if (const clang::Expr* returned = back->getRetValue(); returned != nullptr && variable >= 0) {
        Node target = address_of(variable);
        target.place = where;
        initialise(target, returned->getType(), returned, false, all);
      } else {
        all.push_back(statement(returned));
      }
      all.push_back(jump(scope_.end, where));
      return sequence(std::move(all));
    }
    return obstacle(where, "this statement is outside the language", "use standard C");
  }();
  --depth_;
  return result;
}

}  // namespace loopcast::control

namespace loopcast::frontend {

control::Routine translate_routine(clang::ASTContext& context, const clang::FunctionDecl& entry, FloatMode mode) {
  return control::Lowering(context, mode).run(entry);
}

}  // namespace loopcast::frontend

// Statements, and the ends of the lives of objects.

#include <clang/Basic/SourceManager.h>
#include <fmt/format.h>

#include "mapper/frontend/clang/cxx/translator.hpp"
#include "mapper/frontend/clang/tree.hpp"

namespace loopcast::cxx {

using llvm::dyn_cast;
using llvm::isa;

/// The library's own lines would tell the user nothing, so its code stands at the call that first needed it.
Text Translator::line_of(clang::SourceLocation location) const {
  const clang::SourceManager& sources = context_.getSourceManager();
  if (location.isInvalid() || sources.isInSystemHeader(sources.getFileLoc(location))) location = here_;
  const SourcePlace where = frontend::place_of(sources, location);
  constexpr int most_indent = 200;
  return fmt::format("\n#line {} {}\n{:{}}", std::max(where.line, 1), quoted(where.file), "",
                     std::clamp(where.column - 1, 0, most_indent));
}

void Translator::add_cleanup(const Text& cleanup) {
  if (cleanup.empty()) return;
  scopes_.back().cleanups.push_back(cleanup);
  has_cleanups_ = true;
}

Text Translator::close_scope() {
  Text all;
  for (const Text& cleanup : llvm::reverse(scopes_.back().cleanups)) all += " " + cleanup + ";";
  scopes_.pop_back();
  return all;
}

/// Those of the scopes that a jump leaves. One to `Jump::none` leaves the function.
Text Translator::cleanups_to(Jump target, const Text& but) const {
  Text all;
  for (const Scope& scope : llvm::reverse(scopes_)) {
    for (const Text& cleanup : llvm::reverse(scope.cleanups)) all += cleanup == but ? "" : cleanup + "; ";
    if (target != Jump::none && scope.target >= target) break;
  }
  return all;
}

/// Ends a full expression.
Text Translator::whole(const Text& effects) {
  std::vector<Text> all{effects};
  llvm::append_range(all, llvm::reverse(pending_));
  pending_.clear();
  return bare(in_turn(all));
}

Text Translator::whole_value(const Text& value, clang::QualType type) {
  if (pending_.empty()) return bare(value);
  std::vector<Text> all;
  const Text kept = held(value, type, all);
  llvm::append_range(all, llvm::reverse(pending_));
  pending_.clear();
  all.push_back(kept);
  return in_turn(all);
}

Text Translator::block(const clang::Stmt* code, Jump target) {
  scopes_.push_back({target});
  Text text = "{";
  if (llvm::isa_and_nonnull<clang::CompoundStmt>(code)) {
    for (const clang::Stmt* part : code->children()) text += statement(part);
  } else {
    text += statement(code);
  }
  return text + close_scope() + "}";
}

/// A list of numbers as C's own initialiser, which keeps a table a table.
std::optional<Text> Translator::braces(const clang::Expr* code) {
  const auto* list = dyn_cast<clang::InitListExpr>(unwrapped(code));
  if (code->getType()->isArithmeticType()) return bare(value(code));
  if (list == nullptr || !is_array(list->getType()) || list->getNumInits() == 0) return std::nullopt;
  if (!list->getType()->isArrayType()) return braces(list->getInit(0));
  Text text;
  for (const clang::Expr* part : list->inits()) {
    const std::optional<Text> each = braces(part);
    if (!each) return std::nullopt;
    text += *each + ", ";
  }
  return "{" + text + "}";
}

Text Translator::variable(const clang::VarDecl& code) {
  if (!code.hasLocalStorage()) return {};
  const clang::QualType type = code.getType();
  const clang::Expr* from = code.getInit();
  // Its name must hide nothing that its initialiser names, which `local_name` sees to.
  const std::string name = local_name(code.getNameAsString());
  frame_.variables[&code] = type->isReferenceType() ? referent(name, type->getPointeeType()) : name;
  Text text = declare(without_const(type), name);
  const bool has_address_in_constructor =
      from != nullptr && !is_number(type) && isa<clang::CXXConstructExpr, clang::InitListExpr>(unwrapped(from));
  const std::optional<Text> list =
      from != nullptr && is_array(type) && !from->HasSideEffects(context_) ? braces(from) : std::nullopt;
  if (from == nullptr) {
    text += ";";
  } else if (type->isReferenceType()) {
    text += " = " + whole_value(reference(place(from), type->getPointeeType()), type) + ";";
  } else if (list) {
    text = declare(type, name) + " = " + *list + ";";
  } else if (has_address_in_constructor || is_array(type)) {
    const Text work = whole(initialise(name, type, from));
    text += ";" + (work.empty() ? "" : " " + work + ";");
  } else {
    text += " = " + whole_value(value(from), type) + ";";
  }
  if (!type->isReferenceType()) add_cleanup(destroy(name, type));
  if (const auto* parts = dyn_cast<clang::DecompositionDecl>(&code)) {
    for (const clang::BindingDecl* part : parts->bindings()) {
      if (part->getHoldingVar() != nullptr) text += variable(*part->getHoldingVar());
      frame_.variables[part] = place(part->getBinding());
    }
  }
  return std::exchange(temporaries_, {}) + text;
}

Text Translator::loop(const clang::ForStmt& code) {
  if (code.getConditionVariable() != nullptr) refuse(code);
  scopes_.emplace_back();
  Text start = code.getInit() != nullptr ? plain_statement(*code.getInit()) : ";";
  Text before = llvm::count(start, ';') == 1 ? "" : std::exchange(start, ";");
  const Text test = code.getCond() != nullptr ? whole_value(value(code.getCond()), context_.BoolTy) : "";
  const Text step = code.getInc() != nullptr ? whole(effects(code.getInc())) : "";
  before = std::exchange(temporaries_, {}) + before;
  const Text text = fmt::format("for ({} {}; {}) {}", start, test, step, block(code.getBody(), Jump::ends_loop));
  const Text later = close_scope();
  return before.empty() && later.empty() ? text : "{" + before + text + later + "}";
}

/// A counted loop, where the iterators are pointers.
Text Translator::loop(const clang::CXXForRangeStmt& code) {
  scopes_.emplace_back();
  Text text = "{";
  const bool has_pointed = points_into_vectors_;
  const int calls = calls_;
  for (const clang::Stmt* part :
       {code.getInit(), static_cast<const clang::Stmt*>(code.getRangeStmt()),
        static_cast<const clang::Stmt*>(code.getBeginStmt()), static_cast<const clang::Stmt*>(code.getEndStmt())}) {
    if (part != nullptr) text += plain_statement(*part);
  }
  const auto* first = llvm::cast<clang::VarDecl>(code.getBeginStmt()->getSingleDecl());
  if (first->getType()->isPointerType()) {
    const Text end = frame_.variables.at(llvm::cast<clang::VarDecl>(code.getEndStmt()->getSingleDecl()));
    Text& begin = frame_.variables.at(first);
    const std::string count = local_name("count");
    const std::string item = local_name("item");
    text += fmt::format("long {0} = {1} - {2}; for (long {3} = 0; {3} < {0}; ++{3}) ", count, end, begin, item);
    begin = address(begin + "[" + item + "]");
  } else {
    const Text test = whole_value(value(code.getCond()), context_.BoolTy);
    const Text step = whole(effects(code.getInc()));
    text += std::exchange(temporaries_, {}) + fmt::format("for (; {}; {}) ", test, step);
  }
  scopes_.push_back({Jump::ends_loop});
  text += "{" + plain_statement(*code.getLoopVarStmt());
  // Its own addresses end with it, and only a call within it could swap rows.
  const bool points = std::exchange(points_into_vectors_, has_pointed);
  const int addresses = addresses_;
  text += block(code.getBody());
  points_into_vectors_ |= points && (calls_ != calls || addresses_ != addresses);
  text += close_scope() + "}";
  return text + close_scope() + "}";
}

/// `if` or `switch`, with what it declares.
template <class Selection, class Rest>
Text Translator::selection(const Selection& code, const Rest& rest) {
  scopes_.emplace_back();
  Text before = code.getInit() != nullptr ? plain_statement(*code.getInit()) : "";
  if (code.getConditionVariable() != nullptr) before += variable(*code.getConditionVariable());
  const Text test = whole_value(value(code.getCond()), code.getCond()->getType());
  before += std::exchange(temporaries_, {});
  const Text text = rest(test);
  const Text later = close_scope();
  return before.empty() ? text : "{" + before + text + later + "}";
}

Text Translator::leave(const clang::ReturnStmt& code) {
  const clang::Expr* from = code.getRetValue();
  const clang::QualType type = current_->getReturnType();
  // Compilers build such a variable in the result's place, and classes without a copy constructor rely on that.
  const clang::VarDecl* named = code.getNRVOCandidate();
  if (named != nullptr && named->isNRVOVariable() && !is_array(type)) {
    const Text object = frame_.variables.at(named);
    return "{" + cleanups_to(Jump::none, destroy(object, type)) + "return " + object + ";}";
  }
  const Text cleanups = cleanups_to(Jump::none);
  if (from == nullptr || type->isVoidType() || is_array(type)) {
    const Text work = from == nullptr ? "" : whole(is_array(type) ? initialise(result_, type, from) : effects(from));
    return "{" + work + "; " + cleanups + "return;}";
  }
  const Text result =
      whole_value(type->isReferenceType() ? reference(place(from), type->getPointeeType()) : value(from), type);
  if (cleanups.empty()) return "return " + result + ";";
  return "{" + declare(without_const(type), "__result") + " = " + result + "; " + cleanups + "return __result;}";
}

/// Without its line, and after the declarations of its temporaries.
Text Translator::plain_statement(const clang::Stmt& code) {
  const auto condition = [&](const clang::Expr* test) { return whole_value(value(test), context_.BoolTy); };
  const auto jump = [&](Jump target, const Text& word) {
    const Text cleanups = cleanups_to(target);
    return cleanups.empty() ? word : "{" + cleanups + word + "}";
  };
  const Text outer = std::exchange(temporaries_, {});
  const Text text = [&]() -> Text {
    if (const auto* expression = dyn_cast<clang::Expr>(&code)) return whole(effects(expression)) + ";";
    if (isa<clang::CompoundStmt>(code)) return block(&code);
    if (isa<clang::NullStmt>(code)) return ";";
    if (const auto* marked = dyn_cast<clang::AttributedStmt>(&code)) return statement(marked->getSubStmt());
    if (const auto* group = dyn_cast<clang::DeclStmt>(&code)) {
      Text all;
      for (const clang::Decl* each : group->decls()) {
        if (const auto* declared = dyn_cast<clang::VarDecl>(each)) all += variable(*declared);
      }
      return all.empty() ? ";" : all;
    }
    if (const auto* choice = dyn_cast<clang::IfStmt>(&code); choice != nullptr && !choice->isConsteval()) {
      return selection(*choice, [&](const Text& test) {
        if (const auto taken = choice->getNondiscardedCase(context_)) return block(*taken);
        const Text then = "if (" + test + ") " + block(choice->getThen());
        return choice->getElse() != nullptr ? then + " else " + block(choice->getElse()) : then;
      });
    }
    if (const auto* choice = dyn_cast<clang::SwitchStmt>(&code)) {
      return selection(*choice, [&](const Text& test) {
        return "switch (" + test + ") " + block(choice->getBody(), Jump::ends_switch);
      });
    }
    if (const auto* counted = dyn_cast<clang::ForStmt>(&code)) return loop(*counted);
    if (const auto* range = dyn_cast<clang::CXXForRangeStmt>(&code)) return loop(*range);
    if (const auto* open = dyn_cast<clang::WhileStmt>(&code);
        open != nullptr && open->getConditionVariable() == nullptr) {
      const Text test = condition(open->getCond());
      return "while (" + test + ") " + block(open->getBody(), Jump::ends_loop);
    }
    if (const auto* open = dyn_cast<clang::DoStmt>(&code)) {
      const Text test = condition(open->getCond());
      return "do " + block(open->getBody(), Jump::ends_loop) + " while (" + test + ");";
    }
    if (const auto* entry = dyn_cast<clang::SwitchCase>(&code)) {
      const auto* numbered = dyn_cast<clang::CaseStmt>(entry);
      Text label = numbered == nullptr ? "default" : "case " + value(numbered->getLHS());
      if (numbered != nullptr && numbered->getRHS() != nullptr) label += " ... " + value(numbered->getRHS());
      return label + ":;" + statement(entry->getSubStmt());
    }
    if (const auto* named = dyn_cast<clang::LabelStmt>(&code))
      return Text(named->getName()) + ":;" + statement(named->getSubStmt());
    if (const auto* away = dyn_cast<clang::GotoStmt>(&code)) {
      has_goto_ = true;
      return "goto " + away->getLabel()->getNameAsString() + ";";
    }
    if (isa<clang::BreakStmt>(code)) return jump(Jump::ends_switch, "break;");
    if (isa<clang::ContinueStmt>(code)) return jump(Jump::ends_loop, "continue;");
    if (const auto* back = dyn_cast<clang::ReturnStmt>(&code)) return leave(*back);
    refuse(code);
  }();
  return std::exchange(temporaries_, outer) + text;
}

Text Translator::statement(const clang::Stmt* code) {
  if (code == nullptr) return {};
  const clang::SourceManager& sources = context_.getSourceManager();
  if (code->getBeginLoc().isValid() && !sources.isInSystemHeader(sources.getFileLoc(code->getBeginLoc())))
    here_ = code->getBeginLoc();
  const Text line = line_of(here_);
  return line + plain_statement(*code);
}

}  // namespace loopcast::cxx

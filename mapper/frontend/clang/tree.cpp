#include "mapper/frontend/clang/tree.hpp"

#include <clang/AST/ASTContext.h>
#include <clang/AST/Expr.h>
#include <clang/Basic/SourceManager.h>

#include <map>
#include <set>

#include "mapper/frontend/clang/standard_headers.hpp"
#include "mapper/frontend/classification.hpp"
#include "mapper/frontend/limits.hpp"
#include "support/lasting.hpp"

namespace loopcast::frontend {
namespace {

using Kind = Node::Kind;
using Op = Expr::Op;
using llvm::dyn_cast;
using llvm::isa;

class Translator {
 public:
  explicit Translator(clang::ASTContext& context) : context_(context) {}

  Syntax run(const clang::FunctionDecl& nest) {
    if (!nest.getReturnType()->isVoidType()) {
      refuse(place(nest.getLocation()), "the nest " + nest.getNameAsString() + " returns a value",
             "make it void, and store the value through a pointer parameter, as in *result = sum");
    }
    function(nest);
    return std::move(syntax_);
  }

 private:
  [[nodiscard]] SourcePlace place(clang::SourceLocation location) const {
    return place_of(context_.getSourceManager(), location);
  }
  [[nodiscard]] SourcePlace place(const clang::Stmt* code) const { return place(code->getBeginLoc()); }

  [[nodiscard]] std::string spelling(const clang::Expr* code) const { return spelling_of(context_, *code); }

  [[nodiscard]] Type type_of(clang::QualType type, const SourcePlace& where) const {
    if (const std::optional<Type> known = number_type(context_, type)) return *known;
    refuse(where, "a value of type '" + type.getAsString() + "' is not supported", "use integers, float or double");
  }
  [[nodiscard]] Type type_of(const clang::Expr* code) const { return type_of(code->getType(), place(code)); }

  [[nodiscard]] Node convert(Node value, clang::QualType type) const {
    const Type target = type_of(type, value.place);
    return converted(type->isBooleanType() ? compared(Op::not_equal, std::move(value), 0) : std::move(value), target);
  }

  int function(const clang::FunctionDecl& code) {
    if (const auto known = functions_.find(&code); known != functions_.end()) return known->second;
    const int id = functions_[&code] = static_cast<int>(syntax_.functions.size());
    syntax_.functions.emplace_back();
    active_.insert(&code);
    Function result{.name = code.getNameAsString()};
    if (code.isVariadic()) refuse(place(code.getLocation()), result.name + " takes '...'", "name each parameter");
    if (id > 0) result.result = type_of(code.getReturnType(), place(code.getLocation()));
    for (const clang::ParmVarDecl* parameter : code.parameters()) result.parameters.push_back(declaration(*parameter));
    // The extents of the parameters are fixed on entry. Those of the nest are evaluated for its signature too.
    std::vector<Node> entry;
    for (const clang::ParmVarDecl* parameter : code.parameters()) {
      const clang::Expr* changing = fix_extents(parameter->getOriginalType(), entry);
      if (changing != nullptr && id == 0)
        refuse(place(changing), "an extent of a parameter has side effects", "move them into the function's body");
    }
    result.body = node(code.getBody());
    std::erase_if(entry, [&](const Node& extent) { return idle_extents_.contains(extent.id); });
    result.body.children.insert(result.body.children.begin(), entry.begin(), entry.end());
    active_.erase(&code);
    syntax_.functions[id] = std::move(result);
    return id;
  }

  /// C evaluates a variable extent once, where its declarator is reached, and every later use of the type has that
  /// value. So each that is new gets a variable, declared in `statements`. Gives one that has side effects, if any has.
  const clang::Expr* fix_extents(clang::QualType type, std::vector<Node>& statements) {
    const clang::Expr* changing = nullptr;
    while (type->isVariablyModifiedType() && (type->isPointerType() || type->isArrayType())) {
      const clang::VariableArrayType* array = context_.getAsVariableArrayType(type);
      type = type->isPointerType() ? type->getPointeeType() : context_.getAsArrayType(type)->getElementType();
      const clang::Expr* size = array != nullptr ? array->getSizeExpr() : nullptr;
      if (size == nullptr || extents_.contains(size)) continue;
      Node value = number(size);
      const int id = extents_[size] = static_cast<int>(syntax_.declarations.size());
      syntax_.declarations.push_back({.name = "extent", .place = place(size), .type = type_of(size)});
      statements.push_back(
          {.kind = Kind::declare, .place = place(size), .children = nodes(std::move(value)), .id = id});
      if (size->HasSideEffects(context_, false)) {
        changing = size;
      } else {
        idle_extents_.insert(id);
      }
    }
    return changing;
  }

  Node extent_of(const clang::Expr* size) {
    const auto fixed = extents_.find(size);
    if (fixed == extents_.end()) return node(size);
    idle_extents_.erase(fixed->second);
    Node variable{.kind = Kind::variable, .place = place(size), .id = fixed->second, .text = spelling(size)};
    return {.kind = Kind::read, .place = place(size), .type = type_of(size), .children = nodes(std::move(variable))};
  }

  /// Gives the type of the elements.
  clang::QualType add_extents(clang::QualType type, const SourcePlace& where,
                              std::vector<std::optional<Node>>& extents) {
    while (const clang::ArrayType* array = context_.getAsArrayType(type)) {
      std::optional<Node>& extent = extents.emplace_back();
      if (const auto* fixed = dyn_cast<clang::ConstantArrayType>(array)) {
        extent = constant_at(where, Type::i64, static_cast<double>(fixed->getZExtSize()));
      } else if (const auto* variable = dyn_cast<clang::VariableArrayType>(array)) {
        extent = extent_of(variable->getSizeExpr());
      } else if (extents.size() > 1) {
        refuse(where, "the rows of this array have no length", "give each inner extent");
      }
      type = array->getElementType();
    }
    return type;
  }

  int declaration(const clang::VarDecl& code) {
    Declaration result{.name = code.getNameAsString(), .place = place(code.getLocation())};
    result.is_pointer = code.getType()->isPointerType();
    const auto* parameter = dyn_cast<clang::ParmVarDecl>(&code);
    clang::QualType type = parameter != nullptr ? parameter->getOriginalType() : code.getType();
    if (type->isPointerType()) {
      result.extents.emplace_back();
      type = type->getPointeeType();
    }
    type = add_extents(type, result.place, result.extents);
    if (std::ssize(result.extents) > max_array_rank) {
      reject(result.place, result.name + " has more than " + std::to_string(max_array_rank) + " dimensions",
             "merge some of them");
    }
    result.type = type_of(type, result.place);
    result.is_const = type.isConstQualified();
    result.is_boolean = type->isBooleanType();
    syntax_.declarations.push_back(std::move(result));
    return declarations_[code.getCanonicalDecl()] = static_cast<int>(syntax_.declarations.size()) - 1;
  }

  Node declare(const clang::VarDecl& code) {
    Node result{.kind = Kind::declare, .place = place(code.getLocation())};
    const clang::Expr* initialiser = code.getAnyInitializer();
    if (code.hasGlobalStorage() && (!code.getType().isConstant(context_) || initialiser == nullptr)) {
      refuse(result.place, code.getNameAsString() + " keeps its value between calls",
             "pass it as a parameter, or make it const with an initialiser");
    }
    if (initialiser != nullptr) result.children.push_back(node(initialiser));
    result.id = declaration(code);
    return result;
  }

  Node variable(const clang::DeclRefExpr* code) {
    const auto* declared = dyn_cast<clang::VarDecl>(code->getDecl());
    const std::string name = code->getDecl()->getNameAsString();
    if (declared == nullptr) refuse(place(code), name + " is used as a pointer to a function", "call it by its name");
    if (!declarations_.contains(declared->getCanonicalDecl())) {
      if (declared->hasLocalStorage())
        refuse(place(code), name + " is used in its own initialiser", "give it a value first");
      if (!declared->getType().isConstant(context_)) {
        refuse(place(code), name + " is a global variable", "pass it as a parameter, or make it const");
      }
      syntax_.tables.push_back(declare(*declared));
    }
    return {.kind = Kind::variable,
            .place = place(code),
            .id = declarations_.at(declared->getCanonicalDecl()),
            .text = name};
  }

  [[nodiscard]] std::optional<Node> folded(const clang::Expr* code) const {
    if (code->getType()->isArithmeticType()) std::ignore = type_of(code);
    const std::optional<Scalar> known = constant_value(context_, *code);
    if (!known) return std::nullopt;
    return Node{.kind = Kind::constant, .place = place(code), .type = type_of(code), .value = *known};
  }

  /// The number of dimensions behind a pointer, and the type of the elements.
  [[nodiscard]] std::pair<int, const clang::Type*> layout_of(clang::QualType pointer) const {
    int rank = 0;
    clang::QualType type = pointer->getPointeeType();
    for (; context_.getAsArrayType(type) != nullptr; ++rank) type = context_.getAsArrayType(type)->getElementType();
    return {rank, type.getCanonicalType().getTypePtr()};
  }

  Node pointer_cast(const clang::CastExpr* code, Node operand) {
    const clang::QualType from = code->getSubExpr()->getType();
    const clang::QualType to = code->getType();
    if (from->isPointerType() && to->isPointerType() && layout_of(from).second == layout_of(to).second) {
      if (layout_of(from) == layout_of(to) && isa<clang::ImplicitCastExpr>(code)) return operand;
      if (layout_of(from).first == 0) {
        Node rows{.kind = Kind::reshape, .place = place(code), .children = nodes(std::move(operand))};
        std::vector<std::optional<Node>> extents(1);
        add_extents(to->getPointeeType(), rows.place, extents);
        for (std::size_t at = 1; at < extents.size(); ++at) rows.children.push_back(extents[at].value());
        return rows;
      }
    }
    refuse(place(code), "a pointer is converted to or from another type",
           "declare the parameter with its extents, as in double a[n][m]");
  }

  Node cast(const clang::CastExpr* code) {
    const clang::Expr* from = code->getSubExpr();
    Node operand = node(from);
    if (code->getCastKind() == clang::CK_ToVoid) {
      return {.place = place(code), .children = nodes(std::move(operand), constant_at(place(code), Type::i32, 0))};
    }
    if (code->getCastKind() == clang::CK_ArrayToPointerDecay) {
      return {.kind = Kind::enter, .place = place(code), .children = nodes(std::move(operand)), .text = spelling(from)};
    }
    if (from->getType()->isPointerType() || code->getType()->isPointerType())
      return pointer_cast(code, std::move(operand));
    if (code->getCastKind() != clang::CK_LValueToRValue) return convert(std::move(operand), code->getType());
    return {.kind = Kind::read, .place = place(code), .type = type_of(code), .children = nodes(std::move(operand))};
  }

  /// The target of an assignment.
  Node target(const clang::Expr* code) {
    if (code->getType()->isPointerType()) {
      refuse(place(code), "the pointer " + spelling(code) + " is assigned",
             "give a pointer its value where it is declared; to swap two arrays, index one by t % 2 or copy");
    }
    return node(code);
  }

  /// `left op= right`, computed in the type `common`.
  Node update(Kind kind, const clang::Expr* left, Op op, Node right, clang::QualType common) {
    Node location = target(left);
    const Type type = type_of(common, place(left));
    Node old = converted({.kind = Kind::old_value, .place = place(left), .type = type_of(left)}, type);
    if (op != Op::shift_left && op != Op::shift_right) right = converted(std::move(right), type);
    Node value = convert(operation(op, type, nodes(std::move(old), std::move(right))), left->getType());
    return {.kind = kind,
            .place = place(left),
            .type = type_of(left),
            .children = nodes(std::move(location), std::move(value))};
  }

  Node unary(const clang::UnaryOperator* code) {
    const clang::Expr* operand = code->getSubExpr();
    if (code->isIncrementDecrementOp()) {
      const clang::QualType type = operand->getType();
      return update(code->isPostfix() ? Kind::postfix : Kind::assign, operand,
                    code->isIncrementOp() ? Op::add : Op::subtract, constant_at(place(code), Type::i32, 1),
                    context_.isPromotableIntegerType(type) ? context_.getPromotedIntegerType(type) : type);
    }
    switch (code->getOpcode()) {
      case clang::UO_Minus:
        return operation(Op::negate, type_of(code), nodes(number(operand)));
      case clang::UO_Not:
        return operation(Op::bit_not, type_of(code), nodes(number(operand)));
      case clang::UO_LNot:
        return operation(Op::logical_not, Type::i32, nodes(number(operand)));
      case clang::UO_AddrOf:
        if (isa<clang::DeclRefExpr>(operand->IgnoreParens()) && !operand->getType()->isArrayType()) {
          refuse(place(code), "the address of " + spelling(operand) + " is taken", "use the variable itself");
        }
        return node(operand);
      case clang::UO_Deref: {
        Node location = node(operand);
        location.text = spelling(code);
        return location;
      }
      case clang::UO_Plus:
      case clang::UO_Extension:
        return node(operand);
      default:
        not_understood(code);
    }
  }

  Node offset(const clang::Expr* code, const clang::Expr* pointer, Node distance) {
    return {.kind = Kind::offset,
            .place = place(code),
            .children = nodes(node(pointer), std::move(distance)),
            .text = spelling(code)};
  }

  Node binary(const clang::BinaryOperator* code) {
    const clang::Expr* left = code->getLHS();
    const clang::Expr* right = code->getRHS();
    if (const auto* compound = dyn_cast<clang::CompoundAssignOperator>(code)) {
      const Op op = operator_of(clang::BinaryOperator::getOpForCompoundAssignment(code->getOpcode()));
      return update(Kind::assign, left, op, number(right), compound->getComputationResultType());
    }
    if (code->isAssignmentOp()) {
      Node location = target(left);
      return {.kind = Kind::assign,
              .place = place(code),
              .type = type_of(left),
              .children = nodes(std::move(location), number(right))};
    }
    if (code->isCommaOp()) return sequence(code);
    if (!code->getType()->isPointerType()) {
      Node first = number(left);
      return operation(operator_of(code->getOpcode()), type_of(code), nodes(std::move(first), number(right)));
    }
    if (!left->getType()->isPointerType()) std::swap(left, right);
    if (code->getOpcode() == clang::BO_Add) return offset(code, left, number(right));
    return offset(code, left, operation(Op::negate, Type::i64, nodes(converted(number(right), Type::i64))));
  }

  Node call(const clang::CallExpr* code) {
    const clang::FunctionDecl* callee = code->getDirectCallee();
    if (callee == nullptr) refuse(place(code), "a function is called through a pointer", "call it by its name");
    std::string name = callee->getNameAsString();
    const clang::FunctionDecl* helper = callee->getDefinition();
    if (name.starts_with("__assert")) refuse(place(code), "assert has side effects", "remove it, or define NDEBUG");
    std::vector<Node> arguments;
    if (name.starts_with("__builtin_")) {
      name = name.substr(std::string("__builtin_").size());
      if (name == "expect" && !code->getArg(1)->HasSideEffects(context_)) return number(code->getArg(0));
      if (std::optional<Node> constant = folded(code)) return *constant;
      if (is_classification(name)) {
        for (const clang::Expr* argument : code->arguments()) arguments.push_back(number(argument));
        return {.kind = Kind::classify, .place = place(code), .children = std::move(arguments), .text = name};
      }
    }
    if (helper == nullptr ? !is_pure_library_function(name) || callee->getBuiltinID() == 0
                          : helper->getReturnType()->isVoidType()) {
      refuse(place(code), "the call of " + name + " may have side effects",
             "call only functions of <math.h> and pure functions of this file, and do the rest outside the nest");
    }
    if (active_.contains(helper)) refuse(place(code), name + " calls itself", "write it with a for loop");
    for (const clang::Expr* argument : code->arguments()) arguments.push_back(node(argument));
    if (helper == nullptr) return operation(Op::call, type_of(code), std::move(arguments), name);
    if (arguments.size() != helper->getNumParams()) {
      refuse(place(code), name + " is called with the wrong number of arguments", "declare it with a prototype");
    }
    return {.kind = Kind::call,
            .place = place(code),
            .type = type_of(code),
            .children = std::move(arguments),
            .id = function(*helper)};
  }

  Node sequence(const clang::Stmt* code) {
    Node result{.place = place(code)};
    for (const clang::Stmt* child : code->children()) result.children.push_back(node(child));
    if (!result.children.empty()) result.type = result.children.back().type;
    return result;
  }

  /// An expression that must not be a pointer.
  Node number(const clang::Expr* code) {
    std::ignore = type_of(code);
    return node(code);
  }

  Node expression(const clang::Expr* code) {
    if (const clang::Expr* inner = code->IgnoreParens(); inner != code) return node(inner);
    if (const auto* wrapped = dyn_cast<clang::ConstantExpr>(code)) return node(wrapped->getSubExpr());
    if (const auto* conversion = dyn_cast<clang::CastExpr>(code)) return cast(conversion);
    if (const auto* one = dyn_cast<clang::UnaryOperator>(code)) return unary(one);
    if (const auto* two = dyn_cast<clang::BinaryOperator>(code)) return binary(two);
    if (const auto* called = dyn_cast<clang::CallExpr>(code)) return call(called);
    if (const auto* element = dyn_cast<clang::ArraySubscriptExpr>(code)) {
      return offset(code, element->getBase(), number(element->getIdx()));
    }
    if (const auto* choice = dyn_cast<clang::ConditionalOperator>(code)) {
      if (code->getType()->isPointerType()) {
        refuse(place(code), "?: chooses between two pointers",
               "choose between their elements, or index one array by t % 2");
      }
      if (code->getType()->isVoidType())
        return branch(choice->getCond(), choice->getTrueExpr(), choice->getFalseExpr());
      return operation(Op::select, type_of(code),
                       nodes(number(choice->getCond()), node(choice->getTrueExpr()), node(choice->getFalseExpr())));
    }
    if (const auto* name = dyn_cast<clang::DeclRefExpr>(code);
        name != nullptr && !isa<clang::EnumConstantDecl>(name->getDecl())) {
      return variable(name);
    }
    if (const auto* block = dyn_cast<clang::StmtExpr>(code)) return sequence(block->getSubStmt());
    if (isa<clang::InitListExpr>(code)) return sequence(code);
    if (isa<clang::ImplicitValueInitExpr>(code) && code->getType()->isArrayType()) return {.place = place(code)};
    if (std::optional<Node> constant = folded(code)) return *constant;
    not_understood(code);
  }

  Node branch(const clang::Expr* condition, const clang::Stmt* then, const clang::Stmt* otherwise) {
    return {.kind = Kind::branch,
            .place = place(condition),
            .children = nodes(number(condition), node(then), node(otherwise))};
  }

  Node statement(const clang::Stmt* code) {
    const SourcePlace where = place(code);
    if (isa<clang::CompoundStmt, clang::NullStmt, clang::LabelStmt, clang::AttributedStmt>(code)) return sequence(code);
    if (isa<clang::ContinueStmt>(code)) return {.kind = Kind::next_iteration, .place = where};
    if (const auto* choice = dyn_cast<clang::IfStmt>(code))
      return branch(choice->getCond(), choice->getThen(), choice->getElse());
    if (const auto* loop = dyn_cast<clang::ForStmt>(code)) {
      if (loop->getCond() == nullptr)
        refuse(where, "this loop has no condition, so it cannot end", "bound its counter");
      Node result{.kind = Kind::loop, .place = where, .children = nodes(node(loop->getInit()))};
      result.children.push_back(number(loop->getCond()));
      result.children.push_back(node(loop->getInc()));
      result.children.push_back(node(loop->getBody()));
      return result;
    }
    if (const auto* group = dyn_cast<clang::DeclStmt>(code)) {
      Node result{.place = where};
      for (const clang::Decl* each : group->decls()) {
        if (const auto* alias = dyn_cast<clang::TypedefNameDecl>(each)) {
          fix_extents(alias->getUnderlyingType(), result.children);
        } else if (const auto* declared = dyn_cast<clang::VarDecl>(each)) {
          fix_extents(declared->getType(), result.children);
          result.children.push_back(declare(*declared));
        }
      }
      return result;
    }
    if (isa<clang::ReturnStmt>(code)) return {.kind = Kind::leave, .place = where, .children = sequence(code).children};
    if (isa<clang::WhileStmt, clang::DoStmt>(code)) {
      const auto* once = dyn_cast<clang::DoStmt>(code);
      const std::optional<Node> again = once != nullptr ? folded(once->getCond()) : std::nullopt;
      if (again && again->type == Type::i32 && again->value.integer == 0) {  // the usual wrapping of a macro
        Node body = node(once->getBody());
        if (!any_node(body, [](const Node& each) { return each.kind == Kind::next_iteration; })) return body;
      }
      refuse(where, "the number of iterations of a while loop is not known in advance",
             "write a for loop with an affine bound, and put its body under an if");
    }
    if (isa<clang::BreakStmt>(code)) {
      refuse(where, "break makes the number of iterations unknown",
             "put the limit in the loop's condition, or keep a flag and put the body under an if");
    }
    if (isa<clang::GotoStmt, clang::IndirectGotoStmt>(code))
      refuse(where, "goto is not supported", "use for, if and continue");
    if (isa<clang::SwitchStmt>(code)) refuse(where, "switch is not supported", "use if and else");
    not_understood(code);
  }

  [[noreturn]] void not_understood(const clang::Stmt* code) const {
    const auto* value = dyn_cast<clang::Expr>(code);
    refuse(place(code), (value != nullptr ? spelling(value) : "this statement") + " is outside the nest language",
           "use for loops, if, and assignments to numbers and to the elements of arrays");
  }

  Node node(const clang::Stmt* code) {
    if (code == nullptr) return {};
    if (++depth_ > max_syntax_depth) {
      refuse(place(code), "the code is nested more than " + std::to_string(max_syntax_depth) + " levels deep",
             "split it into several statements");
    }
    const auto* value = dyn_cast<clang::Expr>(code);
    Node result = value != nullptr ? expression(value) : statement(code);
    --depth_;
    return result;
  }

  clang::ASTContext& context_;
  Syntax syntax_;
  std::map<const clang::VarDecl*, int> declarations_;
  std::map<const clang::FunctionDecl*, int> functions_;
  std::map<const clang::Expr*, int> extents_;    ///< the declarations that hold variable extents
  std::set<int> idle_extents_;                   ///< those of them that nothing needs so far
  std::set<const clang::FunctionDecl*> active_;  ///< being translated
  int depth_ = 0;
};

}  // namespace

Op operator_of(int kind) {
  static const auto& operators = lasting<std::map<int, Op>>({{clang::BO_Add, Op::add},
                                                             {clang::BO_Sub, Op::subtract},
                                                             {clang::BO_Mul, Op::multiply},
                                                             {clang::BO_Div, Op::divide},
                                                             {clang::BO_Rem, Op::remainder},
                                                             {clang::BO_Shl, Op::shift_left},
                                                             {clang::BO_Shr, Op::shift_right},
                                                             {clang::BO_And, Op::bit_and},
                                                             {clang::BO_Or, Op::bit_or},
                                                             {clang::BO_Xor, Op::bit_xor},
                                                             {clang::BO_LT, Op::less},
                                                             {clang::BO_LE, Op::less_equal},
                                                             {clang::BO_GT, Op::greater},
                                                             {clang::BO_GE, Op::greater_equal},
                                                             {clang::BO_EQ, Op::equal},
                                                             {clang::BO_NE, Op::not_equal},
                                                             {clang::BO_LAnd, Op::logical_and},
                                                             {clang::BO_LOr, Op::logical_or}});
  return operators.at(kind);
}

std::string spelling_of(const clang::ASTContext& context, const clang::Expr& code) {
  std::string text;
  llvm::raw_string_ostream out(text);
  code.printPretty(out, nullptr, context.getPrintingPolicy());
  // The user of a `std::vector` has not written its member.
  for (const std::string_view member : {"->__elements", ".__elements"}) {
    for (std::size_t at = 0; (at = text.find(member)) != std::string::npos;) text.erase(at, member.size());
  }
  return text;
}

std::optional<Type> number_type(const clang::ASTContext& context, clang::QualType type) {
  if (type->isSpecificBuiltinType(clang::BuiltinType::Float)) return Type::f32;
  if (type->isSpecificBuiltinType(clang::BuiltinType::Double)) return Type::f64;
  if (!type->isIntegerType() || type->isBitIntType() || context.getTypeSize(type) > 64) return std::nullopt;
  const unsigned width = llvm::Log2_64(context.getTypeSize(type) / 8);
  return static_cast<Type>((2 * width) + (type->isSignedIntegerOrEnumerationType() ? 0 : 1));
}

std::optional<Scalar> constant_value(const clang::ASTContext& context, const clang::Expr& code) {
  clang::Expr::EvalResult result;
  if (!number_type(context, code.getType()) || !code.EvaluateAsRValue(result, context) || result.HasSideEffects)
    return std::nullopt;
  if (result.Val.isFloat()) return Scalar{.real = result.Val.getFloat().convertToDouble()};
  if (result.Val.isInt()) return Scalar{.integer = result.Val.getInt().extOrTrunc(64).getSExtValue()};
  return std::nullopt;
}

SourcePlace place_of(const clang::SourceManager& sources, clang::SourceLocation location) {
  const clang::PresumedLoc place = sources.getPresumedLoc(sources.getFileLoc(location));
  if (place.isInvalid()) return {};
  return {place.getFilename(), static_cast<int>(place.getLine()), static_cast<int>(place.getColumn())};
}

Syntax translate(clang::ASTContext& context, const clang::FunctionDecl& nest) {
  return Translator(context).run(nest);
}

}  // namespace loopcast::frontend

// Calls of the source's own functions and of the C library.

#include <cstring>

#include "mapper/frontend/clang/routine/lowering.hpp"
#include "mapper/frontend/clang/standard_headers.hpp"
#include "mapper/frontend/classification.hpp"

namespace loopcast::control {

using Kind = Node::Kind;
using Op = Expr::Op;
using llvm::dyn_cast;

namespace {

bool is_same(const Node& first, const Node& second) {
  return first.kind == second.kind && first.type == second.type && first.id == second.id && first.op == second.op &&
         first.bytes == second.bytes && first.value.integer == second.value.integer &&
         std::ranges::equal(first.children, second.children, is_same);
}

/// The pointer as it was before its conversion to `void *`.
const clang::Expr* typed(const clang::Expr* pointer) {
  const auto* conversion = dyn_cast<clang::CastExpr>(pointer->IgnoreParens());
  const bool hides_type = conversion != nullptr && conversion->getType()->isVoidPointerType() &&
                          conversion->getSubExpr()->getType()->isPointerType();
  return hides_type ? typed(conversion->getSubExpr()) : pointer;
}

/// 1 for stdout, 2 for stderr, and 0 for any other.
int stream_of(const clang::Expr* file) {
  const auto* name = dyn_cast<clang::DeclRefExpr>(file->IgnoreParenImpCasts());
  if (name == nullptr) return 0;
  return name->getDecl()->getName() == "stdout" ? 1 : name->getDecl()->getName() == "stderr" ? 2 : 0;
}

/// Its arguments stand for the operands.
Node node_of(const Expr& expr, const std::vector<Node>& operands) {
  if (expr.op == Op::argument) return operands[expr.id];
  if (expr.op == Op::constant) return {.kind = Kind::constant, .type = expr.type, .value = expr.value};
  std::vector<Node> children;
  for (const Expr& operand : expr.operands) children.push_back(node_of(operand, operands));
  return operation(expr.op, expr.type, std::move(children), expr.name);
}

Node product_of(std::int64_t factor, const std::vector<Node>& others) {
  std::optional<Node> product;
  if (factor != 1 || others.empty()) product = constant(Type::i64, static_cast<double>(factor));
  for (const Node& other : others)
    product = product ? operation(Op::multiply, Type::i64, nodes(*product, other)) : other;
  return *product;
}

}  // namespace

/// Takes a count of bytes apart, so that `sizeof(double) * n * n` still shows its elements and its rows.
void Lowering::add_factors(const clang::Expr* code, Size& size, Prelude& prelude) {
  constexpr std::int64_t largest = std::int64_t{1} << 31;
  code = code->IgnoreParens();
  const auto* conversion = dyn_cast<clang::CastExpr>(code);
  const auto* product = dyn_cast<clang::BinaryOperator>(code);
  const auto* trait = dyn_cast<clang::UnaryExprOrTypeTraitExpr>(code);
  const std::optional<Node> known = code->getType()->isIntegerType() ? folded(code) : std::nullopt;
  if (known && known->value.integer >= 0 && known->value.integer < largest && size.bytes < largest) {
    size.bytes *= known->value.integer;
  } else if (conversion != nullptr && conversion->getCastKind() == clang::CK_IntegralCast &&
             context_.getTypeSize(code->getType()) == 64) {
    add_factors(conversion->getSubExpr(), size, prelude);
  } else if (product != nullptr && product->getOpcode() == clang::BO_Mul && type_of(code) != Type::u32) {
    add_factors(product->getLHS(), size, prelude);
    add_factors(product->getRHS(), size, prelude);
  } else if (trait != nullptr && !known) {
    const Size whole = size_of_type(trait->getTypeOfArgument());
    size.bytes *= whole.bytes;
    llvm::append_range(size.extents, whole.extents);
  } else {
    size.extents.push_back(converted(is_steady(code) ? value(code) : held(value(code), prelude), Type::i64));
  }
}

/// Copies or fills `size` bytes of items of a type, with a loop for each of its dimensions that divides the size. The
/// size must be a multiple of that of an element.
Node Lowering::copy_loops(const Node& target, const std::optional<Node>& source, clang::QualType type, const Size& size,
                          std::uint8_t filler, const SourcePlace& where) {
  const Size item = size_of_type(type);
  Size count{item.bytes > 0 && size.bytes % item.bytes == 0 ? size.bytes / item.bytes : -1, size.extents};
  for (const Node& extent : item.extents) {
    const auto found = llvm::find_if(count.extents, [&](const Node& each) { return is_same(each, extent); });
    if (found == count.extents.end()) count.bytes = -1;
    if (found != count.extents.end()) count.extents.erase(found);
  }
  const clang::ArrayType* array = context_.getAsArrayType(type);
  if (count.bytes < 0)
    return array == nullptr ? Node{} : copy_loops(target, source, array->getElementType(), size, filler, where);

  const bool is_one = count.bytes == 1 && count.extents.empty();
  Prelude start;
  const Node counter = is_one ? Node{} : temporary(context_.LongTy, start);
  const Node index = is_one ? constant(Type::i64, 0) : load(counter, Type::i64);
  const auto item_of = [&](const Node& pointer) {
    Node cell = moved(pointer, index, type);
    cell.place = where;
    cell.text = pointer.text;
    return cell;
  };
  const std::optional<Node> from = source ? std::optional(item_of(*source)) : std::nullopt;
  Node body;
  if (array != nullptr) {
    body = copy_loops(item_of(target), from, array->getElementType(), item, filler, where);
  } else if (is_aggregate(type)) {
    body = copy(item_of(target), from.value_or(Node{}), type);
    if (!from) body.children.pop_back();
  } else {
    const std::uint64_t pattern = filler * std::uint64_t{0x0101010101010101};
    const Type scalar = type_of(type, where);
    body = store(item_of(target), from ? read(*from, type)
                                       : Node{.kind = Kind::constant,
                                              .type = scalar,
                                              .is_pointer = type->isPointerType(),
                                              .value = load_scalar(scalar, &pattern)});
  }
  if (is_one) return body;
  routine_.variables[counter.id].name = "item";
  start.push_back(store(counter, constant(Type::i64, 0)));
  return {.kind = Kind::loop,
          .place = where,
          .children = nodes(sequence(std::move(start)),
                            operation(Op::less, Type::i32, nodes(index, product_of(count.bytes, count.extents))),
                            store(counter, operation(Op::add, Type::i64, nodes(index, constant(Type::i64, 1)))),
                            Node{.children = nodes(std::move(body))}),
          .id = routine_.loops++};
}

/// `memcpy`, `memmove` or `memset`.
Node Lowering::bulk_copy(const std::string& name, const clang::CallExpr& code) {
  const bool fills = name == "memset";
  const clang::Expr* to = typed(code.getArg(0));
  const clang::Expr* from = fills ? to : typed(code.getArg(1));
  Prelude all;
  Node target = held(value(to), all);
  target.text = spelling(to);
  Node source = held(value(fills ? code.getArg(1) : from), all);
  source.text = spelling(from);
  Size size;
  add_factors(code.getArg(2), size, all);
  const Node bytes = product_of(size.bytes, size.extents);
  Node by_bytes{.kind = Kind::copy_bytes, .place = place(&code), .children = nodes(target, source, bytes)};

  clang::QualType type = to->getType()->getPointeeType();
  const clang::QualType element = context_.getBaseElementType(type);
  const clang::QualType other = from->getType()->getPointeeType();
  if (extents_of(type).size() != extents_of(other).size()) type = element;
  const int record = record_of(element);
  if (record < 0 || record != record_of(other) || routine_.records[record].has_overlaps() ||
      routine_.records[record].fields.empty() ||
      (fills && (source.kind != Kind::constant || (source.value.integer != 0 && !element->isRealType())))) {
    all.push_back(std::move(by_bytes));
    all.push_back(target);
    return sequence(std::move(all));
  }
  const Size item = size_of_type(type);
  const Size others = size_of_type(other);
  if (item.bytes != others.bytes || !std::ranges::equal(item.extents, others.extents, is_same)) type = element;
  const Node unit = constant(Type::i64, static_cast<double>(routine_.records[record].bytes));
  const bool is_whole = size.bytes % unit.value.integer == 0;
  if (!is_whole) size = {unit.value.integer, nodes(operation(Op::divide, Type::i64, nodes(bytes, unit)))};
  Prelude loops;
  if (name == "memmove") {
    Node spare{.kind = Kind::allocate,
               .place = place(&code),
               .type = Type::u64,
               .is_pointer = true,
               .children = size.extents,
               .id = record,
               .bytes = size.bytes};
    spare = held(std::move(spare), loops);
    loops.push_back(copy_loops(spare, source, type, size, 0, place(&code)));
    loops.push_back(copy_loops(target, spare, type, size, 0, place(&code)));
    loops.push_back({.kind = Kind::release, .place = place(&code), .children = nodes(spare)});
  } else {
    loops.push_back(copy_loops(target, fills ? std::nullopt : std::optional(source), type, size,
                               static_cast<std::uint8_t>(source.value.integer), place(&code)));
  }
  all.push_back(is_whole ? sequence(std::move(loops))
                         : branch(operation(Op::remainder, Type::i64, nodes(bytes, unit)), std::move(by_bytes),
                                  sequence(std::move(loops))));
  all.push_back(target);
  return sequence(std::move(all));
}

/// The format is `text` if that is set, and otherwise the first child.
std::optional<Node> Lowering::print(const std::string& name, const clang::CallExpr& code) {
  struct Printer {
    const char* name;
    int stream;  ///< the argument that is the stream; -1 for none
    const char* format;
  };
  constexpr Printer printers[] = {{"printf", -1, ""},    {"fprintf", 0, ""}, {"puts", -1, "%s\n"}, {"fputs", 1, "%s"},
                                  {"putchar", -1, "%c"}, {"fputc", 1, "%c"}, {"putc", 1, "%c"},    {"fflush", 0, ""}};
  const Printer* printer = llvm::find_if(printers, [&](const Printer& each) { return name == each.name; });
  if (printer == std::end(printers) || printer->stream >= static_cast<int>(code.getNumArgs())) return std::nullopt;
  if (name == "fflush") return constant(Type::i32, 0);  // every print is flushed
  Node result{.kind = Kind::print, .place = place(&code), .id = 1, .text = printer->format};
  for (int at = 0; at < static_cast<int>(code.getNumArgs()); ++at) {
    if (at == printer->stream) result.id = stream_of(code.getArg(at));
    if (at != printer->stream) result.children.push_back(value(code.getArg(at)));
  }
  if (result.id == 0)
    return obstacle(result.place, name + " writes to a file",
                    "print to stdout or stderr, and save arrays outside the routine");
  return result;
}

/// Like a function's, the operands are evaluated once.
Node Lowering::classify(const std::string& name, const clang::CallExpr& code) {
  Prelude all;
  std::vector<Node> operands;
  std::vector<Expr> arguments;
  for (const clang::Expr* argument : code.arguments()) {
    Node operand = value(argument);
    arguments.push_back({.op = Op::argument, .type = operand.type, .id = static_cast<int>(operands.size())});
    operands.push_back(operand.kind == Kind::load && !has_effects(operand) ? operand : held(operand, all));
  }
  all.push_back(node_of(frontend::classification(name, arguments), operands));
  return sequence(std::move(all));
}

/// Nothing for a function that is not known.
std::optional<Node> Lowering::library_call(const std::string& name, const clang::CallExpr& code) {
  const unsigned count = code.getNumArgs();
  Prelude all;
  if (std::optional<Node> printed = print(name, code)) return printed;
  if (const std::optional<Parts> result = complex_function(name, code, all)) {
    all.push_back(result->real);
    return sequence(std::move(all));
  }
  if ((name == "memcpy" || name == "memmove" || name == "memset") && count == 3) return bulk_copy(name, code);
  if (name == "free" && count == 1)
    return Node{.kind = Kind::release, .place = place(&code), .children = nodes(value(code.getArg(0)))};
  if ((name == "malloc" && count == 1) || ((name == "calloc" || name == "aligned_alloc") && count == 2)) {
    Size size;
    for (unsigned at = name == "aligned_alloc" ? 1 : 0; at < count; ++at) add_factors(code.getArg(at), size, all);
    all.push_back({.kind = Kind::allocate,
                   .place = place(&code),
                   .type = Type::u64,
                   .is_pointer = true,
                   .children = size.extents,
                   .bytes = size.bytes,
                   .value = {.integer = name == "calloc" ? 1 : 0}});
    return sequence(std::move(all));
  }
  if (name == "exit" || name == "_Exit" || name == "abort" || name == "__assert_fail") {
    const auto* test = count > 1 ? dyn_cast<clang::StringLiteral>(code.getArg(0)->IgnoreParenImpCasts()) : nullptr;
    // The translation from C++ names no file where it gives a message of its own.
    if (test != nullptr && code.getArg(1)->isNullPointerConstant(context_, clang::Expr::NPC_NeverValueDependent) != 0)
      return Node{.kind = Kind::stop, .place = place(&code), .text = test->getString().str()};
    return Node{.kind = Kind::stop,
                .place = place(&code),
                .text = test != nullptr ? "the assertion " + test->getString().str() + " fails"
                                        : spelling(&code) + " is reached"};
  }
  if (code.getDirectCallee()->getBuiltinID() == 0) return std::nullopt;
  if (name == "expect" || name == "assume_aligned") return value(code.getArg(0));
  if (name == "prefetch") return Node{};
  if (frontend::is_classification(name)) return classify(name, code);
  if (!frontend::is_pure_library_function(name)) return folded(&code);
  std::vector<Node> operands;
  for (const clang::Expr* argument : code.arguments()) operands.push_back(value(argument));
  return operation(Op::call, type_of(&code), std::move(operands), name);
}

/// Of a function that returns a record, it gives the address of the result.
Node Lowering::call(const clang::CallExpr& code) {
  const clang::FunctionDecl* callee = code.getDirectCallee();
  if (callee == nullptr) return obstacle(place(&code), "a function is called through a pointer", "call it by its name");
  llvm::StringRef plain = callee->getName();
  plain.consume_front("__builtin_");
  const std::string name = plain.str();
  const clang::FunctionDecl* helper = callee->getDefinition();
  if (helper == nullptr) {
    if (std::optional<Node> known = library_call(name, code)) return std::move(*known);
    for (const clang::Expr* argument : code.arguments()) effects(argument);  // for their own obstacles
    return obstacle(place(&code), "the call of " + name + " may have side effects, since the source has no body for it",
                    "define it in this source, or call it outside the routine");
  }
  Node result{.kind = Kind::call, .place = place(&code), .id = function(*helper)};
  if (code.getNumArgs() != helper->getNumParams() && !helper->isVariadic())
    return obstacle(result.place, name + " is called with the wrong number of arguments",
                    "declare it with a prototype");
  for (unsigned at = 0; at < helper->getNumParams(); ++at) {
    const clang::QualType type = helper->getParamDecl(at)->getType();
    const clang::Expr* argument = code.getArg(at);
    if (is_aggregate(type) != is_aggregate(argument->getType()) ||
        type->isPointerType() != argument->getType()->isPointerType())
      return obstacle(place(argument), name + " is called with an argument of the wrong type",
                      "declare it with a prototype");
    result.children.push_back(is_aggregate(type) ? address(argument)
                                                 : converted(value(argument), type_of(type, result.place)));
  }
  if (!is_aggregate(code.getType())) {
    if (!code.getType()->isVoidType()) result.type = type_of(&code);
    result.is_pointer = code.getType()->isPointerType();
    return result;
  }
  Prelude all;
  const Node returned = temporary(code.getType(), all);
  result.children.push_back(returned);
  all.push_back(std::move(result));
  all.push_back(returned);
  return sequence(std::move(all));
}

}  // namespace loopcast::control

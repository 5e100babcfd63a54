#include "mapper/ir/routine.hpp"

#include <algorithm>

namespace loopcast::control {

using Kind = Node::Kind;
using Op = Expr::Op;

namespace {

Node made_of(Kind kind, Type type, bool is_pointer, std::vector<Node> children) {
  SourcePlace place = children.empty() ? SourcePlace{} : children[0].place;
  return {kind, std::move(place), type, is_pointer, std::move(children)};
}

}  // namespace

bool has_effects(const Node& node) {
  return node.kind == Kind::store || node.kind == Kind::call || node.kind >= Kind::allocate ||
         std::ranges::any_of(node.children, has_effects);
}

Node constant(Type type, double value) {
  const Scalar scalar = is_floating(type) ? Scalar{.real = value} : Scalar{.integer = static_cast<std::int64_t>(value)};
  return {.kind = Kind::constant, .type = type, .value = scalar};
}

Node address_of(int variable) {
  return {.kind = Kind::address, .type = Type::u64, .is_pointer = true, .id = variable};
}

Node member(Node pointer, std::int64_t offset) {
  Node result = made_of(Kind::member, Type::u64, true, nodes(std::move(pointer)));
  result.bytes = offset;
  return result;
}

Node load(Node pointer, Type type, bool is_pointer) {
  std::string text = pointer.text;
  Node result = made_of(Kind::load, type, is_pointer, nodes(std::move(pointer)));
  result.text = std::move(text);
  return result;
}

Node store(Node pointer, Node value) {
  Node result = load(std::move(pointer), value.type, value.is_pointer);
  result.kind = Kind::store;
  result.children.push_back(std::move(value));
  return result;
}

Node operation(Op op, Type type, std::vector<Node> operands, const std::string& name) {
  const bool is_pointer = op == Op::select && operands[1].is_pointer;
  Node result = made_of(Kind::operation, type, is_pointer, std::move(operands));
  result.op = op;
  result.text = name;
  return result;
}

Node converted(Node value, Type type) {
  if (value.type == type) return value;
  if (value.kind == Kind::constant && value.type == Type::i32 && (type == Type::i64 || type == Type::f64))
    return constant(type, static_cast<double>(value.value.integer));
  return operation(Op::cast, type, nodes(std::move(value)));
}

Node truth(Node value) {
  Node zero = constant(value.type, 0);
  zero.is_pointer = value.is_pointer;
  return operation(Op::not_equal, Type::i32, nodes(std::move(value), std::move(zero)));
}

Node sequence(std::vector<Node> parts) {
  if (parts.size() == 1) return std::move(parts[0]);
  const Type type = parts.empty() ? Type::i32 : parts.back().type;
  const bool is_pointer = !parts.empty() && parts.back().is_pointer;
  return made_of(Kind::sequence, type, is_pointer, std::move(parts));
}

Node branch(Node condition, Node then, Node otherwise) {
  return made_of(Kind::branch, Type::i32, false, nodes(std::move(condition), std::move(then), std::move(otherwise)));
}

}  // namespace loopcast::control

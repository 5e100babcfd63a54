#include "mapper/frontend/syntax.hpp"

namespace loopcast::frontend {

using Kind = Node::Kind;
using Op = Expr::Op;

Node constant_at(const SourcePlace& place, Type type, double value) {
  const Scalar scalar = is_floating(type) ? Scalar{.real = value} : Scalar{.integer = static_cast<std::int64_t>(value)};
  return {.kind = Kind::constant, .place = place, .type = type, .value = scalar};
}

Node operation(Op op, Type type, std::vector<Node> operands, const std::string& name) {
  const SourcePlace place = operands.at(0).place;
  return {
      .kind = Kind::operation, .place = place, .type = type, .children = std::move(operands), .op = op, .text = name};
}

Node converted(Node value, Type type) {
  return value.type == type ? std::move(value) : operation(Op::cast, type, nodes(std::move(value)));
}

Node compared(Op op, Node value, double constant) {
  Node limit = constant_at(value.place, value.type, constant);
  return operation(op, Type::i32, nodes(std::move(value), std::move(limit)));
}

std::string refusal_text(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
  const std::string position =
      place.line > 0 ? ":" + std::to_string(place.line) + ":" + std::to_string(place.column) : "";
  return place.file + position + ": error: " + cause + "\n  " + remedy;
}

void refuse(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
  throw NotANest(refusal_text(place, cause, remedy));
}

void reject(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
  throw Refusal(refusal_text(place, cause, remedy));
}

}  // namespace loopcast::frontend

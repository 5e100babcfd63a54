#include "mapper/frontend/syntax.hpp"

#include <limits>

#include "mapper/frontend/limits.hpp"
#include "mapper/support/refusal.hpp"

namespace loopcast::frontend {

using Kind = Node::Kind;
using Op = Expr::Op;

namespace {

int size_of(const Node& node) {
  int size = 1;
  for (const Node& child : node.children) size += size_of(child);
  return size;
}

}  // namespace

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

std::optional<Node> classification(const std::string& name, const Node& value) {
  constexpr double infinity = std::numeric_limits<double>::infinity();
  const auto both = [](Op op, Node first, Node second) {
    return operation(op, Type::i32, nodes(std::move(first), std::move(second)));
  };
  // These have their operand twice, so nesting doubles it.
  if ((name == "isnan" || name == "isinf_sign" || name == "isfinite") && size_of(value) > 2 * max_statement_tokens)
    refuse(value.place, "the operand of this test is too large once those within it are expanded",
           "keep it in a variable");
  if (name == "isnan") return both(Op::not_equal, value, value);
  if (name == "isinf_sign") {
    return both(Op::subtract, compared(Op::equal, value, infinity), compared(Op::equal, value, -infinity));
  }
  if (name == "isfinite") {
    return both(Op::logical_and, compared(Op::less, value, infinity), compared(Op::greater, value, -infinity));
  }
  if (name != "signbit") return std::nullopt;
  const Node one = constant_at(value.place, Type::f64, 1);
  return compared(Op::less, operation(Op::call, Type::f64, nodes(one, converted(value, Type::f64)), "copysign"), 0);
}

std::string refusal_text(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
  const std::string position =
      place.line > 0 ? ":" + std::to_string(place.line) + ":" + std::to_string(place.column) : "";
  return place.file + position + ": error: " + cause + "\n  " + remedy;
}

void refuse(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
  throw Refusal(refusal_text(place, cause, remedy));
}

}  // namespace loopcast::frontend

// Inlines helpers. One that has only scalars, `if` and `return` becomes an expression, so that it may stand in a bound
// or be seen as a minimum. Any other becomes statements before the one that calls it.

#include <algorithm>
#include <utility>

#include "mapper/frontend/classification.hpp"
#include "mapper/frontend/outliner.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {

using Kind = Node::Kind;
using Op = Expr::Op;

bool Outliner::has_effects(const Node& node) {
  return any_node(node, [&](const Node& each) {
    return each.kind == Kind::assign || each.kind == Kind::postfix || each.kind >= Kind::declare ||
           (each.kind == Kind::call && !is_expression(each.id));
  });
}

bool Outliner::is_expression_body(const Node& node) {
  const std::vector<Node>& parts = node.children;
  switch (node.kind) {
    case Kind::sequence:
      return std::ranges::all_of(parts, [&](const Node& part) { return is_expression_body(part); });
    case Kind::branch:
      return !has_effects(parts[0]) && is_expression_body(parts[1]) && is_expression_body(parts[2]);
    case Kind::declare:
      return syntax_.declarations[node.id].extents.empty() && (parts.empty() || !has_effects(parts[0]));
    case Kind::assign:
    case Kind::postfix:
      return parts[0].kind == Kind::variable && syntax_.declarations[parts[0].id].extents.empty() &&
             !has_effects(parts[1]);
    case Kind::leave:
      return parts.empty() || !has_effects(parts[0]);
    default:
      return !has_effects(node);
  }
}

bool Outliner::is_expression(int function) {
  if (const auto known = is_expression_.find(function); known != is_expression_.end()) return known->second;
  // What follows an `if` is repeated in each arm that does not return.
  constexpr int most_branches = 5;
  const Node& body = syntax_.functions[function].body;
  int branches = 0;
  const bool has_many =
      any_node(body, [&](const Node& node) { return node.kind == Kind::branch && ++branches > most_branches; });
  return is_expression_[function] = !has_many && is_expression_body(body);
}

/// The value of `scope`, in which the variable has the given value.
Expr Outliner::bound(int variable, Expr value, const std::function<Expr()>& scope) {
  if (is_worth_knowing(value) || value.operands.empty()) {
    known_.insert_or_assign(variable, std::move(value));
    return scope();
  }
  const int local = locals_++;
  known_.insert_or_assign(variable, Expr{.op = Op::local, .type = value.type, .id = local});
  Expr inner = scope();
  const Type type = inner.type;
  return {.op = Op::let, .type = type, .operands = {std::move(value), std::move(inner)}, .id = local};
}

/// What the statements return. They are listed last to first.
Expr Outliner::returned_value(Statements rest, Type type) {
  if (rest.empty()) return number(type, 0);  // C leaves it undefined
  const Node& node = *rest.back();
  rest.pop_back();
  const auto go_on = [&] { return returned_value(rest, type); };
  switch (node.kind) {
    case Kind::leave:
      return node.children.empty() ? number(type, 0) : value(node.children[0]);
    case Kind::sequence:
      for (auto child = node.children.rbegin(); child != node.children.rend(); ++child) rest.push_back(&*child);
      return go_on();
    case Kind::declare: {
      const int variable = add_variable(node.id);
      return bound(variable, node.children.empty() ? number(type_of(variable), 0) : value(node.children[0]), go_on);
    }
    case Kind::assign:
    case Kind::postfix: {
      const Reference target = location(node.children[0]);
      return bound(target.variable, assigned_value(node, target), go_on);
    }
    case Kind::branch: {
      Expr condition = value(node.children[0]);
      const Known before = copy_of_known(node.place);
      rest.push_back(&node.children[1]);
      Expr then = go_on();
      known_ = before;
      rest.back() = &node.children[2];
      return choose(std::move(condition), std::move(then), go_on());
    }
    default:
      return go_on();
  }
}

/// Like a helper's, the operands are evaluated once.
Expr Outliner::classified(const Node& node) {
  std::vector<Expr> operands;
  for (const Node& operand : node.children) operands.push_back(value(operand));
  const std::function<Expr(std::size_t)> bind_from = [&](std::size_t at) {
    if (at == operands.size()) return classification(node.text, operands);
    const int variable = add_variable("operand", operands[at].type, node.place);
    return bound(variable, operands[at], [&] {
      operands[at] = known_.extract(variable).mapped();
      return bind_from(at + 1);
    });
  };
  return bind_from(0);
}

Expr Outliner::call(const Node& node) {
  const Function& helper = syntax_.functions[node.id];
  // All arguments are evaluated before any is bound, since they may call the same helper.
  std::vector<std::pair<int, Expr>> scalars;
  std::vector<std::pair<int, Reference>> pointers;
  for (std::size_t at = 0; at < helper.parameters.size(); ++at) {
    const Declaration& parameter = syntax_.declarations[helper.parameters[at]];
    if (parameter.is_pointer) {
      pointers.emplace_back(helper.parameters[at], location(node.children[at]));
    } else {
      scalars.emplace_back(helper.parameters[at], convert(value(node.children[at]), parameter.type));
    }
  }
  for (const auto& [declaration, start] : pointers) locations_.insert_or_assign(declaration, start);
  const int first_variable = static_cast<int>(outline_.variables.size());
  const Frame caller = std::exchange(frame_, {add_variable(helper.name, helper.result, node.place), first_variable});
  Expr result;
  if (is_expression(node.id)) {
    const std::function<Expr(std::size_t)> bind_from = [&](std::size_t at) {
      if (at == scalars.size()) return returned_value({&helper.body}, helper.result);
      return bound(add_variable(scalars[at].first), scalars[at].second, [&] { return bind_from(at + 1); });
    };
    result = bind_from(0);
  } else {
    for (const auto& [declaration, argument] : scalars) {
      store(whole(add_variable(declaration), node.place), argument, Construct::Kind::initialise);
    }
    store(whole(frame_.result, node.place), number(helper.result, 0), Construct::Kind::initialise);
    statement(helper.body);
    known_.erase(frame_.result);
    result = read(whole(frame_.result, node.place));
  }
  known_.erase(known_.lower_bound(first_variable), known_.end());
  frame_ = caller;
  return result;
}

}  // namespace loopcast::frontend

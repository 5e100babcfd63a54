#include <algorithm>

#include "mapper/frontend/limits.hpp"
#include "mapper/frontend/outliner.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {

using Kind = Node::Kind;
using Op = Expr::Op;

Expr Outliner::value(const Node& node) {
  if (++operations_ > max_operations || ++depth_ > max_syntax_depth) {
    refuse(node.place, "the nest is too large once its helpers are inlined", "split it into several nests");
  }
  Expr result = [&]() -> Expr {
    switch (node.kind) {
      case Kind::constant:
        return {.type = node.type, .value = node.value};
      case Kind::read:
        return read(location(node.children[0]));
      case Kind::old_value:
        return read(targets_.back());
      case Kind::operation:
        return operation(node);
      case Kind::classify:
        return classified(node);
      case Kind::assign:
      case Kind::postfix:
        return assignment(node);
      case Kind::call:
        return call(node);
      case Kind::sequence:
        if (node.children.empty()) return number(node.type, 0);
        for (std::size_t at = 0; at + 1 < node.children.size(); ++at) {
          if (!is_true(statement(node.children[at]))) refuse(node.place, "control leaves an expression", "use if");
        }
        return value(node.children.back());
      default:
        refuse(node.place, "a number is needed here", "read an element of the array");
    }
  }();
  --depth_;
  return result;
}

Expr Outliner::operation(const Node& node) {
  const std::vector<Node>& operands = node.children;
  const bool is_lazy = node.op == Op::select || node.op == Op::logical_and || node.op == Op::logical_or;
  if (!is_lazy || (!has_effects(operands[1]) && !has_effects(operands.back()))) {
    Expr result{.op = node.op, .type = node.type, .name = node.text};
    for (const Node& operand : operands) result.operands.push_back(value(operand));
    return simplified(std::move(result));
  }
  // An operand that assigns, and is not always evaluated, needs a real branch.
  const Expr condition = stable(value(operands[0]), node.place);
  const Reference result = whole(add_variable("choice", node.type, node.place), node.place);
  store(result, number(node.type, node.op == Op::logical_or ? 1 : 0), Construct::Kind::initialise);
  const auto arm = [&](bool holds) {
    if (node.op == Op::select) {
      store(result, value(operands[holds ? 1 : 2]), Construct::Kind::assign);
    } else if (holds == (node.op == Op::logical_and)) {
      store(result, both(number(Type::i32, 1), value(operands[1])), Construct::Kind::assign);
    }
    return number(Type::i32, 1);
  };
  branch(condition, node.place, [&] { return arm(true); }, [&] { return arm(false); });
  return read(result);
}

Reference Outliner::location(const Node& node) {
  if (node.kind > Kind::reshape) {
    refuse(node.place, "this pointer does not lead to a known array", "name the array");
  }
  Reference result = node.kind == Kind::variable ? locations_.at(node.id) : location(node.children[0]);
  result.place = node.place;
  result.text = node.text;
  if (node.kind == Kind::enter && result.row_extents.empty()) {
    result.subscripts.push_back(number(Type::i64, 0));
  } else if (node.kind == Kind::enter) {
    result.row_extents.erase(result.row_extents.begin());
  }
  for (std::size_t at = 1; node.kind == Kind::reshape && at < node.children.size(); ++at) {
    result.row_extents.push_back(convert(value(node.children[at]), Type::i64));
  }
  if (node.kind == Kind::offset) {
    if (result.subscripts.empty())
      refuse(node.place, node.text + " lies outside its variable", "subscript the array itself");
    Expr distance = convert(with_picks(value(node.children[1])), Type::i64);
    for (const Expr& extent : result.row_extents) distance = apply(Op::multiply, Type::i64, {distance, extent});
    Expr& last = result.subscripts.back();
    last = is_false(last) ? distance : apply(Op::add, Type::i64, {last, distance});
  }
  return result;
}

Expr Outliner::read(const Reference& reference) {
  const Type type = type_of(reference.variable);
  if (const auto known = known_.find(reference.variable);
      known != known_.end() && (is_fixed(known->second) || known->second.operands.empty()))
    return known->second;
  if (const std::optional<Cases> cases = cases_of(reference)) {
    Expr then = read(cases->then);
    return choose(cases->test, std::move(then), read(cases->otherwise));
  }
  if (const auto table = tables_.find(reference.variable); table != tables_.end()) {
    if (std::ranges::all_of(reference.subscripts, is_fixed)) {
      return listed_element(*table->second, reference.subscripts, 0, type);
    }
  }
  outline_.references.push_back(reference);
  return {.op = Op::load, .type = type, .id = static_cast<int>(outline_.references.size()) - 1};
}

Expr Outliner::assigned_value(const Node& node, const Reference& target) {
  targets_.push_back(target);
  Expr result = value(node.children[1]);
  targets_.pop_back();
  return result;
}

Expr Outliner::assignment(const Node& node) {
  const Reference target = with_held_tests(location(node.children[0]));
  const std::optional<Expr> old =
      node.kind == Kind::postfix ? std::optional(held(read(target), "before", node.place)) : std::nullopt;
  store(target, assigned_value(node, target), Construct::Kind::assign);
  return old ? *old : read(target);
}

int Outliner::writable(const Reference& target) {
  const std::string& name = outline_.variables[target.variable].variable.name;
  if (counters_.contains(target.variable)) {
    refuse(target.place, "the counter " + name + " is assigned inside its loop",
           "let the loop's increment alone change it, and skip iterations with if or continue");
  }
  if (target.variable < frame_.first_variable) {
    refuse(target.place, "a helper writes " + target.text + ", which is a side effect",
           "return the value, and assign it in the nest");
  }
  const bool is_parameter = target.variable < std::ssize(outline_.parameters);
  if (is_parameter && outline_.parameters[target.variable].is_const && !target.subscripts.empty()) {
    reject(target.place, name + " is const, but " + target.text + " writes it",
           "remove the const from its declaration");
  }
  outline_.references.push_back(target);
  return static_cast<int>(outline_.references.size()) - 1;
}

/// A costly function of the counters is better computed once, where the source computes it.
bool Outliner::is_worth_knowing(const Expr& value) {
  constexpr int most_nodes = 400;
  bool calls_math = false;
  for_each_node(value,
                [&](const Expr& node) { calls_math |= node.op == Op::call && is_floating(node.operands[0].type); });
  return is_fixed(value) && node_count(value) <= most_nodes && !(calls_math && contains(value, Op::index));
}

void Outliner::store(const Reference& target, Expr value, Construct::Kind kind) {
  if (cases_of(target)) {
    const Reference stable = with_held_tests(target);
    if (!cases_of(stable)) return store(stable, std::move(value), kind);  // all its cases are one
    const Cases cases = cases_of(stable).value();
    for (const bool holds : {true, false}) {
      steps_.push_back({.kind = Construct::Kind::when,
                        .place = target.place,
                        .value = holds ? cases.test : negation(cases.test),
                        .body = collect([&] { store(holds ? cases.then : cases.otherwise, value, kind); })});
    }
    return;
  }
  const bool is_named_scalar = target.subscripts.empty() && !held_.contains(target.variable);
  if (target.subscripts.empty() && is_worth_knowing(value)) {
    known_.insert_or_assign(target.variable, value);
  } else if (const Expr pick = is_named_scalar ? with_picks(value) : Expr{}; is_pick(pick)) {
    known_.insert_or_assign(target.variable, with_held_tests(pick, number(Type::i32, 1), target.place));
  } else {
    known_.erase(target.variable);
  }
  steps_.push_back({.kind = kind, .place = target.place, .id = writable(target), .value = std::move(value)});
}

/// The value as it is now, whatever is assigned later.
Expr Outliner::held(Expr value, const std::string& name, const SourcePlace& place) {
  if (is_fixed(value)) return value;
  const Reference temporary = whole(add_variable(name, value.type, place), place);
  held_.insert(temporary.variable);
  store(temporary, std::move(value), Construct::Kind::initialise);
  return read(temporary);
}

int Outliner::add_variable(const std::string& name, Type type, const SourcePlace& place) {
  outline_.variables.push_back({.variable = {.name = name, .type = type}, .place = place});
  return static_cast<int>(outline_.variables.size()) - 1;
}

int Outliner::add_variable(int declaration) {
  const Declaration& declared = syntax_.declarations[declaration];
  std::vector<std::optional<Expr>> extents;
  for (const std::optional<Node>& extent : declared.extents) {
    extents.push_back(extent ? std::optional(value(*extent)) : std::nullopt);
  }
  const int variable = add_variable(declared.name, declared.type, declared.place);
  outline_.variables[variable].variable.rank = static_cast<int>(extents.size());
  outline_.variables[variable].extents = std::move(extents);
  Reference start = whole(variable, declared.place);
  if (declared.is_pointer) start.subscripts.push_back(number(Type::i64, 0));
  locations_.insert_or_assign(declaration, std::move(start));
  return variable;
}

Reference Outliner::whole(int variable, const SourcePlace& place) const {
  return {.variable = variable, .place = place, .text = outline_.variables[variable].variable.name};
}

}  // namespace loopcast::frontend

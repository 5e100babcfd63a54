// Numbers, pointers and calls.

#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/specialiser.hpp"

namespace loopcast::control {

using Kind = Node::Kind;
using Op = Expr::Op;

namespace {

constexpr int most_depth = 600;

}  // namespace

/// The value of an integer that the inputs decide, which a guard then keeps.
std::optional<std::int64_t> Specialiser::guarded_value(const Expr& expr) {
  if (expr.op == Op::constant) return expr.value.integer;
  if (!is_invariant(expr)) return std::nullopt;
  Valuation now;
  for (const Input& each : residual.inputs) now.inputs.push_back(each.value);
  const std::optional<Scalar> known = evaluate(expr, now);
  if (!known) return std::nullopt;
  std::vector<Guards::Test>& tests = residual.guards.tests;
  if (std::ranges::none_of(tests, [&](const Guards::Test& test) { return same(test.expr, expr); }))
    tests.push_back({expr, known->integer});
  return known->integer;
}

/// A test of integer inputs is replaced by its outcome.
Expr Specialiser::decided(Expr condition) {
  bool has_floats = false;
  loopcast::for_each_node(condition, [&](const Expr& node) { has_floats |= is_floating(node.type); });
  const std::optional<std::int64_t> outcome =
      has_floats ? std::nullopt : guarded_value(both(number(Type::i32, 1), condition));
  return outcome ? number(Type::i32, *outcome) : std::move(condition);
}

/// The value as it is now, whatever is assigned later.
Expr Specialiser::held(Expr value, const SourcePlace& place) {
  if (is_fixed(value)) return value;
  const Expr cell{.op = Op::local, .type = value.type, .id = static_cast<int>(residual.cells.size())};
  residual.cells.push_back({"held", value.type});
  emit({.kind = Step::Kind::declare, .place = place, .cells = {cell.id}});
  emit({.place = place, .targets = {cell}, .value = std::move(value)});
  return cell;
}

Stride Specialiser::stride_of(const Node& node, std::size_t first_extent) {
  Stride stride{node.bytes};
  for (std::size_t at = first_extent; at < node.children.size(); ++at) {
    Expr extent = held(value(node.children[at]), node.place);
    if (extent.op == Op::constant) stride.bytes *= extent.value.integer;
    if (extent.op != Op::constant) stride.extents.push_back(std::move(extent));
  }
  return stride;
}

/// In the unit, between two addresses in one storage.
Expr Specialiser::difference(const Address& first, const Address& second, const Stride& unit) {
  const std::int64_t bytes = first.base + first.member.value_or(0) - second.base - second.member.value_or(0);
  const auto in = [&](const Stride& measure) -> std::optional<Expr> {
    std::optional<Expr> total = bytes == 0 ? number(Type::i64, 0) : quotient({bytes}, measure);
    for (const Address* side : {&first, &second}) {
      for (const Term& term : side->terms) {
        const std::optional<Expr> factor = is_false(term.index) ? term.index : quotient(term.stride, measure);
        if (!total || !factor) return std::nullopt;
        const Expr part = product(term.index, *factor);
        total = side == &first || is_false(part) ? sum(*total, part) : apply(Op::subtract, Type::i64, {*total, part});
      }
    }
    return total;
  };
  if (const std::optional<Expr> whole = in(unit)) return *whole;
  return apply(Op::divide, Type::i64, {in({1}).value(), quotient(unit, {1}).value()});
}

Expr Specialiser::compare(const Node& node) {
  const Address first = pointer(node.children[0]);
  const Address second = pointer(node.children[1]);
  if (first.storage != second.storage) {
    if (node.op < Op::equal) throw Obstacle{"it orders pointers to different objects"};
    return number(Type::i32, node.op == Op::not_equal ? 1 : 0);
  }
  std::int64_t unit = std::abs(first.base + first.member.value_or(0) - second.base - second.member.value_or(0));
  for (const Address* side : {&first, &second}) {
    for (const Term& term : side->terms) unit = std::gcd(unit, term.stride.bytes);
  }
  return apply(node.op, Type::i32,
               {difference(first, second, {std::max<std::int64_t>(unit, 1)}), number(Type::i64, 0)});
}

/// `&&`, `||` or `?:`. An operand that needs statements needs a real branch.
Expr Specialiser::lazy_operation(const Node& node) {
  const std::vector<Node>& parts = node.children;
  Expr condition = value(parts[0]);
  // A minimum of two sizes is affine as it stands.
  if (node.op != Op::select || has_effects(node) || is_floating(node.type)) condition = decided(std::move(condition));
  const auto arm = [&](bool holds) {
    if (node.op == Op::select) return value(parts[holds ? 1 : 2]);
    return holds == (node.op == Op::logical_and) ? both(number(Type::i32, 1), value(parts[1]))
                                                 : number(Type::i32, holds ? 1 : 0);
  };
  if (condition.op == Op::constant) return arm(is_true(condition));

  Expr result{.op = Op::local, .type = node.type, .id = static_cast<int>(residual.cells.size())};
  residual.cells.push_back({"choice", node.type});
  const std::size_t first_step = steps_.size();
  emit({.kind = Step::Kind::declare, .place = node.place, .cells = {result.id}});
  std::array<Expr, 2> values;
  bool needs_branch = false;
  const auto assign = [&](bool holds) {
    Expr& own = values[holds ? 0 : 1] = arm(holds);
    needs_branch |= !is_idle(steps_, own);
    emit({.place = node.place, .targets = {result}, .value = own});
  };
  branch(condition, node.place, [&] { assign(true); }, [&] { assign(false); });
  if (needs_branch) return result;
  steps_.resize(first_step);
  if (node.op == Op::select) return choose(std::move(condition), values[0], values[1]);
  return apply(node.op, Type::i32, {std::move(condition), values[node.op == Op::logical_and ? 0 : 1]});
}

Expr Specialiser::operation(const Node& node) {
  if (node.op >= Op::logical_and && node.op <= Op::select) return lazy_operation(node);
  if (node.children[0].is_pointer) return compare(node);
  Expr result{.op = node.op, .type = node.type, .name = node.text};
  for (std::size_t at = 0; at < node.children.size(); ++at) {
    // The operands are evaluated from left to right, as on the control level.
    const bool may_change = std::any_of(
        node.children.begin() + static_cast<std::ptrdiff_t>(at) + 1, node.children.end(), [&](const Node& later) {
          bool assigns = false;
          for_each_node(
              later, [&](const Node& each) { assigns |= each.kind == Kind::call && !facts_.expression_of(each.id); });
          return assigns;
        });
    Expr operand = value(node.children[at]);
    result.operands.push_back(may_change && contains(operand, Op::load) ? held(std::move(operand), node.place)
                                                                        : std::move(operand));
  }
  return simplified(std::move(result));
}

/// Inlines it, and gives its result to the argument that is set.
void Specialiser::call(const Node& node, Expr* number, Address* address) {
  constexpr int most_nodes_repeated = 24;
  const Function& callee = routine_.functions[node.id];
  if (std::ranges::count(callers_, node.id) > 0) throw Obstacle{callee.name + " calls itself"};
  const std::optional<Node>& expression = facts_.expression_of(node.id);
  // All arguments are evaluated before any is bound, since they may call the same function.
  std::vector<Expr> numbers(node.children.size());
  std::vector<Address> addresses(node.children.size());
  for (std::size_t at = 0; at < node.children.size(); ++at) {
    if (node.children[at].is_pointer) addresses[at] = pointer(node.children[at]);
    if (!node.children[at].is_pointer) numbers[at] = value(node.children[at]);
  }
  std::vector<StorageKey> own;
  const auto add = [&](int variable) {
    own.push_back(&routine_.variables[variable]);
    return Address{declare(variable, {routine_.variables[variable].bytes})};
  };
  const std::size_t first_step = steps_.size();
  for (std::size_t at = 0; const int parameter : callee.parameters) {
    const Address home = add(parameter);
    const Record& record = *storages_[home.storage].record;
    if (record.kind != Record::Kind::scalar) {
      copy(home, addresses[at], record, node);
    } else if (record.has_pointers()) {
      store_pointer(home, addresses[at], node.place);
    } else if (expression && node_count(numbers[at]) <= most_nodes_repeated) {
      state_.numbers[{own.back(), 0}] = numbers[at];  // nothing is assigned until the value is complete
    } else {
      store(home, numbers[at], node);
    }
    ++at;
  }

  callers_.push_back(node.id);
  if (expression) {
    const Expr result = value(*expression);
    if (number != nullptr) *number = result;
    if (std::all_of(steps_.begin() + static_cast<std::ptrdiff_t>(first_step), steps_.end(), [&](const Step& step) {
          return step.kind == Step::Kind::declare && step.id >= 0 && storages_[step.id].cells.empty() &&
                 storages_[step.id].arrays.empty();
        }))
      steps_.resize(first_step);
  } else {
    const Address result = callee.result >= 0 ? add(callee.result) : Address{};
    statement(callee.body);
    require_no_jump_into(callee.body);
    if (number != nullptr)
      *number = callee.result >= 0 ? load(result, node.type, node) : loopcast::number(node.type, 0);
    if (address != nullptr && state_.is_reachable) *address = load_pointer(result);
    if (node.children.size() > callee.parameters.size() && state_.is_reachable)
      copy(addresses.back(), result, *storages_[result.storage].record, node);
  }
  callers_.pop_back();
  for (const Variable& variable : routine_.variables) {
    if (variable.function != node.id) continue;
    const CellKey first{&variable, INT64_MIN};
    const CellKey last{&variable, INT64_MAX};
    state_.numbers.erase(state_.numbers.lower_bound(first), state_.numbers.upper_bound(last));
    state_.pointers.erase(state_.pointers.lower_bound(first), state_.pointers.upper_bound(last));
  }
}

Expr Specialiser::value(const Node& node) {
  if (++depth_ > most_depth) throw Obstacle{"it is nested too deeply once its calls are inlined"};
  const std::vector<Node>& parts = node.children;
  Expr result = number(node.type, 0);
  switch (node.kind) {
    case Kind::constant:
      result.value = node.value;
      break;
    case Kind::load:
      result = load(pointer(parts[0]), node.type, node);
      break;
    case Kind::store:
      result = held(value(parts[1]), node.place);
      store(pointer(parts[0]), result, node);
      break;
    case Kind::operation:
      result = operation(node);
      break;
    case Kind::distance: {
      const Address first = pointer(parts[0]);
      const Address second = pointer(parts[1]);
      if (first.storage != second.storage) throw Obstacle{"it subtracts pointers to different objects"};
      result = difference(first, second, stride_of(node, 2));
      break;
    }
    case Kind::call:
      call(node, &result, nullptr);
      break;
    case Kind::sequence:
      for (std::size_t at = 0; at + 1 < parts.size(); ++at) statement(parts[at]);
      if (!parts.empty()) result = value(parts.back());
      break;
    default:
      statement(node);
  }
  --depth_;
  return result;
}

Address Specialiser::pointer(const Node& node) {
  const std::vector<Node>& parts = node.children;
  Address result;
  switch (node.kind) {
    case Kind::address:
      return address_of(node.id);
    case Kind::element: {
      result = pointer(parts[0]);
      Expr index = value(parts[1]);
      result.add(std::move(index), stride_of(node, 2));
      return result;
    }
    case Kind::member:
      result = pointer(parts[0]);
      result.member = result.member.value_or(0) + node.bytes;
      return result;
    case Kind::convert:
      result = pointer(parts[0]);
      result.loosen();
      if (result.storage >= 0 && node.id >= 0 && storages_[result.storage].record == nullptr) {
        Storage& block = storages_[result.storage];
        if (block.outer != nullptr) throw Obstacle{"it gives a type to " + block.name};
        block.record = &routine_.records[node.id];
      }
      return result;
    case Kind::load:
      return load_pointer(pointer(parts[0]));
    case Kind::store: {
      result = pointer(parts[1]);
      const Address target = pointer(parts[0]);
      store_pointer(target, result, node.place);
      return load_pointer(target);
    }
    case Kind::operation: {
      const Expr condition = decided(value(parts[0]));
      if (condition.op == Op::constant) return pointer(parts[is_true(condition) ? 1 : 2]);
      if (has_effects(node)) throw Obstacle{"it chooses between pointers"};
      result = pointer(parts[1]);
      const Address other = pointer(parts[2]);
      if (result.storage != other.storage || result.storage < 0 || result.member != other.member)
        throw Obstacle{"it chooses between pointers to different objects"};
      const Stride unit{unit_of(*accessed(result).record)};
      const Expr further = choose(condition, number(Type::i64, 0), difference(other, result, unit));
      result.terms.push_back({further, unit});
      result.loosen();
      return result;
    }
    case Kind::call:
      call(node, nullptr, &result);
      return result;
    case Kind::sequence:
      for (std::size_t at = 0; at + 1 < parts.size(); ++at) statement(parts[at]);
      return pointer(parts.back());
    case Kind::allocate:
      return allocate(node);
    default:
      return result;
  }
}

}  // namespace loopcast::control

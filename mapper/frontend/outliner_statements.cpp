#include <algorithm>
#include <utility>

#include "mapper/frontend/limits.hpp"
#include "mapper/frontend/outliner.hpp"
#include "mapper/ir/unwrap.hpp"

namespace loopcast::frontend {

using Kind = Node::Kind;
using Op = Expr::Op;

namespace {

bool is_assignment(const Node& node) {
  return node.kind == Kind::assign || node.kind == Kind::postfix;
}

const Node& without_braces(const Node& node) {
  const Node* inner = &node;
  while (inner->kind == Kind::sequence && inner->children.size() == 1) inner = inner->children.data();
  return *inner;
}

bool is_empty(const Node& node) {
  return without_braces(node).kind == Kind::sequence && without_braces(node).children.empty();
}

/// The `i--` in the condition of `for (i = n; i-- > 0;)`.
const Node* stepping_part(const Node& condition) {
  const Node* found = nullptr;
  any_node(condition, [&](const Node& node) {
    if (is_assignment(node)) found = &node;
    return found != nullptr;
  });
  return found;
}

Node with_replacement(const Node& node, const Node* old, const Node& replacement) {
  if (&node == old) return replacement;
  Node copy = node;
  for (std::size_t at = 0; at < node.children.size(); ++at) {
    copy.children[at] = with_replacement(node.children[at], old, replacement);
  }
  return copy;
}

}  // namespace

Outliner::Outliner(const Syntax& syntax) : syntax_(syntax) {}

Outline Outliner::run() {
  const Function& nest = syntax_.functions[0];
  outline_.name = nest.name;
  outline_.place = nest.body.place;
  // An extent may use a constant of the file, but the parameters must be the first variables.
  outline_.variables.resize(nest.parameters.size());
  for (const Node& table : syntax_.tables) declare(table);
  for (const int declaration : nest.parameters) {
    const Declaration& declared = syntax_.declarations[declaration];
    const int position = static_cast<int>(outline_.parameters.size());
    outline_.parameters.push_back({.name = declared.name,
                                   .type = declared.type,
                                   .rank = static_cast<int>(declared.extents.size()),
                                   .is_const = declared.is_const,
                                   .is_boolean = declared.is_boolean});
    outline_.variables[position] = outline_.variables[add_variable(declaration)];
    locations_.at(declaration).variable = position;
    if (declared.is_pointer) {
      outline_.variables[position].variable.parameter = position;
    } else {
      store(whole(position, declared.place), {.op = Op::argument, .type = declared.type, .id = position},
            Construct::Kind::initialise);
    }
  }
  statement(nest.body);
  outline_.steps = std::move(steps_);
  return std::move(outline_);
}

std::vector<Construct> Outliner::collect(const std::function<void()>& emit) {
  std::vector<Construct> outer = std::exchange(steps_, {});
  emit();
  return std::exchange(steps_, std::move(outer));
}

Outliner::Known Outliner::copy_of_known(const SourcePlace& place) {
  for (const auto& [variable, value] : known_) copied_operations_ += node_count(value);
  if (copied_operations_ > max_copied_operations) {
    refuse(place, "the nest has too many scalars around too many loops and conditions", "split it into several nests");
  }
  return known_;
}

Expr Outliner::statement(const Node& node) {
  const std::vector<Node>& parts = node.children;
  switch (node.kind) {
    case Kind::sequence:
      return sequence(parts, 0);
    case Kind::declare:
      declare(node);
      break;
    case Kind::loop:
      loop(node);
      break;
    case Kind::branch: {
      const Expr condition = value(parts[0]);
      if (assign_under_data(node, condition)) break;
      return branch(
          stable(condition, node.place), node.place, [&] { return statement(parts[1]); },
          [&] { return statement(parts[2]); });
    }
    case Kind::leave:
      if (frame_.open_loops > 0) {
        refuse(node.place, "a return inside a loop makes the number of iterations unknown",
               "put the limit in the loop's condition, or keep a flag and put the body under an if");
      }
      if (!parts.empty() && frame_.result >= 0)
        store(whole(frame_.result, node.place), value(parts[0]), Construct::Kind::assign);
      return number(Type::i32, 0);
    case Kind::next_iteration:
      if (continues_ != nullptr) continues_->push_back(known_);
      return number(Type::i32, 0);
    default:
      if (has_effects(node)) value(node);
  }
  return number(Type::i32, 1);
}

Expr Outliner::sequence(const std::vector<Node>& nodes, std::size_t first) {
  for (std::size_t at = first; at < nodes.size(); ++at) {
    Expr goes_on = statement(nodes[at]);
    if (is_true(goes_on)) continue;
    if (is_false(goes_on)) return goes_on;
    return branch(
        goes_on, nodes[at].place, [&] { return sequence(nodes, at + 1); }, [] { return number(Type::i32, 0); });
  }
  return number(Type::i32, 1);
}

/// The condition, with what it reads held in a temporary. The parts before the first read stay in view, as they may
/// be affine: `i > 0 && a[i - 1] > 0` becomes `i > 0 && held`.
Expr Outliner::stable(const Expr& condition, const SourcePlace& place) {
  if (is_fixed(condition)) return condition;
  const bool is_and = condition.op == Op::logical_and;
  if ((!is_and && condition.op != Op::logical_or) || !is_fixed(condition.operands[0])) {
    return held(both(number(Type::i32, 1), condition), "condition", place);
  }
  const Expr& first = condition.operands[0];
  Expr second;
  std::vector<Construct> body = collect([&] { second = stable(condition.operands[1], place); });
  steps_.push_back({.kind = Construct::Kind::when,
                    .place = place,
                    .value = is_and ? first : negation(first),
                    .body = std::move(body)});
  return apply(condition.op, Type::i32, {first, second});
}

Expr Outliner::branch(const Expr& condition, const SourcePlace& place, const std::function<Expr()>& then,
                      const std::function<Expr()>& otherwise) {
  if (condition.op == Op::constant) return is_true(condition) ? then() : otherwise();
  if (++depth_ > max_syntax_depth) refuse(place, "too many conditions depend on each other", "split the nest");
  const auto run = [&](const Expr& test, const std::function<Expr()>& arm) {
    Expr goes_on;
    std::vector<Construct> body = collect([&] { goes_on = arm(); });
    steps_.push_back({.kind = Construct::Kind::when, .place = place, .value = test, .body = std::move(body)});
    return goes_on;
  };
  Known other = copy_of_known(place);
  const Expr then_goes_on = run(condition, then);
  std::swap(known_, other);
  const Expr else_goes_on = run(negation(condition), otherwise);
  --depth_;
  if (is_false(else_goes_on)) {
    known_ = std::move(other);
    return both(condition, then_goes_on);
  }
  if (is_false(then_goes_on)) return both(negation(condition), else_goes_on);

  Known merged;
  for (const auto& [variable, else_value] : known_) {
    const auto then_value = other.find(variable);
    if (then_value == other.end()) continue;
    Expr choice = choose(condition, then_value->second, else_value);
    if (is_worth_knowing(choice) || (is_pick(choice) && is_held(choice))) merged.emplace(variable, std::move(choice));
  }
  known_ = std::move(merged);
  return choose(condition, then_goes_on, else_goes_on);
}

bool Outliner::is_lone_assignment(const Node& node) {
  return is_assignment(node) && !has_effects(node.children[0]) && !has_effects(node.children[1]);
}

/// `if (data) x = a;` and `if (data) x = a; else x = b;` are one statement, and need no temporary.
bool Outliner::assign_under_data(const Node& node, const Expr& condition) {
  const Node& then = without_braces(node.children[1]);
  const Node& otherwise = without_braces(node.children[2]);
  if (is_fixed(condition) || !is_lone_assignment(then)) return false;
  const Reference target = location(then.children[0]);
  if (cases_of(target)) return false;
  if (is_empty(otherwise)) {
    if (known_.contains(target.variable) && !is_floating(type_of(target.variable))) {
      const Expr choice = choose(condition, assigned_value(then, target), read(target));
      if (is_pick(with_picks(choice))) {
        store(target, choice, Construct::Kind::assign);
        return true;
      }
    }
    std::vector<Construct> body =
        collect([&] { store(target, assigned_value(then, target), Construct::Kind::assign); });
    steps_.push_back({.kind = Construct::Kind::when, .place = node.place, .value = condition, .body = std::move(body)});
    known_.erase(target.variable);
    return true;
  }
  if (!is_lone_assignment(otherwise)) return false;
  const Reference other = location(otherwise.children[0]);
  if (other.variable != target.variable || !std::ranges::equal(other.subscripts, target.subscripts, same)) return false;
  store(target, choose(condition, assigned_value(then, target), assigned_value(otherwise, other)),
        Construct::Kind::assign);
  return true;
}

void Outliner::declare(const Node& node) {
  const Declaration& declared = syntax_.declarations[node.id];
  if (declared.is_pointer) {
    if (node.children.empty()) {
      refuse(node.place, "the pointer " + declared.name + " has no initialiser",
             "give it its value where it is declared");
    }
    locations_.insert_or_assign(node.id, with_held_tests(location(node.children[0])));
    return;
  }
  const int variable = add_variable(node.id);
  if (!declared.extents.empty()) {
    if (node.children.empty()) return;
    initialise_array(variable, node.children[0]);
    constexpr int most_nodes = 100;
    int nodes = 0;
    const bool is_table = !any_node(node.children[0], [&](const Node& part) {
      return ++nodes > most_nodes ||
             (part.kind != Kind::sequence && part.kind != Kind::constant && part.kind != Kind::operation);
    });
    if (is_table && declared.is_const && !is_floating(declared.type)) tables_[variable] = node.children.data();
  } else if (!node.children.empty()) {
    store(whole(variable, node.place), value(node.children[0]), Construct::Kind::initialise);
  } else if (frame_.open_loops > 0) {
    // No value passes from one iteration to the next, even if every assignment is under a condition.
    store(whole(variable, node.place), number(declared.type, 0), Construct::Kind::initialise);
    known_.erase(variable);
  }
}

/// The element of a braced list at these subscripts, chosen by bisection. Past the list's end it is zero.
Expr Outliner::listed_element(const Node& list, const std::vector<Expr>& subscripts, std::size_t dimension, Type type) {
  if (dimension == subscripts.size()) return convert(value(list), type);
  const std::function<Expr(std::int64_t, std::int64_t)> among = [&](std::int64_t first, std::int64_t last) {
    if (first == std::ssize(list.children)) return number(type, 0);
    if (first == last) return listed_element(list.children[first], subscripts, dimension + 1, type);
    const std::int64_t middle = (first + last) / 2;
    Expr is_low = apply(Op::less_equal, Type::i32, {subscripts[dimension], number(Type::i64, middle)});
    Expr low = among(first, middle);
    return choose(std::move(is_low), std::move(low), among(middle + 1, last));
  };
  return among(0, std::ssize(list.children));
}

/// As one statement in a loop for each dimension.
void Outliner::initialise_array(int variable, const Node& list) {
  if (has_effects(list))
    refuse(list.place, "this list of initialisers assigns or loops", "assign the elements one by one");
  Reference element = whole(variable, list.place);
  const std::vector<std::optional<Expr>> extents = outline_.variables[variable].extents;
  for (const std::optional<Expr>& extent : extents) {
    const Expr counter{.op = Op::index, .type = Type::i64, .id = static_cast<int>(outline_.loops.size())};
    outline_.loops.push_back({"element", Type::i64, number(Type::i64, 0), number(Type::i64, 1),
                              apply(Op::less, Type::i32, {counter, convert(extent.value(), Type::i64)})});
    element.subscripts.push_back(counter);
  }
  std::vector<Construct> steps = collect([&] {
    store(element, listed_element(list, element.subscripts, 0, type_of(variable)), Construct::Kind::initialise);
  });
  for (auto counter = element.subscripts.rbegin(); counter != element.subscripts.rend(); ++counter) {
    steps = {{.kind = Construct::Kind::loop, .place = list.place, .id = counter->id, .body = std::move(steps)}};
  }
  steps_.push_back(std::move(steps[0]));
}

void Outliner::forget_assigned(const Node& node) {
  if (is_assignment(node) && node.children[0].kind == Kind::variable) {
    if (const auto target = locations_.find(node.children[0].id); target != locations_.end()) {
      known_.erase(target->second.variable);
    }
  }
  for (const Node& child : node.children) forget_assigned(child);
}

void Outliner::find_inductions(const Node& increment, std::vector<Induction>& inductions) {
  if (increment.kind == Kind::sequence) {
    for (const Node& part : increment.children) find_inductions(part, inductions);
    return;
  }
  const char* remedy = "step an integer counter by a constant, as in i++ or i -= 2, and compute the rest from it";
  if (!is_lone_assignment(increment)) refuse(increment.place, "this increment does not step a counter", remedy);
  const Reference counter = location(increment.children[0]);
  if (!counter.subscripts.empty() || is_floating(increment.type)) {
    refuse(increment.place, counter.text + " cannot be a loop's counter", remedy);
  }
  const Expr next = assigned_value(increment, counter);
  const Expr& sum = without_integer_casts(next);
  for (int side = 0; side < (sum.op == Op::add ? 2 : sum.op == Op::subtract ? 1 : 0); ++side) {
    const Expr& old = without_integer_casts(sum.operands[side]);
    if (old.op != Op::load || outline_.references[old.id].variable != counter.variable) continue;
    // As a signed number, so that adding the largest unsigned one is a step down.
    const Expr step =
        convert(convert(sum.operands[1 - side], size_of(sum.type) == 8 ? Type::i64 : Type::i32), Type::i64);
    if (!is_fixed(step)) break;
    inductions.push_back({counter.variable, sum.op == Op::add ? step : apply(Op::negate, Type::i64, {step})});
    return;
  }
  refuse(increment.place, "the step of " + counter.text + " is not constant, so the loop is not affine", remedy);
}

void Outliner::loop(const Node& node) {
  const bool steps_in_condition = is_empty(node.children[2]) && stepping_part(node.children[1]) != nullptr;
  const Node& increment = steps_in_condition ? *stepping_part(node.children[1]) : node.children[2];
  const int first_own = static_cast<int>(outline_.variables.size());
  statement(node.children[0]);
  const Known before = copy_of_known(node.place);
  forget_assigned(node.children[3]);
  forget_assigned(increment);
  std::vector<Induction> inductions;
  find_inductions(increment, inductions);
  if (inductions.empty()) refuse(node.place, "this loop has no increment", "step its counter there, as in i++");

  // The first variable that is stepped is the counter, and the others follow from it.
  const auto start_of = [&](const Induction& induction) {
    const auto known = before.find(induction.variable);
    Expr start = known != before.end() ? known->second : read(whole(induction.variable, node.place));
    const Type type = start.type;
    return steps_in_condition ? apply(Op::add, type, {std::move(start), convert(induction.step, type)}) : start;
  };
  const int id = static_cast<int>(outline_.loops.size());
  const Induction& first = inductions[0];
  const Expr counter{.op = Op::index, .type = type_of(first.variable), .id = id};
  outline_.loops.push_back({whole(first.variable, node.place).text, counter.type, start_of(first), first.step});
  const auto wide = [](Op op, const Expr& left, const Expr& right) {
    return apply(op, Type::i64, {convert(left, Type::i64), convert(right, Type::i64)});
  };
  const Expr turns = turns_of(id);
  Known stepped;
  for (const Induction& induction : inductions) {
    writable(whole(induction.variable, increment.place));
    counters_.insert(induction.variable);
    const Expr start = start_of(induction);
    if (!is_fixed(start)) {
      refuse(node.place,
             "the first value of " + whole(induction.variable, node.place).text + " depends on data or is not set",
             "start it from an affine function of the outer counters and the integer parameters");
    }
    stepped.emplace(induction.variable,
                    &induction == &first
                        ? counter
                        : convert(wide(Op::add, start, wide(Op::multiply, turns, induction.step)), start.type));
  }
  for (const auto& [variable, now] : stepped) known_.insert_or_assign(variable, now);

  Node condition = node.children[1];
  if (steps_in_condition) {
    condition = with_replacement(node.children[1], &increment,
                                 {.kind = Kind::read, .type = counter.type, .children = {increment.children[0]}});
    if (increment.kind == Kind::postfix) {
      known_.at(first.variable) = apply(Op::subtract, counter.type, {counter, convert(first.step, counter.type)});
    }
  }
  if (has_effects(condition)) {
    refuse(condition.place, "the condition of this loop assigns, or calls a helper that loops",
           "compute the bound before the loop");
  }
  outline_.loops[id].condition = value(condition);
  known_.at(first.variable) = counter;

  const Known carried = closed_forms(node.children[3], id, before);
  known_.insert(carried.begin(), carried.end());
  const Known outside = known_;
  std::vector<Known>* const outer_continues = std::exchange(continues_, nullptr);
  ++frame_.open_loops;
  std::vector<Construct> body = collect([&] { statement(node.children[3]); });
  --frame_.open_loops;
  continues_ = outer_continues;
  steps_.push_back({.kind = Construct::Kind::loop, .place = node.place, .id = id, .body = std::move(body)});
  known_ = outside;
  for (const auto& [variable, last] : stepped) {
    counters_.erase(variable);
    store(whole(variable, node.place), variable == first.variable ? last : after_loop(last, id),
          Construct::Kind::assign);
  }
  for (const auto& [variable, form] : carried)
    store(whole(variable, node.place), after_loop(form, id), Construct::Kind::assign);
  known_.erase(known_.lower_bound(first_own), known_.end());  // out of scope
}

}  // namespace loopcast::frontend

#include "mapper/region/facts.hpp"

#include <algorithm>
#include <functional>
#include <ranges>
#include <utility>

namespace loopcast::control {
namespace {

using Kind = Node::Kind;
using Op = Expr::Op;

/// The variable that a load or a store names, or -1.
int named_variable(const Node& node) {
  const bool is_access = node.kind == Kind::load || node.kind == Kind::store;
  return is_access && node.children[0].kind == Kind::address ? node.children[0].id : -1;
}

/// The variable of which a load or a store reaches a part by its name, or -1.
int accessed_variable(const Node& node) {
  if (node.kind != Kind::load && node.kind != Kind::store) return -1;
  const Node* base = node.children.data();
  while (base->kind == Kind::element || base->kind == Kind::member) base = base->children.data();
  return base->kind == Kind::address ? base->id : -1;
}

/// What the statements return, as one expression. They are listed last to first.
std::optional<Node> returned_by(std::vector<const Node*> rest, const Function& function, int& room) {
  while (!rest.empty() && --room > 0) {
    const Node& node = *rest.back();
    rest.pop_back();
    if (node.kind == Kind::sequence) {
      for (const Node& child : node.children | std::views::reverse) rest.push_back(&child);
    } else if (node.kind == Kind::store && named_variable(node) == function.result && !has_effects(node.children[1])) {
      return node.children[1];
    } else if (node.kind == Kind::branch && !has_effects(node.children[0])) {
      rest.push_back(&node.children[1]);
      std::optional<Node> then = returned_by(rest, function, room);
      rest.back() = &node.children[2];
      std::optional<Node> otherwise = returned_by(rest, function, room);
      if (!then || !otherwise) break;
      const Type type = then->type;
      return operation(Op::select, type, nodes(node.children[0], std::move(*then), std::move(*otherwise)));
    } else {
      break;
    }
  }
  return std::nullopt;
}

}  // namespace

bool holds_label(const Node& node, int label) {
  return (node.kind == Kind::label && node.id == label) ||
         std::ranges::any_of(node.children, [&](const Node& child) { return holds_label(child, label); });
}

Facts::Facts(const Routine& routine) : after_loops_(routine.loops) {
  for (const Variable& variable : routine.variables) {
    is_plain_.push_back(variable.function >= 0);
    is_scalar_.push_back(variable.extents.empty() && routine.records[variable.record].kind == Record::Kind::scalar);
  }
  for (const Function& function : routine.functions) {
    find_escapes(function.body, false);
    int room = 64;
    const bool gives_number = function.result >= 0 &&
                              routine.records[routine.variables[function.result].record].kind == Record::Kind::scalar &&
                              !routine.records[routine.variables[function.result].record].has_pointers();
    expressions_.push_back(gives_number ? returned_by({&function.body}, function, room) : std::nullopt);
  }
  find_enumerated(routine);
  find_tables(routine);
  find_indices(routine);
  for (const Function& function : routine.functions) {
    do {
      has_grown_ = false;
      Live live{function.result};
      live_before(function.body, live);
    } while (has_grown_);
  }
}

bool Facts::is_live_after(int loop, int variable) const {
  return !is_plain_[variable] || after_loops_[loop].contains(variable);
}

void Facts::find_escapes(const Node& node, bool is_accessed) {
  if (node.kind == Kind::address && !is_accessed) is_plain_[node.id] = false;
  const bool passes_on = is_accessed && (node.kind == Kind::element || node.kind == Kind::member);
  for (const Node& child : node.children)
    find_escapes(child, (accessed_variable(node) >= 0 || passes_on) && &child == node.children.data());
}

void Facts::find_enumerated(const Routine& routine) {
  for (std::size_t at = 0; at < is_plain_.size(); ++at) is_enumerated_.push_back(is_plain_[at] && is_scalar_[at]);
  for (const int parameter : routine.functions[0].parameters) is_enumerated_[parameter] = false;
  const std::function<bool(const Node&)> has_few_values = [&](const Node& value) {
    const std::vector<Node>& parts = value.children;
    if (is_floating(value.type) || value.is_pointer) return false;
    if (value.kind == Kind::load) return named_variable(value) >= 0 && is_enumerated_[named_variable(value)];
    if (value.kind != Kind::operation) return value.kind == Kind::constant;
    if (value.op == Op::select) return has_few_values(parts[1]) && has_few_values(parts[2]);
    return value.op == Op::logical_not || (value.op >= Op::less && value.op <= Op::logical_or) ||
           (parts.size() == 1 && has_few_values(parts[0])) ||
           std::ranges::all_of(parts, [](const Node& part) { return part.kind == Kind::constant; });
  };
  for (bool has_changed = true; std::exchange(has_changed, false);) {
    const auto assign = [&](int variable, const Node& value) {
      if (variable < 0 || !is_enumerated_[variable] || has_few_values(value)) return;
      is_enumerated_[variable] = false;
      has_changed = true;
    };
    for (const Function& function : routine.functions) {
      for_each_node(function.body, [&](const Node& node) {
        if (node.kind == Kind::store) assign(named_variable(node), node.children[1]);
        if (node.kind != Kind::call) return;
        for (std::size_t at = 0; const int parameter : routine.functions[node.id].parameters)
          assign(parameter, node.children[at++]);
      });
    }
  }
}

void Facts::find_tables(const Routine& routine) {
  for (const Variable& variable : routine.variables) is_table_.push_back(variable.function < 0);
  const std::function<void(const Node&, bool)> visit = [&](const Node& node, bool is_only_read) {
    if (node.kind == Kind::address && !is_only_read) is_table_[node.id] = false;
    const bool passes_on = node.kind == Kind::element || node.kind == Kind::member;
    for (const Node& child : node.children)
      visit(child, &child == node.children.data() && (node.kind == Kind::load || (passes_on && is_only_read)));
  };
  for (const Function& function : routine.functions) visit(function.body, false);
  for (std::size_t at = 0; at < is_table_.size(); ++at) is_table_[at] = is_table_[at] || routine.variables[at].is_const;
}

void Facts::find_indices(const Routine& routine) {
  std::set<int> holders;  // variables that may hold such an integer
  const std::function<bool(const Node&)> is_index = [&](const Node& node) {
    if (node.is_pointer || is_floating(node.type)) return false;
    if (node.kind == Kind::call) return holders.contains(routine.functions[node.id].result);
    if (node.kind == Kind::sequence || node.kind == Kind::store)
      return !node.children.empty() && is_index(node.children.back());
    if (node.kind != Kind::load) {
      const bool is_test = node.op == Op::logical_not || (node.op >= Op::less && node.op <= Op::logical_or);
      return node.kind == Kind::operation && !is_test &&
             std::any_of(node.children.begin() + (node.op == Op::select ? 1 : 0), node.children.end(), is_index);
    }
    const int variable = accessed_variable(node);
    const Node* base = node.children.data();
    while (base->kind == Kind::member) base = base->children.data();
    // An array of the routine's own has no inputs, but a global one may.
    const bool is_given =
        variable < 0 || (routine.variables[variable].function < 0 && !routine.variables[variable].is_const);
    return holders.contains(variable) || (base->kind == Kind::element && is_given);
  };
  for (std::size_t count = SIZE_MAX; std::exchange(count, holders.size()) != holders.size();) {
    for (const Function& function : routine.functions) {
      for_each_node(function.body, [&](const Node& node) {
        const std::vector<Node>& parts = node.children;
        if (node.kind == Kind::store && accessed_variable(node) >= 0 && is_index(parts[1]))
          holders.insert(accessed_variable(node));
        for (std::size_t at = 0; node.kind == Kind::call && at < routine.functions[node.id].parameters.size(); ++at) {
          if (is_index(parts[at])) holders.insert(routine.functions[node.id].parameters[at]);
        }
        has_indices_ |= (node.kind == Kind::element && is_index(parts[1])) ||
                        (node.kind == Kind::loop && parts[loop_condition].op >= Op::less &&
                         parts[loop_condition].op <= Op::greater_equal &&
                         std::ranges::any_of(parts[loop_condition].children, is_index));
      });
    }
  }
}

/// Turns the variables that are live after a node into those before it.
void Facts::live_before(const Node& node, Live& live) {
  const std::vector<Node>& parts = node.children;
  const auto grow = [&](Live& known) {
    const std::size_t count = known.size();
    known.insert(live.begin(), live.end());
    has_grown_ |= known.size() > count;
  };
  const bool is_lazy = node.kind == Kind::operation && node.op >= Op::logical_and && node.op <= Op::select;
  if (node.kind == Kind::jump) {
    live = at_labels_[node.id];
  } else if (node.kind == Kind::label) {
    grow(at_labels_[node.id]);
  } else if (node.kind == Kind::branch || is_lazy) {
    Live other = live;
    live_before(parts[1], live);
    if (parts.size() > 2) live_before(parts[2], other);
    live.merge(other);
    live_before(parts[0], live);
  } else if (node.kind == Kind::loop) {
    grow(after_loops_[node.id]);
    Live& at_test = at_labels_[-1 - node.id];
    Live inside = at_test;
    live_before(parts[loop_increment], inside);
    live_before(parts[loop_body], inside);
    live.merge(inside);
    live_before(parts[loop_condition], live);
    grow(at_test);
    Live& after = after_loops_[node.id];
    for_each_node(node, [&](const Node& each) {
      if (each.kind == Kind::jump && !holds_label(node, each.id))
        after.insert(at_labels_[each.id].begin(), at_labels_[each.id].end());
    });
    live_before(parts[loop_start], live);
  } else {
    const int variable = node.kind == Kind::declare ? node.id : accessed_variable(node);
    if (variable >= 0 && node.kind == Kind::load) live.insert(variable);
    if (node.kind == Kind::declare || (variable >= 0 && node.kind == Kind::store && is_scalar_[variable]))
      live.erase(variable);
    for (const Node& part : parts | std::views::reverse) live_before(part, live);
  }
}

}  // namespace loopcast::control

// Control flow.

#include <algorithm>
#include <utility>

#include "mapper/ir/unwrap.hpp"
#include "mapper/region/specialiser.hpp"

namespace loopcast::control {

using Kind = Node::Kind;
using Op = Expr::Op;

namespace {

constexpr int most_steps = 100'000;
constexpr std::int64_t most_turns_unrolled = 32;
constexpr std::int64_t most_steps_unrolled = 600;

const Node& last_of(const Node& node) {
  const Node* last = &node;
  while (last->kind == Kind::sequence && !last->children.empty()) last = &last->children.back();
  return *last;
}

/// The c of `cell = cell + c`, if that is fixed.
std::optional<Expr> growth_of(const Step& step) {
  if (step.kind != Step::Kind::assign || step.targets[0].op != Op::local || is_floating(step.value.type))
    return std::nullopt;
  const Expr& total = without_integer_casts(step.value);
  if (is_floating(total.type)) return std::nullopt;
  for (int side = 0; side < (total.op == Op::add ? 2 : total.op == Op::subtract ? 1 : 0); ++side) {
    const Expr& other = total.operands[1 - side];
    if (!same(without_integer_casts(total.operands[side]), step.targets[0]) || !is_fixed(other)) continue;
    // As a signed number, so that adding the largest unsigned one is a step down.
    const Expr amount = convert(convert(other, size_of(total.type) == 8 ? Type::i64 : Type::i32), Type::i64);
    return total.op == Op::add ? amount : apply(Op::negate, Type::i64, {amount});
  }
  return std::nullopt;
}

}  // namespace

Specialiser::Specialiser(const Routine& routine, const Facts& facts, Memory& memory, const Site& site,
                         const Hindsight& known, Hindsight& learnt, bool fixes_offsets)
    : routine_(routine),
      facts_(facts),
      memory_(memory),
      site_(site),
      known_(known),
      learnt_(learnt),
      fixes_offsets_(fixes_offsets),
      callers_{site.function} {}

void Specialiser::run() {
  loop(site_.loop);
  for (const auto& [target, pending] : jumps_) residual.exits.push_back({pending.label, target});
  residual.steps = std::move(steps_);
  find_frames();
  find_results();
}

void Specialiser::emit(Step step) {
  if (++step_count_ > most_steps) throw Obstacle{"it is too large once its calls are inlined"};
  steps_.push_back(std::move(step));
}

/// What the action emits, as a block of its own.
Steps Specialiser::collect(const std::function<void()>& action) {
  Steps outer = std::exchange(steps_, {});
  blocks_.push_back(block_count_++);
  action();
  blocks_.pop_back();
  return std::exchange(steps_, std::move(outer));
}

void Specialiser::merge(State& into, const State& other) {
  if (!into.is_reachable) into = other;
  if (!other.is_reachable) return;
  std::erase_if(into.numbers, [&](const auto& entry) {
    return !other.numbers.contains(entry.first) || !same(entry.second, other.numbers.at(entry.first));
  });
  std::erase_if(into.pointers, [&](const auto& entry) {
    return !other.pointers.contains(entry.first) || entry.second != other.pointers.at(entry.first);
  });
  into.changed.insert(other.changed.begin(), other.changed.end());
}

void Specialiser::branch(const Expr& condition, const SourcePlace& place, const std::function<void()>& then,
                         const std::function<void()>& otherwise) {
  if (condition.op == Op::constant) return is_true(condition) ? then() : otherwise();
  State other = state_;
  Step step{.kind = Step::Kind::branch, .place = place, .value = condition, .body = collect(then)};
  std::swap(state_, other);
  step.otherwise = collect(otherwise);
  std::map<CellKey, Expr> choices;
  for (const auto& [key, else_value] : state_.numbers) {
    const auto then_value = other.numbers.find(key);
    if (then_value == other.numbers.end() || !is_fixed(condition) || is_floating(else_value.type)) continue;
    if (Expr choice = choose(condition, then_value->second, else_value); node_count(choice) <= 64)
      choices[key] = choice;
  }
  if (!state_.is_reachable || !other.is_reachable) choices.clear();
  merge(state_, other);
  state_.numbers.merge(choices);
  if (!step.body.empty() || !step.otherwise.empty()) emit(std::move(step));
}

void Specialiser::jump(const Node& node) {
  const auto [entry, is_new] = jumps_.try_emplace(node.id, PendingJump{label_count_, state_, blocks_});
  label_count_ += is_new ? 1 : 0;
  PendingJump& pending = entry->second;
  merge(pending.state, state_);
  pending.blocks.erase(std::ranges::mismatch(pending.blocks, blocks_).in1, pending.blocks.end());
  emit({.kind = Step::Kind::jump, .place = node.place, .id = pending.label});
  state_.is_reachable = false;
}

void Specialiser::label(const Node& node) {
  const auto found = jumps_.find(node.id);
  if (found == jumps_.end()) return;
  const PendingJump pending = std::move(found->second);
  jumps_.erase(found);
  if (std::ranges::count(pending.blocks, blocks_.back()) == 0) throw Obstacle{"it jumps into a block"};
  merge(state_, pending.state);
  while (!steps_.empty() && steps_.back().kind == Step::Kind::jump && steps_.back().id == pending.label)
    steps_.pop_back();
  bool is_used = false;
  for_each_step(steps_,
                [&](const Step& step) { is_used |= step.kind == Step::Kind::jump && step.id == pending.label; });
  if (is_used) emit({.kind = Step::Kind::label, .id = pending.label});
}

void Specialiser::require_no_jump_into(const Node& node) {
  if (std::ranges::any_of(jumps_, [&](const auto& entry) { return holds_label(node, entry.first); }))
    throw Obstacle{"it jumps backward, or into a block"};
}

/// Whether steps that were emitted for a value can be dropped: it is fixed, and they only assign what they declare.
bool Specialiser::is_idle(const Steps& steps, const Expr& value) const {
  std::set<int> own;
  bool is_needed = !is_fixed(value) && !steps.empty();
  for_each_step(steps, [&](const Step& step) {
    own.insert(step.cells.begin(), step.cells.end());
    if (step.kind == Step::Kind::declare && step.id >= 0) {
      for (const auto& entry : storages_[step.id].cells) own.insert(entry.second);
    }
    is_needed |= step.kind == Step::Kind::assign ? step.targets[0].op != Op::local || !own.contains(step.targets[0].id)
                                                 : step.kind != Step::Kind::declare && step.kind != Step::Kind::branch;
  });
  return !is_needed;
}

/// The steps of an increment that add a fixed amount to a cell which nothing else assigns.
std::vector<Counter> Specialiser::take_counters(const Node& node, Steps& increment, const State& before) {
  std::vector<Counter> counters;
  Steps others;
  const auto elsewhere = known_.assigned.find(&node.children[loop_body]);
  for (const Step& step : increment) {
    const std::optional<Expr> growth = growth_of(step);
    const int cell = growth ? step.targets[0].id : -1;
    int assignments = 0;
    for_each_step(increment, [&](const Step& each) {
      assignments += static_cast<int>(std::ranges::count_if(
          each.targets, [&](const Expr& target) { return target.op == Op::local && target.id == cell; }));
    });
    const Storage* storage = assignments == 1 ? &storages_[cell_storages_.at(cell)] : nullptr;
    const CellKey key{storage != nullptr ? storage->key : nullptr,
                      storage != nullptr ? residual.cells[cell].spot.offset : 0};
    if (storage == nullptr || (elsewhere != known_.assigned.end() && elsewhere->second.contains(key))) {
      others.push_back(step);
      continue;
    }
    Counter& counter = counters.emplace_back(Counter{cell, *growth});
    if (before.numbers.contains(key)) counter.start = before.numbers.at(key);
    if (storage->outer != nullptr && !before.changed.contains(key))
      counter.start = walk_targets_.contains(cell)
                          ? residual.cells[cell].initial
                          : input(cell_storages_.at(cell), key.second, residual.cells[cell].type);
  }
  // The other steps will run before the counters change.
  bool depends_on_order = false;
  for_each_step(others, [&](const Step& step) {
    depends_on_order |= step.kind == Step::Kind::jump && !counters.empty();
    depends_on_order |= contains(step.value, Op::load) || (!step.targets.empty() && step.targets[0].op == Op::load);
    loopcast::for_each_node(step.value, [&](const Expr& use) {
      depends_on_order |= use.op == Op::local && std::ranges::count(counters, use.id, &Counter::cell) > 0;
    });
  });
  if (depends_on_order) return {};
  increment = std::move(others);
  return counters;
}

/// -1 unless they are few.
std::int64_t Specialiser::constant_turns(const Step& loop) const {
  if (loop.counters.size() != 1 || contains(loop.value, Op::argument)) return -1;
  const Counter& counter = loop.counters[0];
  if (!counter.start || counter.start->op != Op::constant || counter.step.op != Op::constant) return -1;
  for (std::int64_t turns = 0; turns <= most_turns_unrolled; ++turns) {
    const std::int64_t now = counter.start->value.integer + (turns * counter.step.value.integer);
    const std::optional<Scalar> goes_on = evaluate(loop.value, {.counters = {{counter.cell, now}}});
    if (!goes_on) break;
    if (goes_on->integer == 0) return turns;
  }
  return -1;
}

/// Whether it has come to the loop's end. If not, the rest of the loop is still to be made.
bool Specialiser::unroll(const Node& node) {
  for (std::int64_t turns = 0; turns <= most_turns_unrolled && !has_effects(node.children[loop_condition]); ++turns) {
    const Expr goes_on = value(node.children[loop_condition]);
    if (goes_on.op != Op::constant) break;
    if (is_false(goes_on)) return true;
    statement(node.children[loop_body]);
    statement(node.children[loop_increment]);
    require_no_jump_into(node);
    if (!state_.is_reachable) return true;
  }
  return false;
}

void Specialiser::loop(const Node& node) {
  if (&node != &site_.loop || !site_.has_begun) statement(node.children[loop_start]);
  if (!state_.is_reachable || (known_.unrolled.contains(&node) && unroll(node))) return;
  const State before = state_;
  if (const auto assigned = known_.assigned.find(&node); assigned != known_.assigned.end()) {
    for (const CellKey& key : assigned->second) {
      state_.numbers.erase(key);
      state_.pointers.erase(key);
      state_.changed.insert(key);
    }
  }
  // It holds at every point of the loop, and so also after it.
  const State head = state_;
  const int first_step = step_count_;
  const std::map<int, PendingJump> earlier_jumps = jumps_;

  loops_.push_back({.node = &node, .first_block = block_count_, .is_in_increment = true});
  Steps increment = collect([&] { statement(node.children[loop_increment]); });
  loops_.back().is_in_increment = false;
  state_ = head;
  Step step{.kind = Step::Kind::loop, .place = node.place, .counters = take_counters(node, increment, before)};
  for (const Counter& counter : step.counters) {
    const Cell& cell = residual.cells[counter.cell];
    state_.numbers[{storages_[cell_storages_.at(counter.cell)].key, cell.spot.offset}] = {
        .op = Op::index, .type = cell.type, .id = counter.cell};
    loops_.back().counters.push_back(counter.cell);
  }
  int after = -1;
  step.body = collect([&] {
    const State at_test = state_;
    step.value = both(number(Type::i32, 1), value(node.children[loop_condition]));
    if (is_idle(steps_, step.value)) {
      steps_.clear();
      state_ = at_test;
    } else {
      const Step leave{.kind = Step::Kind::jump, .place = node.place, .id = after = label_count_++};
      emit({.kind = Step::Kind::branch,
            .place = node.place,
            .value = std::exchange(step.value, number(Type::i32, 1)),
            .otherwise = {leave}});
    }
    if (&node != &site_.loop) loops_.back().turns = constant_turns(step);
    statement(node.children[loop_body]);
    std::ranges::move(increment, std::back_inserter(steps_));
  });
  require_no_jump_into(node);

  const OpenLoop closed = std::move(loops_.back());
  loops_.pop_back();
  if (closed.indexes_small_storage && !closed.has_long_loop &&
      closed.turns * (step_count_ - first_step) <= most_steps_unrolled)
    learnt_.unrolled.insert(&node);
  if (!loops_.empty()) loops_.back().has_long_loop |= closed.turns < 0 || closed.has_long_loop;
  state_ = head;
  for (auto& [target, pending] : jumps_) {
    pending.state = head;
    if (earlier_jumps.contains(target)) merge(pending.state, earlier_jumps.at(target).state);
  }
  emit(std::move(step));
  if (after >= 0) emit({.kind = Step::Kind::label, .id = after});
}

/// Emits a loop from 0 up to the count, or a few copies of its body.
void Specialiser::for_each_item(const Expr& count, const SourcePlace& place,
                                const std::function<void(const Expr&)>& body) {
  if (count.op == Op::constant && count.value.integer <= most_turns_unrolled) {
    for (std::int64_t item = 0; item < count.value.integer; ++item) body(number(Type::i64, item));
    return;
  }
  const int cell = static_cast<int>(residual.cells.size());
  residual.cells.push_back({"item", Type::i64});
  const Expr zero = number(Type::i64, 0);
  const Expr counter{.op = Op::index, .type = Type::i64, .id = cell};
  emit({.kind = Step::Kind::declare, .place = place, .cells = {cell}});
  emit({.place = place, .targets = {{.op = Op::local, .type = Type::i64, .id = cell}}, .value = zero});
  emit({.kind = Step::Kind::loop,
        .place = place,
        .value = apply(Op::less, Type::i32, {counter, count}),
        .body = collect([&] { body(counter); }),
        .counters = {{cell, number(Type::i64, 1), zero}}});
}

/// Without a source, it writes zeros.
void Specialiser::copy(const Address& to, const std::optional<Address>& from, const Record& record, const Node& node) {
  for (const Field& field : record.fields) {
    for_each_item(number(Type::i64, field.count), node.place, [&](const Expr& item) {
      const auto part_of = [&](Address whole) {
        whole.add(number(Type::i64, 0), {record.bytes});
        whole.member = whole.member.value_or(0) + field.offset;
        whole.add(item, {static_cast<std::int64_t>(size_of(field.type))});
        return whole;
      };
      if (field.is_pointer)
        return store_pointer(part_of(to), from ? load_pointer(part_of(*from)) : Address{}, node.place);
      store(part_of(to), from ? load(part_of(*from), field.type, node) : number(field.type, 0), node);
    });
  }
}

void Specialiser::statement(const Node& node) {
  const std::vector<Node>& parts = node.children;
  if (node.kind == Kind::label) return label(node);
  if (node.kind == Kind::sequence) {
    for (const Node& part : parts) {
      // A message just before the end is dropped, and the error says where the end was.
      if (part.kind != Kind::print || last_of(node).kind != Kind::stop) statement(part);
    }
    return;
  }
  if (!state_.is_reachable && (node.kind != Kind::declare || !parts.empty())) return;
  switch (node.kind) {
    case Kind::declare:
      declare(node.id, stride_of(node, 0));
      return;
    case Kind::branch:
      return branch(decided(value(parts[0])), node.place, [&] { statement(parts[1]); }, [&] { statement(parts[2]); });
    case Kind::loop:
      return loop(node);
    case Kind::jump:
      return jump(node);
    case Kind::store:
      if (node.is_pointer) break;
      {
        Expr stored = value(parts[1]);
        return store(pointer(parts[0]), std::move(stored), node);
      }
    case Kind::call:
      return call(node, nullptr, nullptr);
    case Kind::copy: {
      const std::optional<Address> from = parts.size() > 1 ? std::optional(pointer(parts[1])) : std::nullopt;
      return copy(pointer(parts[0]), from, routine_.records[node.id], node);
    }
    case Kind::complex: {
      Step step{.kind = Step::Kind::complex,
                .place = node.place,
                .value = {.op = Op::call, .type = node.type},
                .text = node.text};
      for (std::size_t at = 1; at < parts.size(); ++at) step.value.operands.push_back(value(parts[at]));
      const int result = pointer(parts[0]).storage;
      for (const std::size_t offset : {std::size_t{0}, size_of(node.type)})
        step.targets.push_back(
            {.op = Op::local, .type = node.type, .id = cell_of(result, static_cast<std::int64_t>(offset), node.type)});
      return emit(std::move(step));
    }
    case Kind::release: {
      const Address block = pointer(parts[0]);
      if (block.storage >= 0 && storages_[block.storage].outer != nullptr) throw Obstacle{"it frees memory"};
      return;
    }
    case Kind::stop:
      emit({.kind = Step::Kind::stop, .place = node.place, .text = node.text});
      state_.is_reachable = false;
      return;
    case Kind::print:
      throw Obstacle{"it prints"};
    case Kind::copy_bytes:
      throw Obstacle{"it copies or fills bytes without regard to their type"};
    default:
      break;
  }
  if (!has_effects(node)) return;
  if (node.is_pointer) {
    pointer(node);
  } else {
    value(node);
  }
}

}  // namespace loopcast::control

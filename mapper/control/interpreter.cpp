#include "mapper/control/interpreter.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <utility>

#include "mapper/control/printf.hpp"
#include "mapper/frontend/syntax.hpp"
#include "mapper/ir/complex.hpp"
#include "mapper/region/arithmetic.hpp"

namespace loopcast::control {
namespace {

using Kind = Node::Kind;
using Op = Expr::Op;

/// In nodes, which take about 300 bytes of the caller's stack each.
constexpr int most_depth = 6000;
constexpr std::int64_t most_steps_rehearsed = 20'000'000;
/// Fewer iterations on the control level are no serial work to speak of.
constexpr std::int64_t least_turns_noted = 1000;

/// A block from `malloc` takes the name of the first pointer that holds it.
constexpr const char* unnamed = "allocated";

/// After the first pointer to it, as the source spells that. A `std::vector` gives the name of what holds it.
std::string name_of_block(const Memory::Location& cell, const std::string& spelling) {
  constexpr std::string_view member = "__elements";
  const Field* field = cell.object->record != nullptr ? cell.object->record->field_at(cell.offset) : nullptr;
  if (field == nullptr || !field->name.ends_with(member)) return spelling;
  const std::string path = "." + field->name;
  return cell.object->name + path.substr(0, path.size() - member.size() - 1);
}

Scalar scalar_of(Pointer pointer) {
  return {.integer = static_cast<std::int64_t>(pointer)};
}

bool leaves(const Node& node) {
  return node.kind == Kind::jump || node.kind == Kind::stop ||
         (node.kind != Kind::loop && std::ranges::any_of(node.children, leaves));
}

[[noreturn]] void fail(const Node& node, const std::string& cause) {
  frontend::reject(node.place, cause, "correct the source, or the arguments that lead there");
}

}  // namespace

Interpreter::Interpreter(Analysed& analysed, Ranks& ranks, bool spreads, std::optional<Rehearsal> rehearsal)
    : routine_(analysed.routine),
      ranks_(ranks),
      rehearsal_(rehearsal),
      queue_(ranks, analysed.kernels),
      memory_(queue_, rehearsal.has_value()),
      dispatcher_(analysed, memory_, queue_, spreads),
      globals_(routine_.variables.size()) {
  memory_.keeps_replicas = true;
  run(routine_.initialisers);
  memory_.keeps_replicas = false;
}

Object& Interpreter::declare(int variable, std::int64_t bytes, const Node* origin) {
  const Variable& declared = routine_.variables[variable];
  Object*& slot = declared.function < 0 ? globals_[variable] : frames_.back().variables[declared.slot];
  if (slot != nullptr && slot->bytes == bytes) return *slot;
  if (slot != nullptr) memory_.destroy(*std::exchange(slot, nullptr));
  Object made{.name = declared.name,
              .bytes = bytes,
              .record = &routine_.records[declared.record],
              .origin = origin,
              .starts_as_zeros = declared.function < 0};
  for (const Node& extent : declared.extents) made.shape.push_back(value(extent).integer);
  return *(slot = &memory_.create(std::move(made)));
}

Pointer Interpreter::address_of(int variable) {
  const Variable& declared = routine_.variables[variable];
  const Object* known = declared.function < 0 ? globals_[variable] : frames_.back().variables[declared.slot];
  return known != nullptr ? known->start : declare(variable, declared.bytes, nullptr).start;
}

void Interpreter::pop_frame() {
  const Frame done = std::move(frames_.back());
  frames_.pop_back();
  for (Object* object : done.variables) {
    if (object != nullptr) memory_.destroy(*object);
  }
}

void Interpreter::enter() {
  frames_.push_back({0, std::vector<Object*>(routine_.functions[0].slots)});
  depth_ = 0;
  steps_ = 0;
  trail_.clear();
}

void Interpreter::run_prologue() {
  const Function& entry = routine_.functions[0];
  run_block(std::span(entry.body.children).first(entry.prologue), onward);
}

void Interpreter::run_body() {
  const Function& entry = routine_.functions[0];
  try {
    run_block(std::span(entry.body.children).subspan(entry.prologue), onward);
  } catch (const Refusal&) {
    queue_.flushed();  // all ranks are here, and the arrays should be as C would have left them
    throw;
  } catch (const TooLong&) {
    queue_.flushed();
    throw;
  }
  queue_.flushed();
}

void Interpreter::leave() {
  queue_.clear();
  while (!frames_.empty()) pop_frame();
  // Without a global pointer, nothing can reach what the routine has not freed.
  const auto can_point = [&](const Variable& each) {
    return each.function < 0 && routine_.records[each.record].has_pointers();
  };
  if (std::ranges::none_of(routine_.variables, can_point))
    memory_.sweep([](const Object& object) { return object.is_heap; });
}

void Interpreter::forget() {
  memory_.sweep([](const Object& /*object*/) { return true; });
  std::ranges::fill(globals_, nullptr);
}

std::int64_t Interpreter::bytes_of(const Node& node, std::size_t first_factor) {
  std::int64_t bytes = node.bytes;
  for (std::size_t at = first_factor; at < node.children.size(); ++at) {
    if (__builtin_mul_overflow(bytes, value(node.children[at]).integer, &bytes)) fail(node, "a size overflows");
  }
  return bytes;
}

Scalar Interpreter::call(const Node& node) {
  const Function& callee = routine_.functions[node.id];
  std::vector<Scalar> arguments;
  std::vector<bool> are_guesses;
  const bool was_guessing = memory_.is_guessing;
  for (const Node& argument : node.children) {
    memory_.is_guessing = false;
    arguments.push_back(value(argument));
    are_guesses.push_back(memory_.is_guessing);
  }
  frames_.push_back({node.id, std::vector<Object*>(callee.slots)});
  trail_.push_back(&node);
  for (std::size_t at = 0; const int parameter : callee.parameters) {
    const Record& record = routine_.records[routine_.variables[parameter].record];
    memory_.is_guessing = are_guesses[at];
    if (record.kind == Record::Kind::scalar) {
      memory_.store(address_of(parameter), node.children[at].type, node.children[at].is_pointer, arguments[at]);
    } else {
      memory_.copy(address_of(parameter), arguments[at].integer, record.bytes);
    }
    ++at;
  }
  run(callee.body);
  Scalar result;
  memory_.is_guessing = was_guessing;
  if (arguments.size() > callee.parameters.size()) {
    memory_.copy(arguments.back().integer, address_of(callee.result), routine_.variables[callee.result].bytes);
  } else if (callee.result >= 0) {
    result = memory_.load(address_of(callee.result), node.type, node.is_pointer);
  }
  trail_.pop_back();
  pop_frame();
  return result;
}

Scalar Interpreter::operation(const Node& node) {
  const std::vector<Node>& parts = node.children;
  const auto holds = [&](const Node& part) { return !is_zero(part.type, value(part)); };
  if (node.op == Op::select) return value(parts[holds(parts[0]) ? 1 : 2]);
  if (node.op == Op::logical_and) return {.integer = holds(parts[0]) && holds(parts[1]) ? 1 : 0};
  if (node.op == Op::logical_or) return {.integer = holds(parts[0]) || holds(parts[1]) ? 1 : 0};
  std::array<Scalar, 3> operands;
  for (std::size_t at = 0; at < parts.size(); ++at) operands.at(at) = value(parts[at]);
  const std::optional<Scalar> result =
      compute(node.op, node.type, parts[0].type, {operands.data(), parts.size()}, node.text);
  if (!result) fail(node, "this divides by zero");
  return *result;
}

Scalar Interpreter::evaluate(const Node& node) {
  const std::vector<Node>& parts = node.children;
  switch (node.kind) {
    case Kind::constant:
      return node.value;
    case Kind::address:
      return scalar_of(address_of(node.id));
    case Kind::element: {
      const Pointer start = pointer(parts[0]);
      const std::int64_t index = value(parts[1]).integer;
      std::int64_t distance = 0;
      if (__builtin_mul_overflow(index, bytes_of(node, 2), &distance) || std::abs(distance) > max_object_bytes)
        fail(node, "the subscript " + std::to_string(index) + " is beyond any array");
      return scalar_of(start + distance);
    }
    case Kind::member:
      return scalar_of(pointer(parts[0]) + node.bytes);
    case Kind::convert: {
      const Pointer same = pointer(parts[0]);
      Object* object = memory_.locate(same).object;
      if (object != nullptr && object->record == nullptr && node.id >= 0) object->record = &routine_.records[node.id];
      return scalar_of(same);
    }
    case Kind::load:
      return memory_.load(pointer(parts[0]), node.type, node.is_pointer);
    case Kind::store: {
      const Scalar stored = value(parts[1]);
      const Pointer cell = pointer(parts[0]);
      memory_.store(cell, node.type, node.is_pointer, stored);
      if (Object* block = node.is_pointer ? memory_.locate(stored.integer).object : nullptr;
          block != nullptr && block->name == unnamed && !node.text.empty())
        block->name = name_of_block(memory_.locate(cell), node.text);
      return stored;
    }
    case Kind::distance: {
      const Pointer first = pointer(parts[0]);
      const auto bytes = static_cast<std::int64_t>(first - pointer(parts[1]));
      return {.integer = bytes / std::max<std::int64_t>(1, bytes_of(node, 2))};
    }
    case Kind::operation:
      return operation(node);
    case Kind::call:
      return call(node);
    case Kind::sequence: {
      if (parts.empty()) return {};
      const bool was_guessing = memory_.is_guessing;
      if (run_block(std::span(parts).first(parts.size() - 1), onward) != onward)
        fail(node, "control leaves an expression");
      memory_.is_guessing = was_guessing;
      return value(parts.back());
    }
    case Kind::allocate: {
      const std::int64_t bytes = bytes_of(node, 0);
      if (bytes < 0 || bytes > max_object_bytes) return {};
      return scalar_of(memory_
                           .create({.name = unnamed,
                                    .bytes = bytes,
                                    .record = node.id >= 0 ? &routine_.records[node.id] : nullptr,
                                    .origin = &node,
                                    .is_heap = true,
                                    .starts_as_zeros = node.value.integer != 0})
                           .start);
    }
    case Kind::branch:
    case Kind::loop:
    case Kind::jump:
    case Kind::label:
      if (run(node) != onward) fail(node, "control leaves an expression");
      return {};
    default:
      act(node);
      return {};
  }
}

/// The statements that do not steer.
void Interpreter::act(const Node& node) {
  if (node.kind == Kind::declare) {
    declare(node.id, bytes_of(node, 0), &node);
    return;
  }
  if (node.kind == Kind::stop) throw Stop(node.place, node.text);
  std::vector<Printed> all;
  for (const Node& part : node.children) all.push_back({value(part), part.type, part.is_pointer});
  const auto at = [&](int child) -> Pointer { return all[child].value.integer; };
  if (node.kind == Kind::release) {
    memory_.release(at(0));
  } else if (node.kind == Kind::print) {
    if (rehearsal_) return;
    const bool has_format = !node.text.empty();
    const std::string format = has_format ? node.text : string_at(memory_, at(0));
    ranks_.print(node.id, formatted(memory_, format, std::span(all).subspan(has_format ? 0 : 1)));
  } else if (node.kind == Kind::complex) {
    std::vector<Scalar> operands;
    for (std::size_t k = 1; k < all.size(); ++k) operands.push_back(all[k].value);
    const std::array<Scalar, 2> result = complex_result(node.text, node.type, operands);
    for (const int part : {0, 1}) memory_.store(at(0) + (part * size_of(node.type)), node.type, false, result[part]);
  } else {
    const std::int64_t count = node.kind == Kind::copy ? routine_.records[node.id].bytes : all[2].value.integer;
    if (all.size() > 1 && all[1].is_pointer) return memory_.copy(at(0), at(1), count);
    if (std::byte* bytes = count == 0 ? nullptr : memory_.bytes_at(at(0), count, true))
      std::memset(bytes, all.size() > 1 ? static_cast<int>(all[1].value.integer) : 0, count);
  }
}

Scalar Interpreter::value(const Node& node) {
  if (++depth_ > most_depth) fail(node, "the calls are nested too deeply");
  try {
    const Scalar result = evaluate(node);
    --depth_;
    return result;
  } catch (const BadAccess& access) {
    const bool is_access = (node.kind == Kind::load || node.kind == Kind::store) && !node.text.empty();
    fail(node, (is_access ? node.text : "this") + " " + access.cause);
  }
}

/// Where data decides, a rehearsal takes the arm that goes on.
bool Interpreter::takes_first_arm(const Node& branch) {
  const std::vector<Node>& parts = branch.children;
  const bool holds = !is_zero(parts[0].type, value(parts[0]));
  if (!rehearsal_ || !memory_.is_guessing) return holds;
  has_guessed_ = true;
  guessed_exits_ += leaves(parts[1]) || leaves(parts[2]) ? 1 : 0;
  return !leaves(parts[1]);
}

Interpreter::Jump Interpreter::run_block(std::span<const Node> parts, Jump sought) {
  for (auto part = parts.begin();; ++part) {
    if (sought != onward)
      part = std::ranges::find_if(parts, [&](const Node& each) { return holds_label(each, sought); });
    if (part == parts.end()) return sought;
    sought = run(*part, sought);
  }
}

Interpreter::Jump Interpreter::run_loop(const Node& node, Jump sought) {
  const std::vector<Node>& parts = node.children;
  Verdict verdict;
  const auto offer = [&](bool has_begun) {
    try {
      verdict = dispatcher_.offer(
          {node, frames_.back().function, [&](int variable) { return address_of(variable); }, has_begun}, trail_);
    } catch (const BadAccess& access) {
      fail(node, "this loop " + access.cause);
    }
    return verdict.has_run;
  };
  if (sought == onward && !frames_.empty()) offer(false);
  if (verdict.has_run) return verdict.exit;
  if (sought == onward) run(parts[loop_start]);
  const std::int64_t regions = dispatcher_.regions_run;
  const std::int64_t exits = guessed_exits_;
  std::int64_t turns = 0;
  for (;; ++turns) {
    if (turns == verdict.patience && offer(true)) return verdict.exit;
    if (sought == onward) {
      memory_.is_guessing = false;
      const bool goes_on = !is_zero(parts[loop_condition].type, value(parts[loop_condition]));
      const bool is_guess = rehearsal_ && (memory_.is_guessing || guessed_exits_ > exits);
      has_guessed_ |= is_guess;
      if (is_guess ? turns >= rehearsal_->passes || (!goes_on && !memory_.is_guessing) : !goes_on) break;
    }
    sought = run(parts[loop_body], sought);
    if (sought == onward) sought = run(parts[loop_increment]);
    if (sought != onward) break;
  }
  guessed_exits_ = exits;
  if (turns >= least_turns_noted && dispatcher_.regions_run == regions && !verdict.cause.empty())
    ranks_.note_serial(trail_, turns, verdict.cause);
  return sought;
}

Interpreter::Jump Interpreter::run(const Node& node, Jump sought) {
  if (rehearsal_ && ++steps_ > most_steps_rehearsed) throw TooLong{};
  if (++depth_ > most_depth) fail(node, "the calls are nested too deeply");
  const std::vector<Node>& parts = node.children;
  memory_.is_guessing = false;
  Jump next = onward;
  if (node.kind == Kind::sequence) {
    next = run_block(parts, sought);
  } else if (node.kind == Kind::branch) {
    next = run(parts[(sought != onward ? holds_label(parts[1], sought) : takes_first_arm(node)) ? 1 : 2], sought);
  } else if (node.kind == Kind::loop) {
    trail_.push_back(&node);
    next = run_loop(node, sought);
    trail_.pop_back();
  } else if (node.kind == Kind::jump) {
    next = node.id;
  } else if (node.kind != Kind::label) {
    value(node);
  }
  --depth_;
  return next;
}

}  // namespace loopcast::control

// The frame of an opaque kernel, its scalars and its control flow.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/opaque_printer.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

constexpr const char* preamble = R"(struct scalar { long integer; double real; };
struct part { void* data; long first[8], count[8], stride[8]; unsigned char* marks; long low, high; };
struct hooks {
  void* context; void* (*far)(void*, long, long, long, long); void (*defer)(void*, long, long, double);
  struct scalar* carried;
};
void* malloc(unsigned long);
void free(void*);
#define FAIL(check, value) do { failed = check; bad = value; goto end; } while (0)
#define AT(check, subscript, first, count) ({ const long at = (subscript); \
  if (__builtin_expect((unsigned long)(at - first) >= (unsigned long)count, 0)) FAIL(check, at); at; })
#define SPANS(start, slope, turns, first, count) ((unsigned long)(start - first) < (unsigned long)count && \
  (unsigned __int128)(start - first + (__int128)slope * (turns - 1)) < (unsigned long)count)
#define FITS(start, turns, first, end) (start >= first && (unsigned long)start + turns <= end)
#define MAX(first, second) __builtin_elementwise_max(first, second)
#define MIN(first, second) __builtin_elementwise_min(first, second)
#define IS_NARROW(first, count, stride) (count > 0 && first + count < 1 << 30 && count * stride < 1 << 30)
#define CLAMP(subscript, first, count) ({ const __auto_type at = (subscript) + 0; \
  const int is_within = (at >= (int)first) & (at < (int)(first + count)); \
  is_outside |= !is_within; is_within ? (int)at - (int)first : 0; })
#define EITHER(real, spare) ((__typeof__(real))((unsigned long)(spare) + (((unsigned long)(real) - (unsigned long)(spare)) & mask)))
#define NOT_ZERO(check, divisor) ({ __auto_type by = (divisor); if (__builtin_expect(by == 0, 0)) FAIL(check, 0); by; })
)";
static_assert(max_array_rank == 8);

const char* member_for(Type type) {
  return is_floating(type) ? "real" : "integer";
}

}  // namespace

/// In one function with the careful version, LLVM would give the registers to values that only that one needs.
std::string OpaquePrinter::fast_rows_function(const std::string& signature, const std::string& head,
                                              const std::string& arrays) {
  if (fast_rows_.empty()) return "";
  std::vector<std::pair<std::string, Type>> state{{"failed", Type::i64}, {"bad", Type::i64}, {"turn", Type::i64}};
  const CellUses uses = uses_of(residual_, {residual_.steps.back()});
  for (const auto& [id, name] : cells_) {
    if (uses.exposed.contains(id) || std::ranges::count(form_.joins, id, &Join::cell) > 0)
      state.emplace_back(name, residual_.cells[id].type);
  }
  for (std::size_t at = 0; at < form_.joins.size(); ++at) state.emplace_back(fmt::format("set{}", at), Type::i32);
  std::string keep;
  std::string take;
  for (std::size_t at = 0; const auto& [name, type] : state) {
    keep += fmt::format("state[{}].{} = {}; ", at, member_for(type), name);
    take += fmt::format("{} = state[{}].{}; ", name, at++, member_for(type));
  }
  return fmt::format(
      "\nstatic __attribute__((noinline)) void fast_rows({0}, struct scalar* restrict state) {{\nlong failed, bad, "
      "turn;\n{1}{2}\n{3}end: {4}\n}}\n"
      "#define RUN_FAST_ROWS {{ struct scalar state[{5}]; {4}fast_rows(first, turns, is_first, inputs, parts, results, "
      "hooks{6}, state); "
      "{2}if (failed) goto end; }}",
      signature, head, take, fast_rows_, keep, state.size(), arrays);
}

std::string OpaquePrinter::run() {
  std::string body = block(residual_.steps);
  for (std::size_t at = 0; at < residual_.exits.size(); ++at)
    body += fmt::format("if (0) {{ label{}: results[{}].integer = {}; }}\n", residual_.exits[at].label, +taken_exit,
                        at + 1);
  std::string head;
  for (std::size_t at = 0; at < form_.joins.size(); ++at) {
    const Join& each = form_.joins[at];
    head += fmt::format("int set{} = {};\n", at, form_.role == Role::whole ? 1 : 0);
    body += fmt::format("results[{}].{} = {}; results[{}].integer = set{};\n", first_join + (2 * at),
                        member_for(each.type), cell(each.cell), first_join + (2 * at) + 1, at);
  }
  for (std::size_t at = 0; at < form_.carried.size(); ++at) {
    const int id = form_.carried[at];
    body += fmt::format("hooks->carried[{}].{} = {};\n", at, member_for(residual_.cells[id].type), cell(id));
  }
  for (const auto& [id, name] : cells_) {
    const Cell& each = residual_.cells[id];
    head += fmt::format("{} {} = {};\n", c_type(each.type), name, each.initial ? text(*each.initial) : "0");
  }
  std::string tail =
      fmt::format("results[{}].integer = failed; results[{}].integer = bad;\n", +failed_check, +bad_value);
  if (form_.role == Role::inspector) {
    head += "long work = 0; int is_lost = 0, has_doubt = 0;\n";
    tail += fmt::format("results[{}].integer = work; results[{}].integer = has_doubt;\n", +effort, +is_in_doubt);
  }
  std::string parameters;
  std::string arguments;
  std::string names;
  for (int id = 0; id < std::ssize(residual_.arrays); ++id) {
    if (residual_.arrays[id].object >= 0) {
      parameters += fmt::format(", {}* restrict {}", c_type(residual_.arrays[id].type), array(id));
      names += ", " + array(id);
      arguments += fmt::format(", (void*)((unsigned long)parts[{}].data - {} * {})", id, origin(id),
                               size_of(residual_.arrays[id].type));
    }
    if (has_marks(id)) {
      parameters += fmt::format(", unsigned char* restrict marks{}", id);
      names += fmt::format(", marks{}", id);
      arguments += fmt::format(", (void*)((unsigned long)parts[{}].marks - {})", id, origin(id));
    }
    head += array_head(id);
    tail += array_tail(id);
  }
  std::string inputs;
  for (const auto& [id, name] : inputs_) {
    const Type type = residual_.inputs[id].type;
    inputs += fmt::format("const {} {} = inputs[{}].{};\n", c_type(type), name, id, member_for(type));
  }
  const char* common =
      "long first, long turns, long is_first, const struct scalar* inputs, struct part* parts, "
      "struct scalar* results, const struct hooks* hooks";
  return fmt::format(
      "{0}{1}{2}\nstatic void run({3}{4}) {{\nlong failed = 0, bad = 0, turn = 0;\n{5}{6}{7}end:\n{8}}}\n"
      "void {9}({3}) {{ run(first, turns, is_first, inputs, parts, results, hooks{10}); }}\n",
      preamble, form_.helpers,
      fmt::format("{}{}", fmt::join(prototypes_, "\n"), fast_rows_function(common + parameters, inputs + head, names)),
      common, parameters, inputs, head, body, tail, opaque_entry, arguments);
}

std::size_t OpaquePrinter::check(Check added) {
  checks_.push_back(std::move(added));
  return checks_.size();
}

std::string OpaquePrinter::divisor(const Expr& expr) {
  if (is_floating(expr.type) || is_true(expr)) return operand(expr);
  const std::string by = text(expr);
  return fmt::format("NOT_ZERO({}, {})", check({place_, "this divides by zero"}), by);
}

/// In strict mode LLVM must not know the function, unless its result is exact.
std::string OpaquePrinter::function(const Expr& call) {
  if (call.name.starts_with("loopcast_")) return call.name;
  constexpr std::string_view exact[] = {"sqrt", "fabs", "floor", "ceil", "trunc", "copysign", "abs", "labs", "llabs"};
  const bool is_exact = std::ranges::any_of(
      exact, [&](std::string_view name) { return call.name == name || call.name == std::string(name) + "f"; });
  if (is_exact || (form_.mode == FloatMode::relaxed && !call.name.starts_with("pow"))) return "__builtin_" + call.name;
  if (form_.mode == FloatMode::relaxed && call.operands[1].op == Op::constant && call.operands[1].value.real == 2)
    return "__builtin_" + call.name;
  std::vector<const char*> types;
  for (const Expr& each : call.operands) types.push_back(c_type(each.type));
  prototypes_.insert(
      fmt::format("{} {}({}) __attribute__((const));", c_type(call.type), call.name, fmt::join(types, ", ")));
  return call.name;
}

std::string OpaquePrinter::block(const Steps& steps) {
  std::string result;
  for (const Step& step : steps) {
    if (step.place.line > 0) place_ = step.place;
    result += statement(step);
  }
  return result;
}

std::string OpaquePrinter::complex_call(const Step& step) {
  const char* part = c_type(step.value.type);
  std::vector<std::string> operands;
  for (std::size_t at = 0; at < step.value.operands.size(); at += 2) {
    const std::string real = text(step.value.operands[at]);
    operands.push_back(
        fmt::format("__builtin_complex(({0})({1}), ({0})({2}))", part, real, text(step.value.operands[at + 1])));
  }
  std::string value = fmt::format("{}", fmt::join(operands, step.text));
  if (step.text.size() > 1) {
    const std::string name = step.text + (step.value.type == Type::f32 ? "f" : "");
    const std::string type = fmt::format("{} _Complex", part);
    prototypes_.insert(fmt::format("{} {}({});", type, name, fmt::join(std::vector(operands.size(), type), ", ")));
    value = fmt::format("{}({})", name, fmt::join(operands, ", "));
  }
  const std::string real = text(step.targets[0]);
  return fmt::format("{{ {} _Complex z = {}; {} = __real__ z; {} = __imag__ z; }}\n", part, value, real,
                     text(step.targets[1]));
}

std::string OpaquePrinter::cell_assignment(const Step& step) {
  const Expr& target = step.targets[0];
  const std::span<const Join> joins = form_.joins;
  const auto joined =
      form_.role != Role::whole && depth_ > 0 ? std::ranges::find(joins, target.id, &Join::cell) : joins.end();
  // Without this leave, LLVM adds the lanes of a vector one after another.
  if (joined == joins.end() && sums_.contains(target.id)) {
    const std::optional<Accumulation> sum =
        accumulation_in(residual_, step, [&](const Expr& expr) { return same(expr, target); });
    const std::string term = text(sum.value().terms[0]);
    return fmt::format("{{ const __auto_type term = {}; {{\n#pragma clang fp reassociate(on)\n{} += term; }} }}\n",
                       term, text(target));
  }
  if (joined == joins.end()) {
    const std::string value = text(step.value);
    return fmt::format("{} = {};\n", text(target), value);
  }
  if (joined->kind == Join::Kind::ordered && !form_.is_alone)
    return deferred(step, residual_.arrays.size() + (joined - joins.begin()), "0");
  std::string result;
  for (const Expr& side : joined->forgets_at_nan ? step.value.operands[0].operands : std::vector<Expr>{}) {
    const std::string value = text(side);
    result += fmt::format("if (__builtin_isnan({})) FAIL({}, 0);\n", value, check({place_, "a NaN is met"}));
  }
  const std::string value = text(step.value);
  result += fmt::format("{} = {};", text(target), value);
  const bool goes_on = joined->kind == Join::Kind::restarted && uses_of(residual_, {step}).exposed.contains(target.id);
  return result + (goes_on ? "\n" : fmt::format(" set{} = 1;\n", joined - joins.begin()));
}

bool OpaquePrinter::is_given(int carried) const {
  return form_.role != Role::pass || std::ranges::count(form_.joins, carried, &Join::cell) == 0;
}

std::string OpaquePrinter::start_of_stretch(const Step& loop) {
  std::string result;
  for (const Counter& counter : loop.counters)
    result += fmt::format("{} += first * {};\n", cell(counter.cell), operand(counter.step));
  for (std::size_t at = 0; at < form_.joins.size(); ++at) {
    const Join& each = form_.joins[at];
    if (std::ranges::count(loop.counters, each.cell, &Counter::cell) > 0)
      result += fmt::format("set{} = turns > 0;\n", at);
    const char* neutral = each.op == Op::multiply  ? "1"
                          : each.op == Op::bit_and ? "-1"
                          : is_floating(each.type) ? "-0.0"
                                                   : "0";
    if (each.kind == Join::Kind::reduction || each.kind == Join::Kind::restarted)
      result += fmt::format("if (!is_first) {} = {};\n", cell(each.cell), neutral);
    if (each.kind == Join::Kind::ordered && !form_.is_alone)
      result += fmt::format("if (is_first) hooks->defer(hooks->context, {}, 0, {});\n", residual_.arrays.size() + at,
                            cell(each.cell));
  }
  for (std::size_t at = 0; at < form_.carried.size(); ++at) {
    const int id = form_.carried[at];
    if (is_given(id))
      result += fmt::format("if (!is_first) {} = hooks->carried[{}].{};\n", cell(id), at,
                            member_for(residual_.cells[id].type));
  }
  return result;
}

std::string OpaquePrinter::label(int id) const {
  return fmt::format("label{}{}", id, label_versions_.contains(id) ? fmt::format("_{}", label_versions_.at(id)) : "");
}

std::string OpaquePrinter::statement(const Step& step) {
  std::string result;
  switch (step.kind) {
    case Kind::assign:
      return is_cell(step.targets[0]) ? cell_assignment(step) : element_assignment(step);
    case Kind::note:
      return note(step);
    case Kind::declare:
      for (const int id : step.arrays) result += declaration(id);
      return result;
    case Kind::complex:
      return complex_call(step);
    case Kind::branch:
      if (is_worth_predicating(step)) return predicated(step);
      result = fmt::format("if ({}) {{\n", text(step.value));
      result += block(step.body) + "} else {\n";
      return result + block(step.otherwise) + "}\n";
    case Kind::loop:
      return loop(step);
    case Kind::jump:
      return "goto " + label(step.id) + ";\n";
    case Kind::label:
      return label(step.id) + ":;\n";
    default:
      return fmt::format("FAIL({}, 0);\n", check({step.place, step.text}));
  }
}

bool has_dense_cells(const Array& array) {
  return array.extents.size() > (array.is_split ? 2 : 1) && array.extents.back().op == Op::constant &&
         array.extents.back().value.integer <= max_components && !array.is_cut_across_cells;
}

std::string opaque_text(const Residual& residual, const KernelForm& form, std::vector<Check>& checks) {
  return OpaquePrinter(residual, form, checks).run();
}

}  // namespace loopcast::control

#include "mapper/region/opaque_text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/inductions.hpp"
#include "mapper/region/printer.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

constexpr std::int64_t most_bytes_on_stack = 4096;

constexpr const char* preamble = R"(struct scalar { long integer; double real; };
struct part { void* data; long first[8], count[8], stride[8]; };
void* malloc(unsigned long);
void free(void*);
#define FAIL(check, value) do { failed = check; bad = value; goto end; } while (0)
#define AT(check, subscript, first, count) ({ const long at = (subscript); \
  if (__builtin_expect((unsigned long)(at - first) >= (unsigned long)count, 0)) FAIL(check, at); at - first; })
#define SPANS(start, slope, turns, first, count) ((unsigned long)(start - first) < (unsigned long)count && \
  (unsigned __int128)(start - first + (__int128)slope * (turns - 1)) < (unsigned long)count)
#define NOT_ZERO(check, divisor) ({ __auto_type by = (divisor); if (__builtin_expect(by == 0, 0)) FAIL(check, 0); by; })
)";
static_assert(max_array_rank == 8);

const char* member_for(Type type) {
  return is_floating(type) ? "real" : "integer";
}

bool has_inner_loop(const Step& loop) {
  bool is_found = false;
  for_each_step(loop.body, [&](const Step& step) { is_found |= step.kind == Kind::loop; });
  return is_found;
}

class OpaquePrinter : public Printer {
 public:
  OpaquePrinter(const Residual& residual, std::span<const Join> joins, bool is_parallel, FloatMode mode)
      : Printer(residual, "v_"), joins_(joins), is_parallel_(is_parallel), mode_(mode) {}

  OpaqueText run() {
    std::string body = block(residual_.steps);
    for (std::size_t at = 0; at < residual_.exits.size(); ++at)
      body += fmt::format("if (0) {{ label{}: results[{}].integer = {}; }}\n", residual_.exits[at].label, +taken_exit,
                          at + 1);
    std::string head;
    std::string tail;
    for (std::size_t at = 0; at < joins_.size(); ++at) {
      head += fmt::format("int set{} = {};\n", at, is_parallel_ ? 0 : 1);
      body += fmt::format("results[{}].{} = {}; results[{}].integer = set{};\n", first_join + (2 * at),
                          member_for(joins_[at].type), cell(joins_[at].cell), first_join + (2 * at) + 1, at);
    }
    for (const auto& [id, name] : cells_) {
      const Cell& each = residual_.cells[id];
      head += fmt::format("{} {} = {};\n", c_type(each.type), name, each.initial ? text(*each.initial) : "0");
    }
    std::string parameters;
    std::string arguments;
    for (int id = 0; id < std::ssize(residual_.arrays); ++id) {
      const Array& each = residual_.arrays[id];
      if (each.object >= 0) {
        parameters += fmt::format(", {}* restrict {}", c_type(each.type), array(id));
        arguments += fmt::format(", parts[{}].data", id);
      }
      head += array_head(id);
      if (each.object < 0 && !count_on_stack(each)) tail += fmt::format("free({});\n", array(id));
    }
    std::string inputs;
    for (const auto& [id, name] : inputs_) {
      const Type type = residual_.inputs[id].type;
      inputs += fmt::format("const {} {} = inputs[{}].{};\n", c_type(type), name, id, member_for(type));
    }
    const char* common =
        "long first, long turns, long is_first, const struct scalar* inputs, const struct part* parts, struct scalar* "
        "results";
    return {fmt::format("{0}{1}\nstatic void run({2}{3}) {{\nlong failed = 0, bad = 0;\n{4}{5}{6}end:\n"
                        "results[{7}].integer = failed; results[{8}].integer = bad;\n{9}}}\n"
                        "void {10}({2}) {{ run(first, turns, is_first, inputs, parts, results{11}); }}\n",
                        preamble, fmt::join(prototypes_, "\n"), common, parameters, inputs, head, body, +failed_check,
                        +bad_value, tail, opaque_entry, arguments),
            std::move(checks_)};
  }

 private:
  /// Nothing for an array that is too large, or of varying size.
  static std::optional<std::int64_t> count_on_stack(const Array& array) {
    std::int64_t count = 1;
    for (const Expr& extent : array.extents) {
      if (extent.op != Op::constant || extent.value.integer > most_bytes_on_stack) return std::nullopt;
      count *= std::max<std::int64_t>(extent.value.integer, 1);
      if (count * static_cast<std::int64_t>(size_of(array.type)) > most_bytes_on_stack) return std::nullopt;
    }
    return count;
  }

  std::string array_head(int id) {
    const Array& each = residual_.arrays[id];
    std::string result;
    if (const std::optional<std::int64_t> count = count_on_stack(each); each.object < 0) {
      result = count ? fmt::format("{} {}[{}];\n", c_type(each.type), array(id), *count)
                     : fmt::format("{}* {} = 0; long room{} = 0;\n", c_type(each.type), array(id), id);
    }
    const std::size_t rank = each.extents.size();
    for (std::size_t d = 0; d < rank; ++d) {
      const auto given = [&](const char* member) {
        return each.object < 0 ? "0" : fmt::format("parts[{}].{}[{}]", id, member, d);
      };
      const bool is_dense = each.object >= 0 && has_dense_cells(each);
      const std::string cell = is_dense ? text(each.extents.back()) : "";
      const bool is_component = is_dense && d + 1 == rank;
      result += fmt::format("long first{0}_{1} = {2}, count{0}_{1} = {3}, stride{0}_{1} = {4};\n", id, d,
                            is_component ? "0" : given("first"), is_component ? cell : given("count"),
                            d + 1 == rank               ? "1"
                            : is_dense && d + 2 == rank ? cell
                                                        : given("stride"));
    }
    return result;
  }

  std::size_t check(Check added) {
    checks_.push_back(std::move(added));
    return checks_.size();
  }

  std::string element(int id) override {
    const Element& access = residual_.elements[id];
    std::vector<std::string> terms;
    for (int d = 0; d < std::ssize(access.subscripts); ++d) {
      const std::string subscript = text(access.subscripts[d]);
      if (proven_.contains({id, d})) {
        terms.push_back(fmt::format("((long)({0}) - first{1}_{2}) * stride{1}_{2}", subscript, access.array, d));
        continue;
      }
      terms.push_back(fmt::format("AT({0}, {1}, first{2}_{3}, count{2}_{3}) * stride{2}_{3}",
                                  check({access.place, access.text, access.array, d}), subscript, access.array, d));
    }
    return fmt::format("{}[{}]", array(access.array), fmt::join(terms, " + "));
  }

  std::string divisor(const Expr& expr) override {
    if (is_floating(expr.type) || is_true(expr)) return operand(expr);
    const std::string by = text(expr);
    return fmt::format("NOT_ZERO({}, {})", check({place_, "this divides by zero"}), by);
  }

  /// In strict mode LLVM must not know the function, unless its result is exact.
  std::string function(const Expr& call) override {
    constexpr std::string_view exact[] = {"sqrt", "fabs", "floor", "ceil", "trunc", "copysign", "abs", "labs", "llabs"};
    const bool is_exact = std::ranges::any_of(
        exact, [&](std::string_view name) { return call.name == name || call.name == std::string(name) + "f"; });
    if (is_exact || (mode_ == FloatMode::relaxed && !call.name.starts_with("pow"))) return "__builtin_" + call.name;
    if (mode_ == FloatMode::relaxed && call.operands[1].op == Op::constant && call.operands[1].value.real == 2)
      return "__builtin_" + call.name;
    std::vector<const char*> types;
    for (const Expr& each : call.operands) types.push_back(c_type(each.type));
    prototypes_.insert(
        fmt::format("{} {}({}) __attribute__((const));", c_type(call.type), call.name, fmt::join(types, ", ")));
    return call.name;
  }

  std::string block(const Steps& steps) {
    std::string result;
    for (const Step& step : steps) {
      if (step.place.line > 0) place_ = step.place;
      result += statement(step);
    }
    return result;
  }

  std::string declaration(int id) {
    const Array& each = residual_.arrays[id];
    std::string result = "{ long size = 1;\n";
    const std::size_t number = check({place_, "there is no memory for " + each.name});
    for (std::size_t d = each.extents.size(); d-- > 0;) {
      result += fmt::format(
          "count{0}_{1} = {2}; if (count{0}_{1} < 0) count{0}_{1} = 0; stride{0}_{1} = size;\n"
          "if (__builtin_mul_overflow(size, count{0}_{1}, &size) || size > 1L << 42) FAIL({3}, 0);\n",
          id, d, text(each.extents[d]), number);
    }
    if (count_on_stack(each)) return result + "}\n";
    return result + fmt::format(
                        "if (size > room{0}) {{ free({1}); {1} = malloc(size * sizeof *{1}); room{0} = size; if (!{1}) "
                        "FAIL({2}, 0); }} }}\n",
                        id, array(id), number);
  }

  std::string complex_call(const Step& step) {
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

  std::string assignment(const Step& step) {
    const Expr& target = step.targets[0];
    const auto joined = target.op == Op::local && is_parallel_ && is_in_loop_
                            ? std::ranges::find(joins_, target.id, &Join::cell)
                            : joins_.end();
    std::string result;
    if (joined != joins_.end() && joined->forgets_at_nan) {
      for (const Expr& side : step.value.operands[0].operands) {
        const std::string value = text(side);
        result += fmt::format("if (__builtin_isnan({})) FAIL({}, 0);\n", value, check({place_, "a NaN is met"}));
      }
    }
    const std::string value = text(step.value);
    result += fmt::format("{} = {};", text(target), value);
    return result + (joined == joins_.end() ? "\n" : fmt::format(" set{} = 1;\n", joined - joins_.begin()));
  }

  std::string loop(const Step& step) {
    std::string before;
    std::vector<std::string> increments;
    const bool is_dealt = is_parallel_ && !is_in_loop_;
    for (const Counter& counter : step.counters) {
      const std::string amount = operand(counter.step);
      // In the counter's own type, where an overflow is undefined, LLVM may widen it.
      increments.push_back(
          fmt::format("{} += ({}){}", cell(counter.cell), c_type(residual_.cells[counter.cell].type), amount));
      if (is_dealt) before += fmt::format("{} += first * {};\n", cell(counter.cell), amount);
    }
    for (std::size_t at = 0; at < joins_.size() && is_dealt; ++at) {
      const Join& each = joins_[at];
      if (at < step.counters.size()) before += fmt::format("set{} = turns > 0;\n", at);
      const char* neutral = each.op == Op::multiply  ? "1"
                            : each.op == Op::bit_and ? "-1"
                            : is_floating(each.type) ? "-0.0"
                                                     : "0";
      if (each.kind == Join::Kind::reduction)
        before += fmt::format("if (!is_first) {} = {};\n", cell(each.cell), neutral);
    }
    const std::string header = is_dealt ? "long turn = 0; turn < turns; ++turn," : "; " + text(step.value) + ";";
    const bool was_in_loop = std::exchange(is_in_loop_, true);
    const auto version = [&] {
      return fmt::format("for ({} {}) {{\n{}}}\n", header, fmt::join(increments, ", "), block(step.body));
    };
    std::string result = version();
    if (const std::string test = has_inner_loop(step) ? "" : test_of_ends(step, is_dealt); !test.empty()) {
      for_each_step(step.body, [&](const Step& part) {
        if (part.kind == Kind::label) doubled_labels_.insert(part.id);
      });
      // Clang may then reorder a floating sum. All ranks must get the same bits from a loop that all of them run.
      const bool may_reorder = is_parallel_ && mode_ == FloatMode::relaxed;
      result = fmt::format("if ({}) {{\n{}{}}} else {}", test,
                           may_reorder ? "#pragma clang loop vectorize(enable)\n" : "", version(), result);
      proven_.clear();
      doubled_labels_.clear();
    }
    is_in_loop_ = was_in_loop;
    return before + result;
  }

  /// Tests the linear subscripts of an innermost loop in its first and last iteration. If those pass, a second copy
  /// of the loop runs without their tests, which would keep it from having vectors.
  std::string test_of_ends(const Step& loop, bool is_dealt) {
    const Inductions found = inductions_of(residual_, loop);
    std::set<int> declared;
    for_each_step(loop.body, [&](const Step& step) { declared.insert(step.arrays.begin(), step.arrays.end()); });
    if (!is_dealt && !found.turns) return "";
    const std::string turns = is_dealt ? "turns" : operand(*found.turns);
    std::set<std::string> tests;
    for (const auto& [place, line] : found.subscripts) {
      const int array = residual_.elements[place.first].array;
      if (declared.contains(array)) continue;
      proven_.insert(place);
      const std::string first = operand(line.first);
      tests.insert(fmt::format("SPANS({0}, {1}, {2}, first{3}_{4}, count{3}_{4})", first, operand(line.slope), turns,
                               array, place.second));
    }
    return tests.empty() ? "" : fmt::format("{} > 0 && {}", turns, fmt::join(tests, " && "));
  }

  [[nodiscard]] std::string label(int id) const {
    return fmt::format("label{}{}", id, doubled_labels_.contains(id) ? "_again" : "");
  }

  std::string statement(const Step& step) {
    std::string result;
    switch (step.kind) {
      case Kind::assign:
        return assignment(step);
      case Kind::declare:
        for (const int id : step.arrays) result += declaration(id);
        return result;
      case Kind::complex:
        return complex_call(step);
      case Kind::branch:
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

  std::span<const Join> joins_;
  bool is_parallel_;
  FloatMode mode_;
  std::vector<Check> checks_;
  std::set<std::string> prototypes_;
  SourcePlace place_;
  bool is_in_loop_ = false;
  std::set<std::pair<int, int>> proven_;  ///< subscripts that need no test, by element and dimension
  std::set<int> doubled_labels_;
};

}  // namespace

bool has_dense_cells(const Array& array) {
  return array.extents.size() > (array.is_split ? 2 : 1) && array.extents.back().op == Op::constant &&
         array.extents.back().value.integer <= max_components && !array.is_cut_across_cells;
}

OpaqueText opaque_text(const Residual& residual, std::span<const Join> joins, bool is_parallel, FloatMode mode) {
  return OpaquePrinter(residual, joins, is_parallel, mode).run();
}

}  // namespace loopcast::control

#include "mapper/region/nest_text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/condense.hpp"
#include "mapper/region/jumps.hpp"
#include "mapper/region/printer.hpp"
#include "mapper/region/products.hpp"
#include "mapper/region/toggles.hpp"

namespace loopcast::control {
namespace {

using Kind = Step::Kind;
using Op = Expr::Op;

std::string quoted(const std::string& text) {
  std::string result = "\"";
  for (const unsigned char letter : text) {
    const bool is_plain = letter >= ' ' && letter < 0x7F && letter != '"' && letter != '\\' && letter != '?';
    result += is_plain ? std::string(1, static_cast<char>(letter)) : fmt::format("\\{:03o}", letter);
  }
  return result + '"';
}

/// A stop becomes a maximum over the iterations, and the others go on. They must not trap for want of it.
bool lower_stops(Residual& residual, NestText& nest) {
  const Expr fired{.op = Op::local, .id = static_cast<int>(residual.cells.size())};
  bool may_trap = false;
  bool is_outside = false;
  const std::function<void(Steps&, bool)> lower = [&](Steps& steps, bool is_in_loop) {
    for (std::size_t at = 0; at < steps.size(); ++at) {
      Step& step = steps[at];
      for_each_use(residual, step, [&](const Expr& use) {
        may_trap |=
            (use.op == Op::divide || use.op == Op::remainder) && !is_floating(use.type) && !is_fixed(use.operands[1]);
      });
      lower(step.body, is_in_loop || step.kind == Kind::loop);
      lower(step.otherwise, is_in_loop);
      if (step.kind != Kind::stop) continue;
      is_outside |= !is_in_loop;
      nest.stops.push_back(step);
      const Expr own = number(Type::i32, std::ssize(nest.stops));
      step = {.place = step.place,
              .targets = {fired},
              .value = choose(apply(Op::greater, Type::i32, {own, fired}), own, fired)};
      steps.insert(steps.begin() + static_cast<std::ptrdiff_t>(++at), {.kind = Kind::jump, .id = next_iteration});
    }
  };
  lower(residual.steps, false);
  if (nest.stops.empty()) return true;
  residual.cells.push_back({.name = "stopped", .spot = {0}, .initial = number(Type::i32, 0), .is_output = true});
  return !may_trap && !is_outside;
}

class NestPrinter : public Printer {
 public:
  NestPrinter(const Residual& residual, NestText& nest) : Printer(residual, ""), nest_(nest) {}

  void run() {
    std::map<int, std::string> arrays;
    for (int id = 0; id < std::ssize(residual_.arrays); ++id) {
      if (residual_.arrays[id].object >= 0) arrays[id] = declaration(id);
    }
    const std::string loop = block(residual_.steps);
    std::string results;
    std::map<int, std::string> outputs;
    for (int id = 0; id < std::ssize(residual_.cells); ++id) {
      const Cell& each = residual_.cells[id];
      if (each.spot.object < 0 || (!cells_.contains(id) && !each.is_output)) continue;
      nest_.body +=
          fmt::format("{} {}{};\n", c_type(each.type), cell(id), each.initial ? " = " + text(*each.initial) : "");
      if (!each.is_output) continue;
      outputs[id] = fresh(each.name + "_result");
      results += fmt::format("*{} = {};\n", outputs[id], cell(id));
    }
    const std::string place = line_of(residual_.steps.back().place);
    nest_.body = place + nest_.body + loop + place + results;

    for (const auto& [id, name] : inputs_)
      add(nest_.inputs, id, name, fmt::format("{} {}", c_type(residual_.inputs[id].type), name));
    for (const auto& [id, declared] : arrays) add(nest_.arrays, id, array(id), declared);
    for (const auto& [id, name] : outputs)
      add(nest_.outputs, id, name, fmt::format("{}* {}", c_type(residual_.cells[id].type), name));
    if (!nest_.stops.empty()) nest_.outputs.pop_back();
  }

 private:
  void add(std::vector<int>& list, int id, const std::string& name, const std::string& declared) {
    list.push_back(id);
    nest_.names.push_back(name);
    nest_.declarations.push_back(declared);
  }

  static std::string line_of(const SourcePlace& place) {
    return place.line > 0 ? fmt::format("#line {} {}\n", place.line, quoted(place.file)) : "";
  }

  /// Casts to `long` are left out where they cannot matter, so that messages show subscripts as they were written.
  std::string subscript(const Expr& expr) {
    return expr.op == Op::constant ? std::to_string(expr.value.integer) : text(without_widening(expr));
  }

  std::string declaration(int id) {
    const Array& declared = residual_.arrays[id];
    std::string result = fmt::format("{} {}", c_type(declared.type), array(id));
    for (const Expr& extent : declared.extents)
      result += declared.object >= 0 && &extent == declared.extents.data() ? "[]" : "[" + subscript(extent) + "]";
    return result;
  }

  std::string element(int id) override {
    std::string result = array(residual_.elements[id].array);
    for (const Expr& each : residual_.elements[id].subscripts) result += "[" + subscript(each) + "]";
    return result;
  }

  std::string function(const Expr& call) override { return "__builtin_" + call.name; }

  std::string block(const Steps& steps) {
    std::string result;
    for (const Step& step : steps) result += line_of(step.place) + statement(step);
    return result;
  }

  std::string statement(const Step& step) {
    if (step.kind == Kind::jump) return "continue;\n";
    std::string result;
    if (step.kind == Kind::declare) {
      for (const int id : step.cells) result += fmt::format("{} {}; ", c_type(residual_.cells[id].type), cell(id));
      for (const int id : step.arrays) result += declaration(id) + "; ";
      return result + "\n";
    }
    const std::string value = text(step.value);
    if (step.kind == Kind::assign) return fmt::format("{} = {};\n", text(step.targets[0]), value);
    const std::string body = block(step.body);
    if (step.kind == Kind::branch)
      return fmt::format("if ({}) {{\n{}}}{}\n", value, body,
                         step.otherwise.empty() ? "" : " else {\n" + block(step.otherwise) + "}");
    std::vector<std::string> increments;
    for (const Counter& counter : step.counters) {
      const std::string amount = subscript(counter.step);
      increments.push_back(fmt::format("{} += {}", cell(counter.cell), amount));
    }
    return fmt::format("for (; {}; {}) {{\n{}}}\n", value, fmt::join(increments, ", "), body);
  }

  NestText& nest_;
};

/// Scratch from outside the loop becomes the nest's own, so that the mapper is free to do without it.
void declare_scratch(Residual& residual) {
  for (int id = 0; id < std::ssize(residual.arrays); ++id) {
    Array& array = residual.arrays[id];
    if (!array.scratch_rows) continue;
    array.object = -1;
    array.extents[0] = *array.scratch_rows;
    residual.steps.insert(residual.steps.begin(), {.kind = Kind::declare, .arrays = {id}});
  }
}

}  // namespace

std::string NestText::whole() const {
  return fmt::format("void {}({}) {{\n{}}}\n", name, fmt::join(declarations, ", "), body);
}

std::optional<NestText> nest_text(Residual residual, const std::string& name, FloatMode mode) {
  bool is_possible = residual.loop() != nullptr;
  for_each_step(residual.steps, [&](const Step& step) {
    is_possible &= step.kind != Kind::complex && (step.kind != Kind::loop || !step.counters.empty());
    for (const int array : step.arrays) is_possible &= std::ranges::all_of(residual.arrays[array].extents, is_fixed);
  });
  NestText nest{name};
  close_toggles(residual);
  if (!is_possible || !lower_stops(residual, nest) || !remove_jumps(residual)) return std::nullopt;
  declare_scratch(residual);
  condense(residual);
  if (mode == FloatMode::relaxed) regroup_products(residual);
  NestPrinter(residual, nest).run();
  return nest;
}

}  // namespace loopcast::control

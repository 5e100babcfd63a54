#include "mapper/frontend/derived_sizes.hpp"

#include <algorithm>
#include <set>

#include "mapper/ir/fold.hpp"
#include "mapper/ir/library.hpp"

namespace loopcast::frontend {
namespace {

using Op = Expr::Op;

std::set<int> floating_arguments_in(const Expr& expr) {
  std::set<int> positions;
  for_each_node(expr, [&](const Expr& node) {
    if (node.op == Op::argument && is_floating(node.type)) positions.insert(node.id);
  });
  return positions;
}

/// Whether the arguments alone decide it, and a floating one is among them.
bool follows_floating_arguments(const Expr& expr) {
  return is_fixed(expr) && !contains(expr, Op::index) && !floating_arguments_in(expr).empty();
}

bool is_comparison(const Expr& expr) {
  return expr.op >= Op::less && expr.op <= Op::not_equal;
}

/// `x` as a condition is `x != 0`.
void spell_out_test(Expr& condition) {
  const Type type = condition.type;
  if (is_floating(type) && follows_floating_arguments(condition))
    condition = apply(Op::not_equal, Type::i32, {std::move(condition), number(type, 0)});
}

class Deriver {
 public:
  explicit Deriver(Outline& outline) : outline_(outline) {}

  void run() {
    for (LoopHeader& header : outline_.loops) {
      spell_out_test(header.condition);
      for (Expr* part : {&header.start, &header.step, &header.condition}) replace(*part, true);
    }
    for (Reference& reference : outline_.references) {
      for (Expr& subscript : reference.subscripts) replace(subscript, true);
    }
    for (Declared& declared : outline_.variables) {
      for (std::optional<Expr>& extent : declared.extents) {
        if (extent) replace(*extent, true);
      }
    }
    if (outline_.derived.empty()) return;
    name_sizes();
    for_each_step(outline_.steps, [&](Construct& step) {
      if (step.kind == Construct::Kind::when) spell_out_test(step.value);
      replace(step.value, false);
    });
    name_sizes();
  }

 private:
  /// Elsewhere than in bounds, subscripts and extents, a new size would only make plans depend on more. But a test of
  /// a parameter that is a source of sizes, as in `if (dt > 0)`, often says when those sizes make sense.
  void replace(Expr& expr, bool must_be_affine) {
    const bool is_logic = expr.op == Op::logical_not || expr.op == Op::logical_and || expr.op == Op::logical_or;
    if (is_logic) std::ranges::for_each(expr.operands, spell_out_test);
    if (expr.op == Op::select) spell_out_test(expr.operands[0]);
    const bool leaves_floating_point = !is_floating(expr.type) && !expr.operands.empty() &&
                                       is_floating(expr.operands[0].type) && follows_floating_arguments(expr);
    if (!leaves_floating_point) {
      for (Expr& operand : expr.operands) replace(operand, must_be_affine);
      return;
    }
    std::vector<DerivedSize>& sizes = outline_.derived;
    const auto known = std::ranges::find_if(sizes, [&](const DerivedSize& size) { return same(size.value, expr); });
    const int position = static_cast<int>(std::ssize(outline_.parameters) + (known - sizes.begin()));
    if (known == sizes.end()) {
      const std::set<int> sources = floating_arguments_in(expr);
      const auto is_source = [&](int source) { return outline_.parameters[source].decides_sizes; };
      if (!must_be_affine && !(is_comparison(expr) && std::ranges::any_of(sources, is_source))) return;
      if (must_be_affine) {
        for (const int source : sources) outline_.parameters[source].decides_sizes = true;
      }
      sizes.push_back({.value = expr});
    }
    const Expr size{.op = Op::argument, .type = expr.type, .id = position};
    // `size > 0` has a convex complement, which `size != 0` lacks.
    expr = is_comparison(expr) ? apply(Op::greater, Type::i32, {size, number(Type::i32, 0)}) : size;
  }

  /// After the variable that holds it, or else after its first source.
  void name_sizes() {
    std::set<std::string> taken;
    for (const Parameter& parameter : outline_.parameters) taken.insert(parameter.name);
    for (DerivedSize& size : outline_.derived) {
      if (size.name.empty()) {
        const Declared& source = outline_.variables[*floating_arguments_in(size.value).begin()];
        size.name = (is_comparison(size.value) ? "if_" : "int_") + source.variable.name;
        size.place = source.place;
        for_each_step(outline_.steps, [&](const Construct& step) {
          if (step.kind != Construct::Kind::initialise || !same(step.value, size.value)) return;
          size.name = outline_.variables[outline_.references[step.id].variable].variable.name;
          size.place = step.place;
        });
        while (taken.contains(size.name)) size.name += "_";
      }
      taken.insert(size.name);
    }
  }

  Outline& outline_;
};

}  // namespace

void derive_sizes(Outline& outline) {
  Deriver(outline).run();
}

std::int64_t value_of(const Expr& integer, const std::vector<Scalar>& arguments, const Integers& integers) {
  const Expr value = rewritten(integer, [&](Expr node) {
    if (node.op != Op::argument) return evaluated_now(std::move(node));
    if (node.id < std::ssize(arguments)) return Expr{.type = node.type, .value = arguments[node.id]};
    return integers.values.at(node.id) == undefined_size ? node : number(node.type, integers.values[node.id]);
  });
  return value.op == Op::constant ? value.value.integer : undefined_size;
}

}  // namespace loopcast::frontend

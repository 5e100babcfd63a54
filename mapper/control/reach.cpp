#include "mapper/control/reach.hpp"

#include <algorithm>

#include "mapper/frontend/syntax.hpp"
#include "mapper/ir/fold.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Op = Expr::Op;

constexpr std::int64_t largest_seed = 99;

/// `subscripts` are those of a plane in this shape.
void note_element(Object& object, Type type, const Shape& shape, const Shape& subscripts) {
  std::int64_t position = 0;
  for (std::size_t d = 0; d < shape.size(); ++d) position = (position * shape[d]) + subscripts[d];
  const std::int64_t offset =
      position / object.record->numbers_before(type, object.record->bytes) * object.record->bytes;
  if (object.reach && position >= 0 && offset < object.bytes) object.note_reach(offset);
}

class Walker {
 public:
  Walker(const Residual& residual, const Binding& binding)
      : residual_(residual), binding_(binding), values_(binding.values) {}

  void walk(const Steps& steps, int depth) {
    constexpr int most_depth_with_neighbours = 5;
    for (const Step& step : steps) {
      if (step.kind != Step::Kind::loop) visit(step.value);
      for (const Expr& target : step.targets) visit(target);
      if (step.kind == Step::Kind::branch) {
        const std::optional<Scalar> holds = evaluate(step.value, values_);
        if (!holds || holds->integer != 0) walk(step.body, depth);
        if (!holds || holds->integer == 0) walk(step.otherwise, depth);
        const Steps& taken = holds && holds->integer != 0 ? step.body : step.otherwise;
        if (holds && depth > 0 && !taken.empty() && taken.back().kind == Step::Kind::jump && &step == steps.data())
          return;
      }
      if (step.kind != Step::Kind::loop) continue;
      const std::int64_t turns = turns_of(residual_, step, values_).value_or(1);
      const std::int64_t inset = depth < most_depth_with_neighbours ? 1 : 0;
      for (const std::int64_t turn : std::set{std::int64_t{0}, inset, turns - 1 - inset, turns - 1}) {
        if (turn < 0 || turn >= turns) continue;
        go_to_turn(step, turn, values_);
        visit(step.value);
        walk(step.body, depth + 1);
      }
    }
  }

 private:
  void visit(const Expr& expr) {
    const std::optional<Scalar> first = is_lazy(expr) ? evaluate(expr.operands[0], values_) : std::nullopt;
    for (std::size_t at = 0; at < expr.operands.size(); ++at) {
      if (!first || at == 0 || (first->integer != 0) == (at == 1 && expr.op != Op::logical_or))
        visit(expr.operands[at]);
    }
    if (expr.op != Op::load) return;
    const Element& element = residual_.elements[expr.id];
    const Array& array = residual_.arrays[element.array];
    Shape shape;
    Shape subscripts;
    for (std::size_t d = 0; d < element.subscripts.size(); ++d) {
      visit(element.subscripts[d]);
      const bool is_data = loopcast::contains(element.subscripts[d], Op::load);
      shape.push_back(evaluate(array.extents[d], values_).value_or(Scalar{}).integer);
      subscripts.push_back(evaluate(element.subscripts[d], values_)
                               .value_or(Scalar{is_data ? std::min(largest_seed, shape[d] - 1) : 0})
                               .integer);
    }
    if (array.object >= 0) note_element(*binding_.objects[array.object], array.type, shape, subscripts);
  }

  const Residual& residual_;
  const Binding& binding_;
  Valuation values_;
};

}  // namespace

void note_reach(const NestCall& call) {
  for (auto position = static_cast<int>(call.scalars.size()); const Operand& array : call.arrays) {
    Shape last(array.shape.size());
    try {
      last[0] = call.kernel->parsed->least_shape(position++, call.arguments())[0] - 1;
    } catch (const frontend::NotANest&) {
      return;
    }
    note_element(*array.object, array.type, array.shape, last);
  }
}

void note_reach(const Residual& residual, const Binding& binding) {
  const auto is_open = [](const Object* object) { return object->reach.has_value(); };
  if (std::ranges::any_of(binding.objects, is_open)) Walker(residual, binding).walk(residual.steps, 0);
}

}  // namespace loopcast::control

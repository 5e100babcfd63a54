#include "mapper/region/specialise.hpp"

#include <algorithm>

#include "mapper/region/specialiser.hpp"

namespace loopcast::control {

Specialisation specialise(const Routine& routine, const Facts& facts, Memory& memory, const Site& site,
                          bool fixes_offsets) {
  for (Hindsight known;;) {
    Hindsight learnt = known;
    Specialiser pass(routine, facts, memory, site, known, learnt, fixes_offsets);
    std::string cause;
    try {
      pass.run();
    } catch (const Obstacle& obstacle) {
      cause = obstacle.cause;
    } catch (const BadAccess& access) {
      cause = "it " + access.cause;  // whether it really does, only a run can tell
    }
    if (learnt == known) return {std::move(pass.residual), cause};
    // An offset that varied with an unrolled loop is now constant.
    if (learnt.unrolled != known.unrolled) learnt.indexed.clear();
    known = std::move(learnt);
  }
}

bool bind(const Residual& residual, Memory& memory, const Site& site, Binding& binding) {
  const Guards& guards = residual.guards;
  std::vector<Object*>& objects = binding.objects;
  objects.assign(guards.objects.size(), nullptr);
  for (const Guards::Link& link : guards.links) {
    Pointer pointer = 0;
    if (link.variable >= 0) {
      pointer = site.address_of(link.variable);
    } else if (link.step == 0) {
      pointer = memory.load(objects[link.from.object]->start + link.from.offset, Type::u64, true).integer;
    } else {
      const std::optional<RowTable> rows = memory.rows_in(*objects[link.from.object]);
      if (!rows || rows->step != link.step) return false;
      pointer = rows->first;
    }
    const auto [object, offset] = memory.locate(pointer);
    if ((object == nullptr) != (link.to.object < 0) || offset != link.to.offset) return false;
    if (object == nullptr || objects[link.to.object] == object) continue;
    const Guards::Likeness& wanted = guards.objects[link.to.object];
    if (objects[link.to.object] != nullptr || object->bytes != wanted.bytes || object->record != wanted.record ||
        (wanted.is_blank && object->state != Object::State::blank) || std::ranges::count(objects, object) > 0)
      return false;
    objects[link.to.object] = object;
  }
  binding.values.inputs.clear();
  for (const Input& input : residual.inputs) {
    binding.values.inputs.push_back(
        input.spot.object < 0 ? input.value
                              : memory.load(objects[input.spot.object]->start + input.spot.offset, input.type, false));
  }
  return std::ranges::all_of(guards.tests, [&](const Guards::Test& test) {
    const std::optional<Scalar> now = evaluate(test.expr, binding.values);
    return now && now->integer == test.value;
  });
}

}  // namespace loopcast::control

#include "mapper/control/rehearsal.hpp"

namespace loopcast::control {

std::vector<PortValue> port_values(const Routine& routine, const CallValues& values) {
  std::vector<PortValue> all(routine.ports.size());
  for (std::size_t at = 0; at < all.size(); ++at) {
    if (at < values.is_absent.size() && values.is_absent[at]) continue;
    all[at] = {values.shapes[at].empty() ? PortValue::Kind::number : PortValue::Kind::array, values.scalars[at],
               values.shapes[at]};
  }
  return all;
}

Rehearsed rehearse(Analysed& analysed, Ranks& ranks, std::vector<PortValue>& values, bool spreads,
                   Rehearsal rehearsal) {
  Interpreter interpreter(analysed, ranks, spreads, rehearsal);
  Rehearsed outcome;
  try {
    Entry entry(analysed.routine, interpreter, values);
    entry.bind();
    try {
      entry.run();
    } catch (const Refusal& refusal) {
      outcome.is_cut_short = true;
      if (!interpreter.has_guessed()) outcome.error = refusal.what();
    } catch (const TooLong&) {
      outcome.is_cut_short = true;
    }
    entry.unbind();
  } catch (...) {
    interpreter.forget();
    throw;
  }
  interpreter.forget();
  outcome.has_guessed = interpreter.has_guessed();
  return outcome;
}

void take_globals(const Routine& routine, Interpreter& interpreter, std::vector<PortValue>& values) {
  for (std::size_t at = 0; at < values.size(); ++at) {
    const Port& port = routine.ports[at];
    if (values[at].kind != PortValue::Kind::absent || port.argument >= 0 || port.kind != Port::Kind::number ||
        port.path.offsets.size() > 1)
      continue;
    const Pointer home = interpreter.address_of(port.path.variable) + port.path.offsets[0];
    if (interpreter.memory().locate(home).object->state == Object::State::distributed) continue;
    values[at] = {PortValue::Kind::number, interpreter.memory().load(home, routine.records[port.record].word(), false)};
  }
}

}  // namespace loopcast::control

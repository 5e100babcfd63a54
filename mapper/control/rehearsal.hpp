#pragma once

// Runs a routine without data.

#include "mapper/control/entry.hpp"
#include "mapper/control/signature.hpp"

namespace loopcast::control {

/// Ranks that do nothing. A rehearsal that looks at the regions overrides `run`.
class IdleRanks : public Ranks {
 public:
  void gather(Object& /*object*/) override {}
  void scatter(Object& /*object*/) override {}
  Scalar read(Object& /*object*/, Type /*type*/, std::int64_t /*index*/) override { return {}; }
  void write(Object& /*object*/, Type /*type*/, std::int64_t /*index*/, const Scalar& /*value*/) override {}
  void release(Object& /*object*/) override {}
  void run(const NestCall& /*call*/, std::span<Scalar> /*results*/) override {}
  void run(const OpaqueCall& /*call*/, std::span<Scalar> /*results*/) override {}
  void print(int /*stream*/, const std::string& /*text*/) override {}
  void note_serial(const Trail& /*trail*/, std::int64_t /*turns*/, const std::string& /*cause*/) override {}
};

std::vector<PortValue> port_values(const Routine& routine, const CallValues& values);

/// Gives the absent global numbers the values that they have now, so that a rehearsal starts from those.
void take_globals(const Routine& routine, Interpreter& interpreter, std::vector<PortValue>& values);

struct Rehearsed {
  bool has_guessed = false;  ///< data decides some of the control flow
  bool is_cut_short = false;
  std::string error{};  ///< that the call is sure to end in
};

/// It refuses only arguments that contradict the signature.
Rehearsed rehearse(Analysed& analysed, Ranks& ranks, std::vector<PortValue>& values, bool spreads, Rehearsal rehearsal);

}  // namespace loopcast::control

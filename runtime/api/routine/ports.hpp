#pragma once

// From the arguments of a call, and the globals that are bound, to the values of a routine's ports.

#include <optional>
#include <vector>

#include "mapper/control/entry.hpp"
#include "runtime/api/callable.hpp"
#include "runtime/api/routine/planes.hpp"

namespace loopcast::detail {

/// By port, what the caller has given for it.
using Given = std::vector<std::optional<Argument>>;

/// Enters a value, or each member of a struct, under the port's name.
void enter(const Callable& routine, const std::string& name, const Argument& value, bool is_global, Given& given);

struct Ports {
  /// Checks the arguments, and changes nothing.
  Ports(const Callable& routine, std::span<const Argument> arguments, Given globals);

  /// Of all that must be the same on all ranks. Without `floats`, of what shapes a plan.
  [[nodiscard]] std::uint64_t digest(bool floats) const;
  [[nodiscard]] std::string describe() const;
  [[nodiscard]] CallValues call_values() const;
  /// Collective. All ranks start from rank 0's values of the variables, since one for a result may hold anything.
  void read_variables();
  void write_variables() const;

  std::vector<control::PortValue> values;
  std::vector<std::shared_ptr<Planes>> arrays;  ///< each once

 private:
  void take(std::size_t port, const Argument& argument);
  void take_array(std::size_t port, ArrayState& array, bool is_const);

  const Callable& routine_;
  Given given_;
  std::vector<void*> variables_;  ///< by port
};

}  // namespace loopcast::detail

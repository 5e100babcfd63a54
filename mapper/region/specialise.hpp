#pragma once

// From a loop of a routine, and the memory as it is when the loop starts, to its residual.

#include <functional>
#include <string>

#include "mapper/region/facts.hpp"
#include "mapper/region/residual.hpp"

namespace loopcast::control {

/// A loop that is about to run.
struct Site {
  const Node& loop;
  int function;
  std::function<Pointer(int)> address_of;  ///< of a variable of that function, or of a global
  bool has_begun = false;                  ///< it is at its condition, and so its initialisation is left out
};

struct Specialisation {
  Residual residual;  ///< only its guards and inputs, if there is an obstacle
  /// Why the control level has to run the loop itself, as in "it calls printf". Empty if it need not.
  std::string obstacle{};
};

Specialisation specialise(const Routine& routine, const Facts& facts, Memory& memory, const Site& site,
                          bool fixes_offsets);

/// The objects and inputs of a run of the loop.
struct Binding {
  std::vector<Object*> objects{};
  Valuation values{};
};

/// Whether the guards hold now. If so, it has set the binding.
bool bind(const Residual& residual, Memory& memory, const Site& site, Binding& binding);

}  // namespace loopcast::control

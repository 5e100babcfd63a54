#pragma once

// How to call a routine that an ordinary C compiler has built: with structs, globals and tables of rows.

#include <string>
#include <vector>

#include "mapper/control/signature.hpp"

namespace loopcast {

/// Without `parameters`, it lists the addresses of the globals by variable. With the addresses of those, it calls.
using RoutineEntry = void (*)(void** globals, void* const* parameters, void* result);

/// C text of a `RoutineEntry` named `entry_name`, for the end of the routine's own file.
std::string routine_entry_text(const Signature& signature);

/// Gives the result. The lists go by position, and `numbers` gets those that the call leaves.
Scalar call_routine(RoutineEntry entry, const Signature& signature, const CallValues& values,
                    const std::vector<void*>& arrays, std::vector<Scalar>& numbers);

}  // namespace loopcast

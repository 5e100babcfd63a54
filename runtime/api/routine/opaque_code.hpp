#pragma once

#include "mapper/control/ranks.hpp"
#include "runtime/api/state.hpp"

namespace loopcast::detail {

/// Collective. The entry of a kernel, which it compiles or takes from the cache the first time. It adds the seconds.
void* entry_of(RuntimeState& runtime, control::OpaqueKernel& kernel, double& seconds);

inline control::OpaqueFunction function_of(RuntimeState& runtime, control::OpaqueKernel& kernel, double& seconds) {
  return reinterpret_cast<control::OpaqueFunction>(entry_of(runtime, kernel, seconds));
}

}  // namespace loopcast::detail

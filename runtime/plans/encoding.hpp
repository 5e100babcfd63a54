#pragma once

// Plans as CBOR, for the cache and for other ranks. Only the same build of loopcast ever reads them.

#include <string>

#include "runtime/plans/call_plan.hpp"

namespace loopcast {

/// For `Request`, `Variant`, `LoweredPlan`, `CallPlan` and `CodeByKind`.
template <class Value>
std::string encode(const Value& value);

/// For `Variant`, `CallPlan` and `CodeByKind`.
template <class Value>
Value decode(const std::string& bytes);

}  // namespace loopcast

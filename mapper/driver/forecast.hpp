#pragma once

// Plans a whole call without data or ranks, whether it is one nest or a routine.

#include <optional>

#include "mapper/control/signature.hpp"
#include "mapper/explain/routine_account.hpp"

namespace loopcast {

struct Settings;

/// A nest stays a nest if the settings choose among its affine plans, since a scan is none of those.
Signature signature_of(const Source& source, const Settings& settings);

/// A nest is one region.
Forecast forecast(const Signature& signature, const CallValues& values, int ranks, const Settings& settings);

double predicted_seconds(const Signature& signature, const CallValues& values, int ranks, const Settings& settings);

/// About how many statement instances the sequential C runs; for a routine, how many operations.
double instances_of(const Signature& signature, const CallValues& values);

/// Without values it can say little.
Explanation explain_routine(const Signature& signature, const std::optional<CallValues>& values, int ranks,
                            const Settings& settings);

/// Refuses a call whose critical path is more than half of all its work, however many ranks there are.
void require_parallel(const Signature& signature, const CallValues& values, int ranks, Settings settings);

}  // namespace loopcast

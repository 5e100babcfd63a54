#pragma once

#include "runtime/api/callable.hpp"

namespace loopcast::detail {

/// The state behind a `Nest` that has a control level.
std::shared_ptr<Callable> make_routine(std::shared_ptr<RuntimeState> runtime, Source source, Signature signature,
                                       Settings settings);

}  // namespace loopcast::detail

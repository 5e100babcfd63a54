#pragma once

#include <functional>
#include <memory>

#include "runtime/execute/workspace.hpp"
#include "runtime/plans/call_plan.hpp"
#include "runtime/transport/channel.hpp"

namespace loopcast {

/// `number` tells it from the other calls that use the workspace.
std::shared_ptr<PlannedCall> make_call(CallPlan plan, std::shared_ptr<const CompiledPlan> code,
                                       std::shared_ptr<Channel> channel, std::shared_ptr<Workspace> workspace,
                                       std::uint64_t number, std::function<Explanation()> explain);

}  // namespace loopcast

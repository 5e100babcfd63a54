#include "runtime/execute/workspace.hpp"

#include <algorithm>
#include <utility>

#include "runtime/execute/executor.hpp"

namespace loopcast {
namespace {

/// Enough for arrays that take turns as the time levels of a solver.
constexpr std::size_t most_recordings = 6;

}  // namespace

Patch Workspace::temporary(int variable, const Region& region, std::size_t element_size) {
  Patch patch{nullptr, region, Vector(region.size()), element_size};
  const auto line = static_cast<std::int64_t>(64 / element_size);
  std::int64_t elements = 1;
  for (std::size_t d = region.size(); d-- > 0;) {
    patch.strides[d] = elements;
    elements *= region[d].size();
    if (elements >= 16 * line) elements = (ceil_div(elements, line) | 1) * line;
  }
  if (variable >= std::ssize(temporaries_)) temporaries_.resize(variable + 1);
  Buffer& buffer = temporaries_[variable];
  const std::size_t bytes = elements * element_size;
  if (buffer.size() < bytes || buffer.size() > (2 * bytes) + 4096) {
    buffer = {};
    buffer = Buffer(bytes);
  }
  patch.data = buffer.data();
  return patch;
}

void Workspace::reserve_scratch(std::size_t bytes) {
  if (scratch_.size() < bytes) scratch_ = Buffer(bytes);
}

bool Workspace::has_trace_of(std::uint64_t call) const {
  return std::ranges::count(recordings_, call, &Recording::call) > 0;
}

void Workspace::run(std::uint64_t call, const Execution& execution) {
  const auto known = std::ranges::find_if(recordings_, [&](const Recording& each) {
    return each.call == call && each.team == execution.team && each.storage == execution.storage;
  });
  if (known != recordings_.end()) {
    recordings_.splice(recordings_.begin(), recordings_, known);
    return known->trace.replay();
  }
  // If the call fails, buffers that the traces use are lost.
  std::list<Recording> earlier = std::exchange(recordings_, {});
  const std::uint64_t freed = pool_.freed();
  Trace trace = execute(execution, pool_);
  if (pool_.freed() != freed) return;
  recordings_ = std::move(earlier);
  if (!trace.is_whole()) return;
  std::size_t actions = trace.size();
  for (const Recording& each : recordings_) actions += each.trace.size();
  for (; recordings_.size() == most_recordings || actions > Trace::most_actions; recordings_.pop_back())
    actions -= recordings_.back().trace.size();
  recordings_.push_front({call, execution.storage, execution.team, std::move(trace)});
}

}  // namespace loopcast

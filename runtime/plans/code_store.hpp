#pragma once

#include <list>
#include <memory>
#include <string>

#include "runtime/execute/execution.hpp"
#include "runtime/machine/context.hpp"
#include "runtime/plans/plan_queue.hpp"

namespace loopcast {

/// The machine code of a nest's latest plans. Code that drops out is freed once no known call uses it.
/// All ranks hold the code of the same plans.
class CodeStore {
 public:
  explicit CodeStore(MachineContext& context) : context_(context) {}

  /// Collective. From memory or from the cache; null if neither has it.
  std::shared_ptr<const CompiledPlan> find(const std::string& key);
  /// Collective. The ranks of each kind of processor share the work among them. A rank without an `outcome` takes no
  /// share.
  std::shared_ptr<const CompiledPlan> compile(const CallPlan& plan, const QueuedPlan::Outcome* outcome);

  /// In compiling and linking so far.
  [[nodiscard]] double seconds() const { return seconds_; }

 private:
  std::shared_ptr<const CompiledPlan> link_own(const std::string& key, const std::string& encoded);

  MachineContext& context_;
  std::list<std::pair<std::string, std::shared_ptr<const CompiledPlan>>> linked_;  ///< the latest first
  double seconds_ = 0;
};

}  // namespace loopcast

#pragma once

// Gives the calls of one nest their plans and code: from memory, from the cache, or new.
// No header of LLVM or isl is needed to use this one.

#include <memory>
#include <optional>
#include <string>

#include "runtime/machine/context.hpp"
#include "runtime/plans/planned_call.hpp"

namespace loopcast {

class Engine {
 public:
  /// The context's machine and threads replace those of the settings. The context and the journal must outlive the
  /// engine.
  Engine(MachineContext& context, Journal& journal, const Source& source, const ParsedNest& nest, Settings settings);
  ~Engine();
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;

  /// Collective. Plans and code are reused between sizes.
  std::shared_ptr<PlannedCall> plan(const Request& request);
  /// Collective. The variant that an earlier job found fastest for the integers and shapes of this request.
  std::optional<Variant> recall(const Request& request);

  /// On this rank so far.
  [[nodiscard]] double compile_seconds() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

/// Lets later jobs `recall` a variant.
void remember(MachineContext& context, const PlanSummary& summary, const Variant& variant);

/// Every setting that shapes a plan, in words.
std::string describe(const Settings& settings);

}  // namespace loopcast

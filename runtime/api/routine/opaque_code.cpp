#include "runtime/api/routine/opaque_code.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "jit/codegen/opaque.hpp"
#include "jit/orc/identity.hpp"
#include "support/float_guard.hpp"
#include "support/stopwatch.hpp"

namespace loopcast::detail {

void* entry_of(RuntimeState& runtime, control::OpaqueKernel& kernel, double& seconds) {
  if (!kernel.compiled) {
    const FloatGuard guard(FloatGuard::Rounding::standard);
    runtime.meter->turn_to(Phase::planning);
    MachineContext& context = context_of(runtime);
    const Stopwatch watch(seconds);
    const std::vector<std::int64_t>& kinds = context.topology.kinds;
    const bool is_kept = std::ranges::count(kinds, kinds[0]) == std::ssize(kinds);
    const std::string key = fingerprint(fmt::format("opaque {} {} {}", context.kinds, kernel.may_fuse, kernel.text));
    const std::optional<std::string> kept = is_kept ? context.cache.load(key) : std::nullopt;
    std::shared_ptr<Code> code;
    runtime.channel->together([&] {
      const ObjectCode object = kept ? ObjectCode{control::opaque_entry, *kept}
                                     : compile_c(kernel.text, control::opaque_entry, kernel.may_fuse);
      code = std::make_shared<Code>(link(object));
      if (is_kept && !kept) context.cache.store(key, "code of " + kernel.name, object.bytes);
    });
    kernel.compiled = code;
  }
  return static_cast<const Code*>(kernel.compiled.get())->entry;
}

}  // namespace loopcast::detail

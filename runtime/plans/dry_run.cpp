#include "runtime/plans/dry_run.hpp"

#include "runtime/execute/executor.hpp"
#include "support/stopwatch.hpp"

namespace loopcast {

DryRun::DryRun(const LoweredPlan& plan, const Placement& placement) : plan_(plan), placement_(placement) {
  const Kernel::Entry nothing = [](const std::int64_t*, const FootprintAddress*, const Scalar*, void*) {};
  code_ = {link(compile_schedule(plan)), std::vector<Kernel>(plan.stages.size(), {nothing, 0, nullptr})};
}

DryRun::Outcome DryRun::play(int rank) const {
  Outcome outcome;
  std::vector<std::optional<Region>> homes;
  std::vector<ArrayStorage> storage(plan_.variables.size());
  // No memory lies at these addresses. They only tell the arrays apart, from each other and from buffers.
  std::uintptr_t address = std::uintptr_t{1} << 60;
  for (int v = 0; v < std::ssize(storage); ++v) {
    const std::optional<Region>& home = homes.emplace_back(placement_.homes[v].home(rank));
    if (!home) continue;
    const Region region = stored_region(plan_, placement_, v, *home);
    const std::size_t size = size_of(plan_.variables[v].type);
    storage[v].patch = dense_patch(reinterpret_cast<std::byte*>(address), region, size);
    address += volume(region) * size;
    outcome.peak_bytes += volume(region) * static_cast<std::int64_t>(size);
  }

  const Geometry geometry(plan_, placement_, code_.schedule.formulas.data());
  NullTransport transport(rank, outcome.traffic);
  Meter meter;
  Ledger ledger;
  BufferPool pool;
  reset_peak_bytes();
  const std::size_t held_before = peak_bytes();
  std::optional<Trace> kept;  // as a call keeps its own
  {
    const Stopwatch watch(outcome.seconds);
    meter.begin(ledger, Phase::packing);
    kept = execute({plan_, placement_, geometry, code_, homes, storage, transport, {plan_.grid.threads}, meter}, pool);
  }
  outcome.peak_bytes += static_cast<std::int64_t>(peak_bytes() - held_before);
  return outcome;
}

}  // namespace loopcast

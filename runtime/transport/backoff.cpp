#include "runtime/transport/backoff.hpp"

#include <cmath>
#include <thread>

#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

using namespace std::chrono_literals;

/// A few microseconds: about what a message takes from a rank that is running.
constexpr long short_spin_polls = 64;
constexpr auto long_spin = 500us;
/// A yield that takes longer has let another thread run.
constexpr auto idle_yield = 100us;
/// For so many waits after that, the core counts as shared.
constexpr int memory_of_sharing = 200;
/// Each poll costs the simulator work, so its pauses grow. A long wait then ends up to a tenth late.
constexpr double first_simulated_pause = 2e-7;
constexpr double simulated_growth = 1.1;

thread_local int waits_while_shared = 0;

}  // namespace

void Backoff::idle() {
  if (is_simulated()) return simulation::sleep(first_simulated_pause * std::pow(simulated_growth, polls_++));
  if (++polls_ < short_spin_polls) return;
  const auto now = std::chrono::steady_clock::now();
  if (polls_ == short_spin_polls) {
    yields_from_ = waits_while_shared > 0 ? now : now + long_spin;
    if (waits_while_shared > 0) --waits_while_shared;
  }
  if (now < yields_from_) return;
  std::this_thread::yield();
  if (std::chrono::steady_clock::now() - now > idle_yield) waits_while_shared = memory_of_sharing;
}

}  // namespace loopcast

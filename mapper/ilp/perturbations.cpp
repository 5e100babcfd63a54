#include "mapper/ilp/perturbations.hpp"

#include <array>
#include <cstdlib>
#include <mutex>
#include <random>

#ifdef LOOPCAST_STATIC_LP_SOLVE

namespace loopcast {
namespace {

thread_local std::minstd_rand perturbations;

}  // namespace

OwnPerturbations::OwnPerturbations() {
  perturbations.seed(1);
}

OwnPerturbations::~OwnPerturbations() = default;

}  // namespace loopcast

/// The linker puts this in place of lp_solve's own function.
extern "C" double __wrap_rand_uniform(void* /*problem*/, double range) {
  return std::uniform_real_distribution<double>(0, 1)(loopcast::perturbations) * range;
}

#else

// A shared library may be bound to its own function for good. But glibc's rand() draws from the state of random(), and
// that can be exchanged. It is one for the whole process, so planners on several threads take turns.

extern "C" double rand_uniform(void* problem, double range);

namespace loopcast {
namespace {

std::mutex turn;
alignas(int) std::array<char, 128> state;

}  // namespace

OwnPerturbations::OwnPerturbations() {
  turn.lock();
  applications_state_ = initstate(1, state.data(), state.size());
  rand_uniform(nullptr, 1);  // its first call seeds from the clock
  srandom(1);
}

OwnPerturbations::~OwnPerturbations() {
  setstate(applications_state_);
  turn.unlock();
}

}  // namespace loopcast

#endif

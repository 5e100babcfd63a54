#pragma once

// lp_solve perturbs a programme that stalls, with numbers from the application's rand(), which it seeds from the clock.
// That would disturb the application, and lead ranks to different answers.

namespace loopcast {

/// While it lives, lp_solve's calls on this thread get one fixed sequence, and rand() keeps its place.
class OwnPerturbations {
 public:
  OwnPerturbations();
  ~OwnPerturbations();  // NOLINT(performance-trivially-destructible): only with a static lp_solve
  OwnPerturbations(const OwnPerturbations&) = delete;
  OwnPerturbations& operator=(const OwnPerturbations&) = delete;

 private:
  [[maybe_unused]] char* applications_state_ = nullptr;
};

}  // namespace loopcast

#pragma once

// Runs other programs, and ends them when the user ends this one.

#include <string>
#include <vector>

namespace loopcast::scale {

/// While it lives, SIGINT, SIGTERM and SIGHUP end only the program that `launch` runs. Then they end this process.
class DeferredInterrupts {
 public:
  DeferredInterrupts();
  ~DeferredInterrupts();
  DeferredInterrupts(const DeferredInterrupts&) = delete;
  DeferredInterrupts& operator=(const DeferredInterrupts&) = delete;
};

bool is_interrupted();

/// Runs a program without a shell or input, with all its output in the file `log`. Returns its exit status, or 128
/// plus the signal that ended it. A program that cannot be started is a Refusal.
int launch(const std::vector<std::string>& words, const std::string& log);

}  // namespace loopcast::scale

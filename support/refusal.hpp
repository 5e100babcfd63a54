#pragma once

#include <stdexcept>

namespace loopcast {

/// The user's input is at fault. The message gives the place, the cause and a remedy.
/// Any other exception is a failure of the environment or a bug.
class Refusal : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace loopcast

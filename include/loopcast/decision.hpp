#pragma once

#include <string>

namespace loopcast {

/// Something that all ranks have decided together. The wording is for people, and may change.
struct Decision {
  std::string subject;  ///< the name of a nest, or "runtime"
  std::string action;
  std::string reason;
};

}  // namespace loopcast

#pragma once

#include <stdexcept>
#include <string>

#include "loopcast/export.h"

namespace loopcast {

/// Any failure. A collective function throws it on every rank, with the same message.
class LOOPCAST_API Error : public std::runtime_error {
 public:
  enum class Kind {
    bad_input,  ///< the source, an argument, an option or a file is at fault, and no array has changed
    failure,    ///< of the environment, such as a lack of memory or a full disk, or of loopcast itself
  };

  Error(Kind kind, const std::string& message) : std::runtime_error(message), kind_(kind) {}

  [[nodiscard]] Kind kind() const noexcept { return kind_; }

 private:
  Kind kind_;
};

}  // namespace loopcast

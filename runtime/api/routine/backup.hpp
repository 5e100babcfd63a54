#pragma once

// Copies of a call's arrays, from which they come back if an index that the caller has given is out of range. The
// kernels find that only when they get there.

#include <vector>

#include "runtime/api/state.hpp"

namespace loopcast::detail {

/// It keeps its memory for the next call.
class Backup {
 public:
  /// At the start of a call.
  void begin(bool is_needed) {
    is_needed_ = is_needed;
    used_ = 0;
  }
  /// Collective, as the next is. The array is about to be written.
  void save(ArrayState& array);
  void restore();

 private:
  struct Copy {
    ArrayState* array = nullptr;
    bool was_blank = false;
    Store store{};
  };
  std::vector<Copy> copies_;
  std::size_t used_ = 0;
  bool is_needed_ = false;
};

}  // namespace loopcast::detail

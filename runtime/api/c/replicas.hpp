#pragma once

// Views of the arrays that all ranks hold alike, as Fortran and NumPy pass them.
//
// Making a view is collective, and only a rank itself knows whether its array has the address of an earlier one. So
// views are kept by what all ranks know alike: type, shape and order. Each call points them at its own memory.

#include <list>
#include <string>
#include <vector>

#include "loopcast/loopcast.h"
#include "loopcast/loopcast.hpp"
#include "runtime/array/buffer.hpp"

namespace loopcast::detail {

class Replicas {
 public:
  explicit Replicas(const Runtime& runtime) : runtime_(runtime) {}

  /// Starts the arguments of another call.
  void begin() { uses_.clear(); }
  /// Collective if the view is new. The same memory gets the same view throughout a call.
  AnyArray& view_of(loopcast_memory memory, const ElementFormat& format, const std::string& name, bool is_written);
  /// After the call, for memory that was not dense.
  void copy_back();

 private:
  struct Kept {
    std::uint64_t key;
    AnyArray view;
  };
  struct Use {
    loopcast_memory memory;
    std::int64_t element_bytes;
    std::string name;
    bool is_written;
    Buffer copy{};
    AnyArray* view = nullptr;
  };

  void require_apart(const Use& use) const;
  AnyArray& unused_view(const loopcast_memory& memory, const ElementFormat& format, Order order, void* data);

  Runtime runtime_;
  std::list<Kept> kept_;  ///< the oldest first
  std::vector<Use> uses_;
};

}  // namespace loopcast::detail

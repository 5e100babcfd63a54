#pragma once

// The oracle: a nest's function as an ordinary C compiler builds it. It shares nothing with the mapper.

#include <memory>
#include <vector>

#include "mapper/frontend/frontend.hpp"
#include "tools/reference/entry.hpp"

namespace loopcast {

/// The untransformed function, compiled in this process by Clang with -ffp-contract=off.
class Reference {
 public:
  /// Of `nest`, which was read from `source`, only the name and the parameters' types are used.
  Reference(const Source& source, const ParsedNest& nest);

  /// Calls the function, on a stack that has room for large local arrays. Both lists go by position in the
  /// signature, and entries of the other kind are ignored. Arrays are whole and row-major.
  void run(const std::vector<Scalar>& arguments, const std::vector<void*>& arrays) const;

 private:
  NestEntry entry_ = nullptr;
  std::shared_ptr<void> code_;  ///< keeps `entry_` alive
};

}  // namespace loopcast

#pragma once

// The kernels of one routine, by their text. So a helper that is called in many places is compiled once.

#include <map>
#include <string>

#include "mapper/control/ranks.hpp"

namespace loopcast::control {

class Kernels {
 public:
  /// It reads a new one. If that is wrong, the tests of an opaque region will say where.
  NestKernel& nest(NestText text, const std::string& file, int nests, int statements);
  OpaqueKernel& opaque(const std::string& name, const std::string& text, bool may_fuse);

 private:
  std::map<std::string, NestKernel> nests_;
  std::map<std::pair<std::string, bool>, OpaqueKernel> opaque_;
};

/// Whether the kernel is affine at the call's sizes. A call that is sure to leave its arrays is refused.
bool is_affine(const NestCall& call);

}  // namespace loopcast::control

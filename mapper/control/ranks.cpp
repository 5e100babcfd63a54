#include "mapper/control/ranks.hpp"

namespace loopcast::control {

std::vector<Shape> NestCall::shapes() const {
  std::vector<Shape> all(scalars.size());
  for (const Operand& array : arrays) all.push_back(array.shape);
  all.resize(kernel->text.names.size(), Shape{1});
  return all;
}

std::vector<Scalar> NestCall::arguments() const {
  std::vector<Scalar> all = scalars;
  all.resize(kernel->text.names.size());
  return all;
}

const char* describe(OpaqueCall::Mode mode) {
  constexpr const char* texts[] = {"deals its iterations out, each as one opaque statement", "runs on one rank",
                                   "runs whole on every rank", "runs as a blocked elimination on cyclic columns"};
  return texts[static_cast<int>(mode)];
}

}  // namespace loopcast::control

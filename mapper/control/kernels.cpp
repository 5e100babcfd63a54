#include "mapper/control/kernels.hpp"

#include "mapper/frontend/syntax.hpp"

namespace loopcast::control {
namespace {

/// The cause in the first line of a refusal.
std::string cause_of(const Refusal& refusal) {
  const std::string text = refusal.what();
  const std::string mark = "error: ";
  const std::size_t start = text.find(mark) + mark.size();
  return text.substr(start, text.find('\n', start) - start);
}

}  // namespace

NestKernel& Kernels::nest(NestText text, const std::string& file, int nests, int statements) {
  const std::string whole = text.whole();
  if (const auto known = nests_.find(whole); known != nests_.end()) return known->second;
  NestKernel kernel{.text = std::move(text), .nests = nests, .statements = statements};
  kernel.source = {.text = whole, .file = file, .function = kernel.text.name, .is_sealed = true};
  try {
    kernel.parsed.emplace(kernel.source);
  } catch (const Refusal& refusal) {
    kernel.objection = cause_of(refusal);
  }
  return nests_.emplace(whole, std::move(kernel)).first->second;
}

OpaqueKernel& Kernels::opaque(const std::string& name, const std::string& text, bool may_fuse) {
  return opaque_.try_emplace({text, may_fuse}, OpaqueKernel{name, text, may_fuse}).first->second;
}

bool is_affine(const NestCall& call) {
  constexpr std::size_t most_checked = 4096;
  NestKernel& kernel = *call.kernel;
  if (!kernel.parsed) return false;
  Integers integers;
  kernel.parsed->find_integers(call.arguments(), integers);
  std::vector<std::int64_t> key = integers.values;
  for (const Operand& array : call.arrays) key.insert(key.end(), array.shape.begin(), array.shape.end());
  if (kernel.checked.contains(key)) return true;
  try {
    static_cast<void>(kernel.parsed->bind(integers, call.shapes()));
  } catch (const frontend::NotANest& refusal) {
    kernel.objection = cause_of(refusal);
    return false;
  }
  if (kernel.checked.size() == most_checked) kernel.checked.clear();
  kernel.checked.insert(std::move(key));
  return true;
}

}  // namespace loopcast::control

#include "support/single_isl.hpp"

#include <dlfcn.h>

#include <stdexcept>
#include <string>

#include "support/lasting.hpp"

namespace loopcast {
namespace {

/// The file that calls to isl reach, if that is a copy of LLVM; otherwise nothing.
std::string llvm_in_place_of_isl() {
#ifdef LOOPCAST_HAS_OWN_ISL
  return {};
#else
  Dl_info provider{};
  if (dladdr(dlsym(RTLD_DEFAULT, "isl_ctx_alloc"), &provider) == 0) return {};
  void* library = dlopen(provider.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  if (library == nullptr) return {};
  const bool is_llvm = dlsym(library, "LLVMContextCreate") != nullptr;
  dlclose(library);
  return is_llvm ? provider.dli_fname : "";
#endif
}

}  // namespace

void require_single_isl() {
  static const std::string& llvm = lasting(llvm_in_place_of_isl());
  if (llvm.empty()) return;
  throw std::runtime_error("this program loads " + llvm +
                           " before libisl, so LLVM's own copy of isl hides the one that loopcast needs\n"
                           "  link with -Wl,--no-as-needed -lisl ahead of LLVM, or name libisl in LD_PRELOAD");
}

}  // namespace loopcast

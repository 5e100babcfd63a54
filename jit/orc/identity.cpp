#include "jit/orc/identity.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gnu/libc-version.h>
#include <isl/version.h>
#include <link.h>
#include <llvm-c/Core.h>
#include <llvm/ADT/StringExtras.h>
#include <llvm/ADT/StringMap.h>
#include <llvm/Support/BLAKE3.h>
#include <llvm/TargetParser/Host.h>

#include <algorithm>
#include <set>
#include <span>

#include "jit/orc/bounds.hpp"
#include "jit/orc/host.hpp"
#include "support/lasting.hpp"

namespace loopcast {
namespace {

/// The notes of the file that holds this code. They include the linker's hash of its contents.
std::string build_notes() {
  std::string notes;
  const auto visit = [](dl_phdr_info* file, std::size_t, void* found) {
    const std::span headers(file->dlpi_phdr, file->dlpi_phnum);
    const std::uintptr_t here = reinterpret_cast<std::uintptr_t>(&build_notes) - file->dlpi_addr;
    if (std::ranges::none_of(headers, [&](const auto& part) { return here - part.p_vaddr < part.p_memsz; })) return 0;
    for (const auto& part : headers) {
      const auto* start = reinterpret_cast<const char*>(file->dlpi_addr + part.p_vaddr);
      if (part.p_type == PT_NOTE) static_cast<std::string*>(found)->append(start, part.p_memsz);
    }
    return 1;
  };
  dl_iterate_phdr(visit, &notes);
  return notes;
}

}  // namespace

std::string fingerprint(std::string_view bytes) {
  return llvm::toHex(llvm::BLAKE3::hash<16>(llvm::arrayRefFromStringRef(bytes)), true);
}

const std::string& code_kind() {
  static const std::string& kind = lasting([] {
    std::set<std::string> features;
    for (const auto& feature : llvm::sys::getHostCPUFeatures()) {
      if (feature.second) features.insert(feature.first().str());
    }
    unsigned major = 0;
    unsigned minor = 0;
    unsigned patch = 0;
    LLVMGetVersion(&major, &minor, &patch);
    const Processor processor = host_processor();
    return fingerprint(fmt::format("{} {} {} {} {} {} {}.{}.{} {} {} {}", llvm::sys::getHostCPUName().str(),
                                   fmt::join(features, ","), processor.level1_bytes, processor.level2_bytes,
                                   processor.level3_bytes, gnu_get_libc_version(), major, minor, patch, isl_version(),
                                   checks_bounds(), build_notes()));
  }());
  return kind;
}

}  // namespace loopcast

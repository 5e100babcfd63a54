#include "jit/orc/host.hpp"

#include <dlfcn.h>
#include <unistd.h>

#include <algorithm>

namespace loopcast {
namespace {

/// The letter by which the vector function ABI names the instruction set of this width, or 0.
char instruction_set_letter([[maybe_unused]] int vector_bytes) {
#if defined(__x86_64__)
  if (vector_bytes == 64) return __builtin_cpu_supports("avx512f") ? 'e' : 0;
  if (vector_bytes == 32) return __builtin_cpu_supports("avx2") ? 'd' : 0;
  return vector_bytes == 16 ? 'b' : 0;
#elif defined(__aarch64__)
  return vector_bytes == 16 ? 'n' : 0;
#else
  return 0;
#endif
}

/// Virtual machines report no size or absurd ones.
std::int64_t plausible(long reported, std::int64_t least, std::int64_t most, std::int64_t otherwise) {
  return reported > 0 ? std::clamp<std::int64_t>(reported, least, most) : otherwise;
}

}  // namespace

Processor host_processor() {
  Processor processor;
#if defined(__x86_64__)
  processor.vector_bytes = __builtin_cpu_supports("avx512f") ? 64 : __builtin_cpu_supports("avx") ? 32 : 16;
  processor.vector_registers = processor.vector_bytes == 64 ? 32 : 16;
  processor.has_fast_masked_stores = processor.vector_bytes == 64 || __builtin_cpu_is("intel");
#else
  processor.vector_registers = 32;
#endif
#ifdef _SC_LEVEL1_DCACHE_SIZE
  processor.level1_bytes = plausible(sysconf(_SC_LEVEL1_DCACHE_SIZE), 16 << 10, 128 << 10, processor.level1_bytes);
  processor.level2_bytes = plausible(sysconf(_SC_LEVEL2_CACHE_SIZE), 256 << 10, 2 << 20, processor.level2_bytes);
  constexpr long cores_on_a_cache = 16;
  if (processor.level2_bytes < 1 << 20)
    processor.level3_bytes = plausible(sysconf(_SC_LEVEL3_CACHE_SIZE) / cores_on_a_cache, 0, 2 << 20, 0);
#endif
  return processor;
}

std::optional<std::string> find_vector_function(const std::string& name, int operands, int lanes, int vector_bytes) {
  static void* const library = dlopen("libmvec.so.1", RTLD_NOW | RTLD_LOCAL);
  const char letter = instruction_set_letter(vector_bytes);
  if (!library || !letter) return std::nullopt;
  const std::string symbol =
      std::string("_ZGV") + letter + "N" + std::to_string(lanes) + std::string(operands, 'v') + "_" + name;
  return dlsym(library, symbol.c_str()) ? std::optional(symbol) : std::nullopt;
}

std::optional<std::string> find_root_estimate(int lanes, int element_bytes) {
  if (instruction_set_letter(lanes * element_bytes) != 'e') return std::nullopt;
  return element_bytes == 8 ? "llvm.x86.avx512.rsqrt14.pd.512" : "llvm.x86.avx512.rsqrt14.ps.512";
}

}  // namespace loopcast

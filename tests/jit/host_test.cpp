// The host's figures, against what Linux reports.

#include "jit/orc/host.hpp"

#include <gmock/gmock.h>
#include <unistd.h>

#include <fstream>
#include <set>
#include <string>

namespace loopcast {
namespace {

#ifdef __aarch64__
TEST(Host, HasTheRegistersOfNeon) {
  EXPECT_EQ(host_processor().vector_bytes, 16);
  EXPECT_EQ(host_processor().vector_registers, 32);
}
#else
TEST(Host, HasTheWidestVectorsThatLinuxLists) {
  std::ifstream file("/proc/cpuinfo");
  std::string flags;
  while (std::getline(file, flags) && !flags.starts_with("flags")) continue;
  if (!file) GTEST_SKIP() << "this is no x86 processor";
  const auto has = [&](const std::string& flag) { return (flags + " ").find(" " + flag + " ") != std::string::npos; };
  EXPECT_EQ(host_processor().vector_bytes, has("avx512f") ? 64 : has("avx") ? 32 : 16);
  EXPECT_EQ(host_processor().vector_registers, has("avx512f") ? 32 : 16);
}
#endif

/// The cores of one processor may differ.
TEST(Host, HasAFirstCacheThatLinuxLists) {
  std::set<std::int64_t> listed;
  for (long core = 0; core < sysconf(_SC_NPROCESSORS_CONF); ++core) {
    std::int64_t kibibytes = 0;
    std::ifstream("/sys/devices/system/cpu/cpu" + std::to_string(core) + "/cache/index0/size") >> kibibytes;
    if (kibibytes > 0) listed.insert(kibibytes << 10);
  }
  if (listed.empty() || sysconf(_SC_LEVEL1_DCACHE_SIZE) <= 0) GTEST_SKIP() << "this system tells no sizes of caches";
  EXPECT_THAT(listed, ::testing::Contains(host_processor().level1_bytes));
}

}  // namespace
}  // namespace loopcast

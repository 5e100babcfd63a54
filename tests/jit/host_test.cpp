// The host's figures, against what Linux reports.

#include "jit/host.hpp"

#include <gtest/gtest.h>

#include <fstream>
#include <string>

namespace loopcast {
namespace {

TEST(Host, HasTheWidestVectorsThatLinuxLists) {
  std::ifstream file("/proc/cpuinfo");
  std::string flags;
  while (std::getline(file, flags) && !flags.starts_with("flags")) continue;
  if (!file) GTEST_SKIP() << "this is no x86 processor";
  const auto has = [&](const std::string& flag) { return (flags + " ").find(" " + flag + " ") != std::string::npos; };
  EXPECT_EQ(host_processor().vector_bytes, has("avx512f") ? 64 : has("avx") ? 32 : 16);
  EXPECT_EQ(host_processor().vector_registers, has("avx512f") ? 32 : 16);
}

TEST(Host, HasTheFirstCacheThatLinuxLists) {
  std::int64_t kibibytes = 0;
  std::ifstream("/sys/devices/system/cpu/cpu0/cache/index0/size") >> kibibytes;
  if (kibibytes == 0) GTEST_SKIP() << "Linux lists no caches";
  EXPECT_EQ(host_processor().level1_bytes, kibibytes << 10);
}

}  // namespace
}  // namespace loopcast

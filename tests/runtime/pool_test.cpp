#include "runtime/storage/pool.hpp"

#include <gtest/gtest.h>

namespace loopcast {
namespace {

TEST(Pool, HoldsNoBuffersThatGrowingWindowsHaveLeftBehind) {
  constexpr std::size_t mebibyte = 1 << 20;
  reset_peak_bytes();
  const std::size_t before = peak_bytes();
  BufferPool pool;
  for (std::size_t size = 8; size <= 15; ++size) pool.give(pool.take(size * mebibyte));
  EXPECT_EQ(peak_bytes() - before, 15 * mebibyte);
}

}  // namespace
}  // namespace loopcast

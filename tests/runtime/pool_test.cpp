#include "runtime/array/pool.hpp"

#include <gtest/gtest.h>

#include <vector>

namespace loopcast {
namespace {

constexpr std::size_t mebibyte = 1 << 20;

TEST(Pool, KeepsWhatWasInUseAtOnceButLittleMore) {
  reset_peak_bytes();
  const std::size_t before = peak_bytes();
  BufferPool pool;
  const auto use = [&](std::size_t count, std::size_t size) {
    std::vector<Buffer> buffers(count);
    for (Buffer& buffer : buffers) buffer = pool.take(size * mebibyte);
    for (Buffer& buffer : buffers) pool.give(std::move(buffer));
  };
  use(30, 3);
  use(30, 3);
  EXPECT_EQ(pool.freed(), 0U);
  use(9, 10);
  EXPECT_LE(peak_bytes() - before, (90 + 8) * mebibyte);
}

TEST(Pool, HoldsNoBuffersThatGrowingFootprintsHaveLeftBehind) {
  reset_peak_bytes();
  const std::size_t before = peak_bytes();
  BufferPool pool;
  for (std::size_t size = 8; size <= 15; ++size) pool.give(pool.take(size * mebibyte));
  EXPECT_EQ(peak_bytes() - before, 15 * mebibyte);
}

}  // namespace
}  // namespace loopcast

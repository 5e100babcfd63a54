// A long contraction calls back, so that messages move on while it runs.

#include "jit/orc/heartbeat.hpp"

#include <gtest/gtest.h>

#include "tests/jit/whole_nest.hpp"

namespace loopcast::testing {
namespace {

TEST(Heartbeat, SoundsWithinAProductAndPutsAFailureOff) {
  const TestNest nest = TestNest::sample("algorithms/matmul");
  const char* const line = "m=240 n=240 p=240 alpha=1";
  const WholeNest whole(nest, line, FloatMode::relaxed);
  const Kernel kernel = link(compile_kernel(whole.program, whole.tile, host_processor()));
  Arrays arrays = seeded_arrays(nest, line);
  std::vector<void*> addresses;
  for (auto& array : arrays) addresses.push_back(array.data());
  KernelCall call(whole, line, addresses);

  static int beats = 0;
  {
    const Heartbeat heartbeat([](const void*) { ++beats; }, nullptr);
    call.run(kernel);
  }
  const int heard = beats;
  EXPECT_GE(heard, 240 / 12);
  call.run(kernel);
  EXPECT_EQ(beats, heard) << "no one listens";

  Heartbeat failing([](const void*) { throw std::runtime_error("a message is lost"); }, nullptr);
  EXPECT_NO_THROW(call.run(kernel));
  EXPECT_THROW(failing.between_kernels(), std::runtime_error);
}

}  // namespace
}  // namespace loopcast::testing

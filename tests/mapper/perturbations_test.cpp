#include "mapper/ilp/perturbations.hpp"

#include <gtest/gtest.h>

#include <array>
#include <cstdlib>

/// What lp_solve calls when it perturbs a programme.
extern "C" double rand_uniform(void* problem, double range);

namespace loopcast {
namespace {

std::array<double, 3> draws() {
  const OwnPerturbations own;
  return {rand_uniform(nullptr, 1), rand_uniform(nullptr, 1), rand_uniform(nullptr, 1)};
}

TEST(Perturbations, AreTheSameEachTimeAndLeaveRandAlone) {
  std::srand(7);
  const std::array<int, 2> expected{std::rand(), std::rand()};
  std::srand(7);
  const std::array<double, 3> first = draws();
  EXPECT_EQ(std::rand(), expected[0]);
  EXPECT_EQ(draws(), first);
  EXPECT_EQ(std::rand(), expected[1]);
  EXPECT_NE(first[0], first[1]);
}

}  // namespace
}  // namespace loopcast

// A program, as read and as prepared, computes the bits that the C does.

#include <gtest/gtest.h>

#include "tests/frontend/interpreter.hpp"
#include "tests/support/random_nest.hpp"
#include "tests/support/reduction.hpp"

namespace loopcast::testing {
namespace {

class Sample : public ::testing::TestWithParam<std::string> {};

/// The interpreter is slow, so larger integers become 3 to 6.
std::string shrunk(const std::string& call) {
  std::string line;
  for (const auto& [name, value] : settings_of(call)) {
    const bool is_large = value.find_first_not_of("0123456789") == std::string::npos && std::stoi(value) > 6;
    line += name + "=" + (is_large ? std::to_string(3 + (std::stoi(value) % 4)) : value) + " ";
  }
  return line;
}

TEST_P(Sample, MeansWhatItsCMeans) {
  const TestNest nest = TestNest::sample(GetParam());
  std::vector<std::string> calls = nest.lines("check");
  if (GetParam().starts_with("algorithms/")) std::ranges::transform(calls, calls.begin(), shrunk);
  if (GetParam().ends_with("already_blocked")) calls = {"n=11"};
  if (GetParam().ends_with("block_match")) calls = {"wide=32 high=16 reach=1"};
  if (GetParam().ends_with("coarsen")) calls = {"fx=8 fy=6 fz=6 cx=5 cy=4 cz=4"};
  if (GetParam().ends_with("periodic_lattice")) calls = {"steps=1 n=6"};
  if (GetParam().ends_with("long_chain")) calls = {"n=3"};
  EXPECT_EQ(disagreement(nest, calls), "");
}

std::string name_of_sample(const ::testing::TestParamInfo<std::string>& sample) {
  return sample.param.substr(sample.param.find('/') + 1);
}

INSTANTIATE_TEST_SUITE_P(Algorithms, Sample, ::testing::ValuesIn(sample_names("algorithms")), name_of_sample);
INSTANTIATE_TEST_SUITE_P(Language, Sample, ::testing::ValuesIn(sample_names("language")), name_of_sample);
INSTANTIATE_TEST_SUITE_P(Everyday, Sample, ::testing::ValuesIn(sample_names("everyday")), name_of_sample);
INSTANTIATE_TEST_SUITE_P(Idioms, Sample, ::testing::ValuesIn(sample_names("idioms")), name_of_sample);

TEST(RandomNests, MeanWhatTheirCMeans) {
  const auto [first, end] = seeds_to_run(0, 60);
  for (std::uint64_t seed = first; seed < end; ++seed) {
    const RandomNest nest(seed);
    const std::string failure =
        reduced_failure(nest.text, [&](const std::string& text) { return disagreement(TestNest(text), nest.calls); });
    EXPECT_TRUE(failure.empty()) << "seed " << seed << ": " << failure;
  }
}

}  // namespace
}  // namespace loopcast::testing

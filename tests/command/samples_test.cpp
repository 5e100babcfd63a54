// The sample nests through `loopcast run --check`, with the arguments of their `// check:` lines.

#include <iterator>

#include "tests/command/command_fixture.hpp"
#include "tests/support/nests.hpp"

namespace loopcast {
namespace {

/// The parameter is a name such as "algorithms/lu".
class Sample : public Command, public ::testing::WithParamInterface<std::string> {
 protected:
  /// The file with the arguments of each `// check:` line.
  [[nodiscard]] std::vector<std::string> calls() const {
    std::vector<std::string> lines = testing::comment_lines(source, "check");
    for (std::string& line : lines) line.insert(0, source.file + " ");
    return lines;
  }

  const Source source = testing::sample_source(GetParam());
};

using Algorithm = Sample;
using Language = Sample;
using Paper = Sample;
using Refused = Sample;

TEST_P(Algorithm, EqualsTheSequentialC) {
  for (const std::string& call : calls()) passes(2, call);
}

TEST_P(Language, EqualsTheSequentialC) {
  for (const std::string& call : calls()) passes(3, call + " --fp strict");
}

TEST_P(Paper, RunsOnOneToFourRanks) {
  for (int ranks = 1; ranks <= 4; ++ranks) passes(ranks, calls().at(0) + " --method paper");
}

TEST_P(Refused, NamesThePlaceAndTheCause) {
  std::istringstream expected(testing::comment_lines(source, "expect").at(0));
  const std::vector<std::string> words(std::istream_iterator<std::string>(expected), {});
  for (const int ranks : {0, 3}) refuses(ranks, "run " + calls().at(0), words);
}

std::string stem_of(const ::testing::TestParamInfo<std::string>& info) {
  return std::filesystem::path(info.param).filename();
}

INSTANTIATE_TEST_SUITE_P(, Algorithm, ::testing::ValuesIn(testing::sample_names("algorithms")), stem_of);
INSTANTIATE_TEST_SUITE_P(, Language, ::testing::ValuesIn(testing::sample_names("language")), stem_of);
INSTANTIATE_TEST_SUITE_P(, Refused, ::testing::ValuesIn(testing::sample_names("refused")), stem_of);
INSTANTIATE_TEST_SUITE_P(, Paper, ::testing::Values("algorithms/matmul", "algorithms/lu", "algorithms/gauss_seidel"),
                         stem_of);

}  // namespace
}  // namespace loopcast

// The sample nests through `loopcast run --check`, with the arguments of their `// check:` lines.

#include <iterator>
#include <regex>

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

  enum class Pick : std::uint8_t { cheapest, last };

  /// At these sizes the cheapest plan keeps to one rank. This forces one of the others, if there is any, checks its
  /// result, and returns the bytes that it sent.
  [[nodiscard]] std::int64_t bytes_when_spread(int ranks, const std::string& call, Pick pick) const {
    const Outcome explained = loopcast(0, fmt::format("explain {} --ranks {} --json", call, ranks));
    EXPECT_EQ(explained.status, 0) << explained.errors;
    const nlohmann::json candidates = nlohmann::json::parse(explained.out).at("candidates");
    std::size_t picked = candidates.size() - 1;
    for (std::size_t k = 1; pick == Pick::cheapest && k < candidates.size(); ++k) {
      if (candidates[k].at("seconds") < candidates[picked].at("seconds")) picked = k;
    }
    const nlohmann::json report = passes(ranks, fmt::format("{} --candidate {}", call, picked));
    double most_received = 0;
    EXPECT_EQ(report.at("candidates").at(picked).at("chosen"), true);
    // From four ranks on there are collectives, whose payload is sent once and received many times, or the reverse.
    if (ranks < 4) {
      EXPECT_EQ(total(report, "bytes_sent"), total(report, "bytes_received"));
    }
    for (const nlohmann::json& rank : report.at("ranks"))
      most_received = std::max<double>(most_received, rank.at("bytes_received"));
    EXPECT_NEAR(report.at("predicted").at("max_bytes_received"), most_received, 0.05 * most_received);
    return total(report, "bytes_sent");
  }

  const Source source = testing::sample_source(GetParam());
};

using Algorithm = Sample;
using Language = Sample;
using Everyday = Sample;
using Idiom = Sample;
using Paper = Sample;
using Refused = Sample;

TEST_P(Algorithm, EqualsTheSequentialC) {
  for (const std::string& call : calls()) passes(2, call);
  const std::string call = calls().at(0) + " --spread --block 3";
  const std::int64_t strict = bytes_when_spread(3, call + " --fp strict", Pick::cheapest);
  const std::int64_t relaxed = bytes_when_spread(4, call, Pick::last);
  EXPECT_GT(strict + relaxed, 0);
}

TEST_P(Language, EqualsTheSequentialC) {
  for (const std::string& call : calls()) {
    passes(0, call + " --fp strict");
    static_cast<void>(bytes_when_spread(3, call + " --spread", Pick::last));
  }
}

TEST_P(Everyday, EqualsTheSequentialCAndHasNoLongChain) {
  for (const std::string& call : calls()) passes(0, call + " --fp strict");
  passes(3, calls().at(0) + " --spread --fp strict");
  passes(4, calls().at(0) + " --spread");
  const std::string call = source.file + " " + testing::comment_lines(source, "bench").at(0);
  const nlohmann::json account = nlohmann::json::parse(loopcast(0, "explain " + call + " --ranks 4 --json").out);
  EXPECT_LT(account.at("predicted").at("critical_path"), 1.6);
}

TEST_F(Command, RunsTheFamiliesAsTheSequentialC) {
  for (const std::string& name : testing::sample_names("families")) {
    const Source source = testing::sample_source(name);
    const std::string call = source.file + " " + testing::comment_lines(source, "check").at(0) + " --spread";
    EXPECT_GT(total(passes(3, call + " --fp strict"), "bytes_sent") + total(passes(4, call), "bytes_sent"), 0) << name;
  }
}

TEST_F(Command, TheFacesOfAPeriodicStencilRunAtHomeAndShareTheMarginsOfItsInterior) {
  const std::string call = LOOPCAST_NESTS "/everyday/periodic_lattice.c steps=2 n=";
  passes(2, call + "7 --spread");
  const nlohmann::json account = nlohmann::json::parse(loopcast(0, "explain " + call + "96 --ranks 2 --json").out);
  constexpr int plane_bytes = 19 * 96 * 96 * 8;
  EXPECT_LT(account.at("predicted").at("max_bytes_received"), 2 * 3 * plane_bytes);
}

// With both faces of a ring, a value that one face wrongly changes can be changed back by the other.
TEST_F(Command, APeriodicStencilThatLooksOneWayEqualsTheSequentialC) {
  for (const char* behind :
       {"a[(z + n - 1) % n][y][x] + a[z][(y + n - 1) % n][x] + a[z][y][(x + n - 1) % n]",
        "a[(z + 1) % n][(y + 1) % n][x] + a[z][(y + 1) % n][(x + 1) % n] + a[(z + 2) % n][y][x]"}) {
    write("drift.c",
          fmt::format(R"(#define ALL for (int z = 0; z < n; z++) for (int y = 0; y < n; y++) for (int x = 0; x < n; x++)
    void drift(int steps, int n, double a[n][n][n], double b[n][n][n]) {{
      for (int t = 0; t < steps; t++) {{
        ALL b[z][y][x] = a[z][y][x] + {};
        ALL a[z][y][x] = b[z][y][x] / 4 + t;
      }}
    }})",
                      behind));
    for (const int ranks : {2, 4})
      EXPECT_GT(total(passes(ranks, "@/drift.c steps=3 n=13 --spread --fp strict"), "bytes_sent"), 0);
  }
}

TEST_F(Command, AnUnsignedCountdownHasOnePlanForAllLengthsFromZeroOn) {
  for (const char* head :
       {"size_t i = n; i-- > 0;", "unsigned i = n; i--;", "size_t i = n - 1; i != (size_t)-1; i--"}) {
    write("down.c",
          fmt::format("#include <stddef.h>\nvoid down(size_t n, long x[50]) {{ for ({}) x[i] += i; }}", head));
    for (const int n : {0, 37}) passes(2, fmt::format("@/down.c n={} --spread", n));
    EXPECT_THAT(output_of("explain @/down.c n=37 --emit ir"), ::testing::HasSubstr("[n] -> { S0[i] : 0 <= i < n }"));
  }
}

TEST_F(Command, SaysFirstThatAPlanIsInEffectSerial) {
  const std::string call = "explain " LOOPCAST_NESTS "/language/compensated_sum.c n=1000000 --ranks 4 --candidate 1";
  const std::string text = loopcast(0, call).out;
  EXPECT_THAT(text.substr(0, text.find('\n')), ::testing::HasSubstr("in effect serial"));
}

TEST_P(Idiom, EqualsTheSequentialCWithDeepGhostsOrInRounds) {
  const std::string call = calls().at(0) + " --spread --block 3";
  const nlohmann::json candidates =
      nlohmann::json::parse(loopcast(0, "explain " + call + " --json").out).at("candidates");
  int tried = 0;
  for (std::size_t k = 0; k < candidates.size() && tried < 3; ++k) {
    if (!std::regex_search(candidates[k].at("form").get<std::string>(), std::regex("deep ghosts|cyclic.*pipelined")))
      continue;
    passes(4, fmt::format("{} --candidate {} --repeat 2", call, k));
    ++tried;
  }
  EXPECT_EQ(tried, 3);
}

TEST_F(Command, RunsChainsOfSweepsAsTheSequentialC) {
  for (const std::string nest : {"algorithms/alternating_directions.c steps=2 n=23 r=0.4",
                                 "idioms/down_and_up.c steps=2 m=23 n=19", "idioms/down_and_up.c steps=1 m=3 n=11"}) {
    // Spreading makes chains at small sizes too.
    const std::string call = LOOPCAST_NESTS "/" + nest + " --spread --fp strict --machine default --grid-dims 1";
    const std::string explain = "explain " + call + " --ranks 3";
    const nlohmann::json candidates = nlohmann::json::parse(loopcast(0, explain + " --json").out).at("candidates");
    int chains = 0;
    for (std::size_t k = 0; k < candidates.size(); ++k) {
      if (!candidates[k].at("form").get<std::string>().ends_with("in blocks, pipelined")) continue;
      const std::string listing = loopcast(0, fmt::format("{} --candidate {} --emit c", explain, k)).out;
      if (listing.find("this rank lags") == listing.rfind("this rank lags")) continue;
      EXPECT_GT(total(passes(3, fmt::format("{} --candidate {} --repeat 2", call, k)), "bytes_sent"), 0);
      ++chains;
    }
    EXPECT_GT(chains, 0) << nest;
  }
}

TEST_F(Command, HoldsNoLocalArrayThatIsComputedWhereItIsRead) {
  const std::string call = LOOPCAST_NESTS "/idioms/local_fields.c steps=9 h=60 w=131 --machine default --candidate 1";
  const nlohmann::json report = passes(3, call + " --fp strict");
  std::vector<std::string> names;
  for (const nlohmann::json& array : report.at("arrays")) names.push_back(array.at("name"));
  EXPECT_THAT(names, ::testing::ElementsAre("u", "next", "change", "before"));
  EXPECT_GT(total(report, "bytes_sent"), 0);
}

TEST_P(Paper, RunsOnOneToFourRanks) {
  for (int ranks = 1; ranks <= 4; ++ranks) {
    const nlohmann::json report = passes(ranks, calls().at(0) + " --method paper");
    EXPECT_EQ(total(report, "bytes_sent") > 0, ranks > 1);
  }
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
INSTANTIATE_TEST_SUITE_P(, Everyday, ::testing::ValuesIn(testing::sample_names("everyday")), stem_of);
INSTANTIATE_TEST_SUITE_P(, Idiom, ::testing::Values("idioms/probed_stencil", "idioms/folded_chain"), stem_of);
INSTANTIATE_TEST_SUITE_P(, Refused, ::testing::ValuesIn(testing::sample_names("refused")), stem_of);
INSTANTIATE_TEST_SUITE_P(, Paper, ::testing::Values("algorithms/matmul", "algorithms/lu", "algorithms/gauss_seidel"),
                         stem_of);

}  // namespace
}  // namespace loopcast

// Subscripts and bounds that depend on data, through the command.

#include "tests/command/command_fixture.hpp"
#include "tests/support/nests.hpp"

namespace loopcast {
namespace {

using nlohmann::json;
using ::testing::HasSubstr;
using ::testing::Not;

class Irregular : public Command {
 protected:
  /// A call of a sample with these arguments, on the arrays that its `setup` function leaves.
  [[nodiscard]] std::string call_of(const std::string& name, const std::string& arguments) const {
    const Source source = testing::sample_source(name);
    std::string call =
        fmt::format("{} --function {} {}", source.file, std::filesystem::path(name).filename().string(), arguments);
    for (const std::string& setup : testing::comment_lines(source, "setup")) {
      const std::size_t first = source.text.find("void " + setup);
      std::string outputs;
      const std::string parameters = source.text.substr(first, source.text.find('{', first) - first);
      for (std::size_t end = 0; (end = parameters.find('[', end + 1)) != std::string::npos;) {
        const std::size_t start = parameters.rfind(' ', end) + 1;
        if (parameters[end - 1] == ']') continue;
        outputs += fmt::format(" --out {0}=@/{0}.npy", parameters.substr(start, end - start));
        call += fmt::format(" --in {0}=@/{0}.npy", parameters.substr(start, end - start));
      }
      EXPECT_EQ(loopcast(0, fmt::format("run {} --function {} {}{}", source.file, setup, arguments, outputs)).status,
                0);
    }
    return call;
  }

  /// What the ranks decide in a run that passes its check.
  [[nodiscard]] std::string log_of(int ranks, const std::string& call) const {
    const Outcome outcome = shell(
        fmt::format("env LOOPCAST_LOG=1 " LOOPCAST_LAUNCHER " -n {} " LOOPCAST_COMMAND " run {} --check", ranks, call));
    EXPECT_EQ(outcome.status, 0) << call << '\n' << outcome.errors;
    return outcome.errors;
  }
};

class IrregularSample : public Irregular, public ::testing::WithParamInterface<std::string> {};

TEST_P(IrregularSample, EqualsTheSequentialCAndIsShared) {
  const Source source = testing::sample_source(GetParam());
  const std::vector<std::string> lines = testing::comment_lines(source, "check");
  for (const std::string& line : lines) passes(2, call_of(GetParam(), line) + " --spread --fp strict --repeat 2");
  EXPECT_THAT(log_of(3, call_of(GetParam(), lines.at(0)) + " --spread"), Not(HasSubstr("runs on one rank")));
  const json account = json::parse(output_of(fmt::format("explain {} --function {} {} --ranks 4 --json", source.file,
                                                         std::filesystem::path(GetParam()).filename().string(),
                                                         testing::comment_lines(source, "bench").at(0))));
  EXPECT_LT(account.at("predicted").at("critical_path"), 1.1);
}

INSTANTIATE_TEST_SUITE_P(, IrregularSample, ::testing::ValuesIn(testing::sample_names("irregular")),
                         [](const auto& info) { return std::filesystem::path(info.param).filename().string(); });

TEST_F(Irregular, EliminationsAreBlockedHoweverTheyAreWritten) {
  const Source source = testing::sample_source("routines/eliminations");
  const std::vector<std::string> lines = testing::comment_lines(source, "run");
  for (const std::string& line : lines) {
    const std::string log = log_of(3, fmt::format("{} {} --spread", source.file, line));
    EXPECT_THAT(log, HasSubstr("blocked elimination")) << line;
    EXPECT_EQ(log.find("runs on one rank") != std::string::npos, line.find("two_sources") != std::string::npos) << line;
    passes(2, fmt::format("{} {} --spread --fp strict", source.file, line));
  }
  EXPECT_EQ(lines.size(), 13);
}

TEST_F(Irregular, AnEliminationHoldsItsShareAndSendsItsFactorsOnce) {
  constexpr int n = 1200;
  const json report = passes(4, fmt::format(LOOPCAST_NESTS "/irregular/pivoted_lu.c n={} --fp strict", n));
  for (const json& rank : report.at("ranks")) {
    EXPECT_LT(rank.at("peak_bytes"), 1.4 * 8 * n * n / 4);
    EXPECT_LT(rank.at("bytes_received"), 0.5 * 8 * n * n);
  }
}

TEST_F(Irregular, ARecurrenceThroughDataIsFoundAndKept) {
  write("chain.c", R"(void chain(int n, const int step[n], unsigned x[n]) {
    for (int i = 100; i < n; i++) x[i] += 3 * x[i - step[i]];
  })");
  EXPECT_THAT(log_of(3, "@/chain.c n=400000 --repeat 2"), HasSubstr("runs on one rank, since a run has found"));
}

TEST_F(Irregular, ACompensatedSumIsNoScan) {
  write("sum.c", R"(void sum(int n, const float x[n], float result[2]) {
    float total = 0, lost = 0;
    for (int i = 0; i < n; i++) {
      float before = total;
      total += x[i];
      lost += (before - total) + x[i];
    }
    result[0] = total;
    result[1] = lost;
  })");
  EXPECT_THAT(log_of(3, "@/sum.c n=500000"), Not(HasSubstr("scans")));
}

TEST_F(Irregular, StrictSumsKeepTheirOrderWhenTheirTermsAreTooManyToKeep) {
  write("pairs.c", R"(void pairs(int n, const int kind[n], const float x[n], float force[n], float energy[1]) {
    for (int i = 0; i < n; i++)
      for (int j = 0; j < n; j++) {
        force[(j + kind[i]) % n] += x[i] * x[j];
        energy[0] -= x[j];
      }
  })");
  EXPECT_THAT(log_of(3, "@/pairs.c n=2500 --fp strict"), HasSubstr("adds to force in order"));
}

}  // namespace
}  // namespace loopcast

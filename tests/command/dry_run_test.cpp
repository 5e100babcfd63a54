// One process that plays one rank, and the stages of a plan as text.

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using ::testing::HasSubstr;

class DryRun : public Command {
 protected:
  [[nodiscard]] nlohmann::json report_of(const std::string& arguments) const {
    EXPECT_THAT(output_of("run " + arguments + " --report @/dry.json"), HasSubstr("bookkeeping"));
    return nlohmann::json::parse(text_in(path("dry.json")));
  }
};

TEST_F(DryRun, CountsWhatARealRankCounts) {
  for (const std::string& call :
       {sample("lu") + " n=60 --grid 4", sample("heat2d") + " steps=5 h=30 w=40 rate=0.2 --grid 2x2",
        sample("scatter_matrix") + " samples=200 d=6"}) {
    const std::string arguments = call + " --spread --machine default";
    const nlohmann::json real = passes(4, arguments);
    for (int rank = 0; rank < 4; ++rank) {
      const nlohmann::json dry = report_of(fmt::format("{} --dry-run 4 --rank {}", arguments, rank));
      ASSERT_EQ(dry.at("ranks").size(), 1U);
      for (const char* counter : {"bytes_sent", "bytes_received", "messages_sent"})
        EXPECT_EQ(dry["ranks"][0].at(counter), real.at("ranks")[rank].at(counter)) << call << ": " << counter;
    }
    EXPECT_GT(total(real, "bytes_sent"), 0) << call;
  }
}

TEST_F(DryRun, PlaysTheMiddleRankOfAJobThatNoHostCouldHold) {
  const nlohmann::json report =
      report_of(sample("heat2d") + " steps=1 h=4000000 w=4000000 --dry-run 4096 --grid 4096 --repeat 2");
  EXPECT_EQ(report.at("dry_run"), (nlohmann::json{{"ranks", 4096}, {"rank", 2048}}));
  EXPECT_EQ(report.at("seconds").at("runs").size(), 2U);
  EXPECT_EQ(total(report, "messages_sent"), 2);
  EXPECT_EQ(total(report, "bytes_received"), 2 * 8 * 4'000'000);
  EXPECT_GT(total(report, "peak_bytes"), 2 * 8 * 4e6 * 4e6 / 4096);
}

TEST_F(DryRun, RefusesWhatNeedsDataOrAnotherJob) {
  const std::string call = "run " + sample("lu") + " n=100 ";
  refuses(0, call + "--dry-run 4 --rank 4", {"--rank 4", "0 to 3"});
  refuses(0, call + "--dry-run 4 --check", {"--check", "--dry-run"});
  refuses(0, call + "--dry-run 4 --out A=@/a.npy", {"--out", "--dry-run"});
  refuses(0, call + "--dry-run 4 --grid 2x3", {"for 6 ranks"});
  refuses(0, call + "--dry-run 0", {"--dry-run", "whole number"});
  refuses(0, call + "--rank 1", {"--dry-run"});
}

TEST_F(Command, PrintsEachStageOfAPlan) {
  const std::string call = "explain " + sample("matmul") + " m=4096 n=4096 p=4096 --grid 4x4 --emit ir";
  const std::string text = output_of(call);
  for (const char* part : {"program matmul(m, n, p)", "processor C[_e0, _e1] -> [_e0, _e1]",
                           "schedule: S1 by (row, col) on 4 x 4", "lowered plan", "    kernel\n"})
    EXPECT_THAT(text, HasSubstr(part));
  EXPECT_THAT(text, ::testing::ContainsRegex("broadcast A.[0-9] along 1\n"));
  EXPECT_EQ(output_of(call), text);
}

TEST_F(Command, SaysWhetherABroadcastRunsAsACollective) {
  for (const auto& [grid, is_collective] : {std::pair("4x4", true), std::pair("2x2", false)}) {
    const nlohmann::json exchanges =
        nlohmann::json::parse(
            output_of(fmt::format("explain {} m=4096 n=4096 p=4096 --grid {} --json", sample("matmul"), grid)))
            .at("exchanges");
    ASSERT_EQ(exchanges.size(), 2U);
    for (const nlohmann::json& exchange : exchanges) {
      EXPECT_EQ(exchange.at("kind"), "broadcast");
      EXPECT_EQ(exchange.at("collective"), is_collective) << grid;
    }
  }
}

}  // namespace
}  // namespace loopcast

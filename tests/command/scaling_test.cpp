// The plans for many ranks, on as many real ones as show them.

#include "tests/command/command_fixture.hpp"
#include "tests/support/nests.hpp"

namespace loopcast {
namespace {

using ::testing::HasSubstr;

class Scaling : public Command {
 protected:
  [[nodiscard]] nlohmann::json checked(int ranks, const std::string& call) const {
    const Outcome outcome = loopcast(ranks, "run " + call + " --check --repeat 2 --report @/report.json");
    EXPECT_THAT(outcome.out, HasSubstr("check passed")) << call << outcome.errors;
    return nlohmann::json::parse(text_in(path("report.json")));
  }

  static std::int64_t most_received(const nlohmann::json& report) {
    std::int64_t most = 0;
    for (const nlohmann::json& rank : report.at("ranks"))
      most = std::max(most, rank.at("bytes_received").get<std::int64_t>());
    return most;
  }

  static std::string nest(const std::string& name) { return LOOPCAST_NESTS "/" + name + ".c"; }
};

TEST_F(Scaling, ItsNestsAreRight) {
  for (const std::string& name : testing::sample_names("scaling")) {
    const std::string call = nest(name) + " " + testing::comment_lines({.text = text_in(nest(name))}, "check").at(0);
    EXPECT_GT(most_received(checked(4, call + " --spread --machine default")), 0) << name;
  }
}

TEST_F(Scaling, AProductInLayersMovesThePredictedBytes) {
  const nlohmann::json report =
      checked(8, sample("matmul") + " m=256 n=320 p=384 alpha=2 --grid 2x2x2 --memory-cap 64MiB --machine default");
  EXPECT_THAT(report.at("form").get<std::string>(), HasSubstr("replicated in layers"));
  // Half of a block of each operand, and the other layer's sums.
  EXPECT_EQ(most_received(report), 8 * ((128 * 192 / 2) + (192 * 160 / 2) + (128 * 160)));
  EXPECT_EQ(most_received(report), report.at("predicted").at("max_bytes_received"));
}

TEST_F(Scaling, ABlockedClosureSeesItsPivotsChange) {
  write("mix.c", R"(void mix(int n, unsigned t[n][n]) {
    for (int k = 0; k < n; k++) for (int i = 0; i < n; i++) for (int j = 0; j < n; j++)
      t[i][j] = 3 * t[i][j] + (t[i][k] ^ 7 * t[k][j]); })");
  for (const int ranks : {1, 3, 4}) {
    const nlohmann::json report = checked(ranks, "@/mix.c n=43 --spread --block 8 --machine default");
    EXPECT_THAT(report.at("notes").dump(), HasSubstr("a block of pivots"));
  }
}

TEST_F(Scaling, ReadOnlyDataTravelsOnce) {
  write("steps.c", R"(void steps(int count, int n, double u[n], const double w[n]) {
    for (int t = 0; t < count; t++) {
      double sum = 0;
      for (int i = 0; i < n; i++) sum += u[i] / n;
      for (int i = 0; i < n; i++) u[i] = sum * w[i] - w[n - 1 - i]; } })");
  const auto received = [&](int count) {
    return most_received(checked(2, fmt::format("@/steps.c count={} n=40000 --grid 2 --machine default", count)));
  };
  const std::int64_t few = received(3);
  EXPECT_GE(few, 8 * 20000);
  EXPECT_LE(received(13) - few, 10 * 16);
}

TEST_F(Scaling, HostsReorderTheRanksAndAPanelEntersItsLines) {
  write("hosts.json", R"({"version": 2, "ranks_per_host": 4, "network_bandwidth": 1e9})");
  for (const char* grid : {"2x4", "4x2"}) {
    const nlohmann::json report =
        checked(8, sample("cholesky") + " n=500 --block 24 --machine @/hosts.json --grid " + grid);
    EXPECT_GT(most_received(report), 0);
  }
  for (const auto& [text, words] : {std::pair(R"({"version": 1, "ranks_per_host": 4})", R"(needs "version": 2)"),
                                    std::pair(R"({"version": 2, "ranks_per_host": 2.5})", "whole number"),
                                    std::pair(R"({"version": 2, "network_latency": 1})", "need ranks_per_host")}) {
    write("bad.json", text);
    const Outcome outcome = loopcast(0, "explain " + sample("lu") + " n=9 --machine @/bad.json");
    EXPECT_EQ(outcome.status, 2);
    EXPECT_THAT(outcome.errors, HasSubstr(words));
  }
}

TEST_F(Scaling, ColumnsAreSummedOnTransposedCopies) {
  write("far.json", R"({"version": 1, "latency": 1e-4})");
  const nlohmann::json report = checked(6, nest("scaling/column_gram_schmidt") + " m=1000 n=400 --machine @/far.json");
  EXPECT_THAT(report.at("notes").dump(), HasSubstr("transposed copies"));
}

}  // namespace
}  // namespace loopcast

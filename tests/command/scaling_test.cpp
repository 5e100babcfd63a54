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

TEST_F(Scaling, LargeReadOnlyDataIsKeptWhereThereIsRoom) {
  write("rounds.c", R"(void rounds(int count, int n, double C[n][n], const double B[n][n], double A[n][n]) {
    for (int t = 0; t < count; t++) {
      for (int i = 0; i < n; i++) for (int k = 0; k < n; k++) for (int j = 0; j < n; j++) C[i][j] += A[i][k] * B[k][j];
      double sum = 0;
      for (int i = 0; i < n; i++) sum += C[i][i];
      for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) A[i][j] = C[i][j] / sum; } })");
  const auto received = [&](const char* cap) {
    return most_received(checked(2, fmt::format("@/rounds.c count=3 n=800 --grid 2 --machine default {}", cap)));
  };
  const std::int64_t half = 8 * 800 * 800 / 2;
  EXPECT_LT(received("--memory-cap 1GiB"), half + 1000);
  EXPECT_GE(received("--memory-cap 17MiB"), 3 * half);
}

TEST_F(Scaling, ACarriedScalarGoesStraightToTheNeighbour) {
  const std::string call = sample("exponential_blur") + " h=70 w=90 keep=0.7 --spread --fp strict --machine default";
  const nlohmann::json candidates =
      nlohmann::json::parse(loopcast(0, "explain " + call + " --ranks 6 --json").out).at("candidates");
  const auto by_columns = std::find_if(candidates.rbegin(), candidates.rend(), [](const nlohmann::json& candidate) {
    return candidate.at("form").get<std::string>().ends_with("by (x) on 6 ranks, in blocks, pipelined");
  });
  const std::string forced = fmt::format("{} --candidate {}", call, candidates.rend() - by_columns - 1);
  EXPECT_THAT(loopcast(0, "explain " + forced + " --ranks 6 --emit ir").out, HasSubstr("flow (1), delay 1"));
  const nlohmann::json report = checked(6, forced);
  EXPECT_THAT(report.at("notes").dump(), HasSubstr("carried scalars"));
  for (int rank = 1; rank < 6; ++rank) EXPECT_EQ(report.at("ranks").at(rank).at("bytes_received"), 70 * 4);
}

TEST_F(Scaling, AStencilOnTwoDimensionsSwapsItsArrays) {
  const std::string call = sample("heat2d") + " steps=9 h=700 w=900 rate=0.2 --grid 2x2 --fp strict --machine default";
  EXPECT_THAT(loopcast(0, "explain " + call + " --emit c").out, HasSubstr("swapping u and next"));
  EXPECT_THAT(checked(4, call).at("form").get<std::string>(), HasSubstr("deep ghosts"));
}

TEST_F(Scaling, ALongTimeLoopRunsInLegs) {
  write("long.c", R"(static void sweep(int n, double *to, const double *from) {
      for (int i = 1; i < n - 1; i++) to[i] = (from[i - 1] + from[i + 1]) / 2; }
    void run_long(int steps, int n, double u[n], double v[n]) {
      for (double time = 0; time < steps; time += 1) { sweep(n, v, u); sweep(n, u, v); } })");
  const std::string call = "@/long.c --function run_long steps=2003 n=600000 --fp strict";
  const nlohmann::json region = checked(2, call).at("regions").at(0);
  EXPECT_THAT(region.at("name").get<std::string>(), HasSubstr("repeated"));
  EXPECT_GE(region.at("calls"), 5);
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

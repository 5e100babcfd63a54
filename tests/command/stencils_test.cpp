// Stencils in the forms that need more than plain deep ghosts: wrap-around, strides and diagonal flows.

#include "tests/command/command_fixture.hpp"
#include "tests/support/nests.hpp"

namespace loopcast {
namespace {

using ::testing::HasSubstr;

class Stencil : public Command {
 protected:
  static std::string call_of(const std::string& name, const std::string& kind) {
    const Source source = testing::sample_source("stencils/" + name);
    return source.file + " " + testing::comment_lines(source, kind).at(0);
  }

  /// Runs and checks each candidate with these words in its form, and gives their reports.
  std::vector<nlohmann::json> passes_as(int ranks, const std::string& call, const std::string& words) {
    const nlohmann::json candidates =
        nlohmann::json::parse(output_of(fmt::format("explain {} --ranks {} --json", call, ranks))).at("candidates");
    std::vector<nlohmann::json> reports;
    for (std::size_t k = 0; k < candidates.size(); ++k) {
      if (candidates[k].at("form").get<std::string>().find(words) != std::string::npos)
        reports.push_back(passes(ranks, fmt::format("{} --candidate {}", call, k)));
    }
    EXPECT_FALSE(reports.empty()) << call << " has no candidate " << words;
    return reports;
  }

  std::string plan_of(const std::string& name, int ranks) {
    const std::string text = output_of(fmt::format("explain {} --ranks {}", call_of(name, "bench"), ranks));
    return text.substr(0, text.find('\n'));
  }
};

TEST_F(Stencil, ThatWrapsAroundRunsItsCoreWithDeepGhosts) {
  for (const char* name : {"torus_heat", "torus_with_halo", "ring_advection"}) {
    for (const int ranks : {1, 2}) EXPECT_THAT(plan_of(name, ranks), HasSubstr("apart from the seams")) << name;
    for (const nlohmann::json& report :
         passes_as(3, call_of(name, "check") + " --spread --block 3 --fp strict", "seams")) {
      double most = 0;
      for (const nlohmann::json& rank : report.at("ranks")) most = std::max<double>(most, rank.at("bytes_received"));
      EXPECT_GT(most, 0) << name;
      EXPECT_NEAR(report.at("predicted").at("max_bytes_received"), most, 0.05 * most) << name;
    }
  }
}

TEST_F(Stencil, HasRimsOnAllSidesOfAGridAndRimsThatMeet) {
  const std::string file = LOOPCAST_NESTS "/stencils/torus_with_halo.c";
  passes_as(4, file + " steps=10 n=67 --block 3 --grid 2x2 --fp strict", "seams");
  passes_as(2, file + " steps=20 n=40 --block 16 --threads 2 --fp strict", "seams");
}

TEST_F(Stencil, WithStridesGetsDeepGhostsAcrossItsRows) {
  for (const char* name : {"three_levels", "four_colours"}) {
    EXPECT_THAT(plan_of(name, 2), HasSubstr("by (i) on 2 ranks, in blocks, with deep ghosts"));
    passes_as(3, call_of(name, "check") + " --spread --block 3 --fp strict", "deep ghosts");
  }
}

TEST_F(Stencil, WithDiagonalFlowsIsPipelinedInWholeSweeps) {
  EXPECT_THAT(output_of("explain --ranks 2 " + call_of("box_relaxation", "bench")),
              HasSubstr("20 steps along s of S0, each rank one step behind"));
  passes_as(2, call_of("box_relaxation", "check") + " --spread --fp strict", "by (s + i)");
}

TEST_F(Stencil, InSkewedBlocksMayBeFollowedByAPassThatFlowsTheOtherWay) {
  write("scaled.c", R"(#define INSIDE for (int i = 1; i < n - 1; i++) for (int j = 1; j < n - 1; j++)
    void scaled(int sweeps, int n, double u[n][n], double r[n][n]) {
      for (int s = 0; s < sweeps; s++) INSIDE u[i][j] = (u[i - 1][j + 1] + u[i][j - 1] + u[i + 1][j - 1] + u[i][j + 1]) / 4;
      INSIDE r[i][j] = 2 * u[i][j];
    })");
  passes_as(2, "@/scaled.c sweeps=3 n=2000 --fp strict", "pipelined");
}

TEST_F(Stencil, InThinSlabsTakesMoreStepsAtOnceWhileItsGhostsStayThin) {
  EXPECT_THAT(output_of("explain --ranks 2 " + call_of("jacobi3d", "bench")), HasSubstr("5 steps along t"));
  passes_as(2, call_of("jacobi3d", "check") + " --block 2 --grid 2 --fp strict", "deep ghosts");
}

}  // namespace
}  // namespace loopcast

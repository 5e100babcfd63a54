// LOOPCAST_CHECK_BOUNDS in whole jobs.

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using ::testing::HasSubstr;

class CheckedBounds : public Command {
 protected:
  [[nodiscard]] Outcome run(const std::string& arguments) const {
    return shell("env LOOPCAST_CHECK_BOUNDS=1 prlimit --core=0 " LOOPCAST_LAUNCHER " -n 2 " LOOPCAST_COMMAND " run " +
                 arguments + " --machine default --candidate 1");
  }
};

TEST_F(CheckedBounds, LetASoundNestPass) {
  const Outcome outcome = run(sample("lu") + " n=150 --repeat 3 --check");
  EXPECT_EQ(outcome.status, 0) << outcome.errors;
  EXPECT_THAT(outcome.out, HasSubstr("check passed"));
}

TEST_F(CheckedBounds, LetArraysTradePlacesWithinDeepGhosts) {
  const std::string call =
      sample("heat2d") + " steps=21 h=200 w=700 rate=0.2 --machine default --candidate 2 --block 3";
  EXPECT_THAT(shell(LOOPCAST_COMMAND " explain " + call + " --ranks 2 --emit c").out, HasSubstr("swapping u and next"));
  for (const char* options : {" --threads 1", " --threads 2"}) {
    const Outcome outcome = shell("env LOOPCAST_CHECK_BOUNDS=1 " LOOPCAST_LAUNCHER " -n 2 " LOOPCAST_COMMAND " run " +
                                  call + options + " --fp strict --repeat 2 --check --report @/report.json");
    EXPECT_THAT(outcome.out, HasSubstr("check passed")) << outcome.errors;
    EXPECT_THAT(text_in(path("report.json")), HasSubstr("with deep ghosts"));
  }
}

// No analysis can refuse an access under a condition on data. These conditions hold for every seeded value.
TEST_F(CheckedBounds, StopAReadOrAWritePastTheEnd) {
  write("f.c", R"(void f(int n, int m, double y[m], const double x[n], const int k[100]) {
    for (int i = 0; i < 100; i++)
      if (k[i] > -1000) y[i] = x[i];
  })");
  EXPECT_EQ(run("@/f.c n=100 m=100").status, 0);
  for (const auto& [sizes, complaint] :
       {std::pair{"n=99 m=100", "reads out of bounds"}, std::pair{"n=100 m=99", "writes out of bounds"}}) {
    const Outcome outcome = run(std::string("@/f.c ") + sizes);
    EXPECT_NE(outcome.status, 0);
    EXPECT_THAT(outcome.errors, HasSubstr(complaint));
  }
}

}  // namespace
}  // namespace loopcast

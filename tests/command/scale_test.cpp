// `loopcast scale`. tests/cluster/try.sh runs it under a real Slurm, and on several hosts.

#include <csignal>

#include "mapper/frontend/frontend.hpp"
#include "support/digest.hpp"
#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using nlohmann::json;
using ::testing::ContainsRegex;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::Not;

class Scale : public Command {
 protected:
  [[nodiscard]] json points() const { return json::parse(text_in(path("study/scaling.json"))).at("points"); }

  [[nodiscard]] std::vector<int> measured_ranks() const {
    std::vector<int> ranks;
    for (const json& point : points()) {
      if (point.contains("measured")) ranks.push_back(point.at("ranks"));
    }
    return ranks;
  }

  /// The option for a launcher that runs a line of the shell first, in which $2 is the number of ranks.
  [[nodiscard]] std::string launcher_that(const std::string& line) const {
    write("launcher", line + "\nexec " LOOPCAST_LAUNCHER " \"$@\"\n");
    return " --launcher 'sh @/launcher'";
  }

  const std::string lu = "scale " + sample("lu") + " --out @/study ";
};

TEST_F(Scale, MeasuresAndMarksWhatIsOnlyPredicted) {
  const std::string table = output_of(lu + "n=300 --ranks 2,1 --predict 64 --check");
  EXPECT_THAT(table, ContainsRegex("strong +64 +- +- +[0-9.]+ .s"));
  const json results = json::parse(text_in(path("study/scaling.json")));
  EXPECT_EQ(results.at("version"), 1);
  EXPECT_THAT(measured_ranks(), ElementsAre(1, 2));
  const json& one = results.at("points").at(0).at("measured");
  const json& two = results.at("points").at(1).at("measured");
  EXPECT_EQ(two.at("runs").size(), 3);
  EXPECT_EQ(two.at("seconds"), *std::min_element(two.at("runs").begin(), two.at("runs").end()));
  EXPECT_NEAR(two.at("efficiency"), one.at("seconds").get<double>() / 2 / two.at("seconds").get<double>(), 1e-9);
  for (const char* member : {"processor", "system", "loopcast", "mpi", "llvm", "isl", "date"})
    EXPECT_NE(two.at("environment").at(member), "");
  EXPECT_THAT(text_in(path("study/points/ranks-2.log")), HasSubstr("check passed"));

  const json plan = json::parse(output_of("explain " + sample("lu") + " n=300 --ranks 64 --threads 1 --json"));
  EXPECT_EQ(points().at(2).at("predicted").at("seconds"), plan.at("predicted").at("seconds"));
  const std::string csv = text_in(path("study/scaling.csv"));
  EXPECT_EQ(occurrences(csv, ",measured,"), 2);
  EXPECT_EQ(occurrences(csv, ",predicted,"), 3);
  EXPECT_THAT(csv, HasSubstr("strong,64,\"n=300\",predicted,"));
  for (const char* plot : {"study/time.svg", "study/efficiency.svg"}) {
    EXPECT_THAT(text_in(path(plot)), ContainsRegex("2 ranks: [^<]*, measured"));
    EXPECT_THAT(text_in(path(plot)), ContainsRegex("64 ranks: [^<]*, predicted"));
    EXPECT_THAT(text_in(path(plot)), Not(ContainsRegex("64 ranks: [^<]*, measured")));
  }
}

TEST_F(Scale, WeakScalingKeepsTheWorkOrTheMemoryOfARank) {
  const auto size_on_eight = [&](const std::string& options) {
    static_cast<void>(output_of(lu + "n=1000 --predict 8 --weak n" + options));
    return std::stoi(points().at(0).at("scalars").at("n").get<std::string>());
  };
  EXPECT_NEAR(size_on_eight(""), 2000, 2);
  EXPECT_EQ(size_on_eight(" --weak-by memory"), 2828);
}

TEST_F(Scale, KeepsFinishedPointsWhenInterrupted) {
  const std::string study = lu + "n=50 --ranks 1,2,3";
  const Outcome first = loopcast(0, study + launcher_that(R"([ "$2" != 2 ] || { kill -INT $PPID; exec sleep 60; })"));
  EXPECT_EQ(first.status, 128 + SIGINT);
  EXPECT_THAT(first.errors, HasSubstr("interrupted"));
  ASSERT_THAT(measured_ranks(), ElementsAre(1));
  const json kept = points().at(0);

  static_cast<void>(output_of(study + launcher_that("echo $2 >>" + path("launched"))));
  EXPECT_EQ(text_in(path("launched")), "2\n3\n");
  EXPECT_THAT(measured_ranks(), ElementsAre(1, 2, 3));
  EXPECT_EQ(points().at(0), kept);
}

TEST_F(Scale, AFailedPointDoesNotStopTheOthers) {
  const Outcome outcome =
      loopcast(0, lu + "n=50 --ranks 1,2,3" + launcher_that(R"([ "$2" != 2 ] || { echo node is down; exit 1; })"));
  EXPECT_EQ(outcome.status, 3);
  EXPECT_THAT(outcome.errors, HasSubstr("run on 2 ranks failed"));
  EXPECT_THAT(outcome.errors, HasSubstr("node is down"));
  EXPECT_THAT(measured_ranks(), ElementsAre(1, 3));
}

TEST_F(Scale, ARunOnTooFewRanksIsNoPoint) {
  const Outcome outcome = loopcast(0, lu + "n=50 --ranks 2" + launcher_that(R"(shift 2; exec "$@")"));
  EXPECT_EQ(outcome.status, 3);
  EXPECT_THAT(outcome.errors, HasSubstr("it ran on 1 rank"));
  EXPECT_THAT(measured_ranks(), ElementsAre());
}

TEST_F(Scale, DoesNotMixTwoStudies) {
  write("fill.c", "void fill(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] = 1; }");
  const std::string study = "scale @/fill.c --out @/study --ranks 1 ";
  static_cast<void>(output_of(study + "n=50"));
  const std::string before = text_in(path("study/scaling.json"));
  refuses(0, study + "n=60", {"another study", "scalars", "--out"});
  refuses(0, study + "n=50 --fp strict", {"another study", "strict"});
  write("study/points/ranks-1.json", "{\"seconds\": ");
  refuses(0, study + "n=50", {"ranks-1.json", "damaged"});
  write("fill.c", "void fill(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] = 2; }");
  refuses(0, study + "n=50", {"another study", "source"});
  EXPECT_EQ(text_in(path("study/scaling.json")), before);
}

// The shell runs each job here, in the place of sbatch.
TEST_F(Scale, JobScriptsAndTheCsvKeepAUsersTextAsText) {
  write("+it's \"$HOME\"; a\nb.c", "void fill(int n, char a[n]) { for (int i = 0; i < n; i++) a[i] = MARK; }");
  write("sbatch", "#!/bin/sh\necho \"$@\"\nexec sh \"$2\"\n");
  std::filesystem::permissions(path("sbatch"), std::filesystem::perms::owner_all);
  write("study.sh",
        fmt::format(R"(cd {} && {} scale +*.c n=50 -D "MARK='\$'" --ranks 1,2 --slurm --launcher {} --out study)",
                    path(""), std::filesystem::absolute(LOOPCAST_COMMAND).string(), LOOPCAST_LAUNCHER));
  EXPECT_THAT(shell("sh @/study.sh").out, HasSubstr("sh study/submit.sh"));
  EXPECT_THAT(measured_ranks(), ElementsAre());
  EXPECT_THAT(text_in(path("study/points/ranks-2.sbatch")), HasSubstr("\n#SBATCH --ntasks=2\n"));

  const std::string submit = "env PATH=@:\"$PATH\" sh @/study/submit.sh --time=5";
  EXPECT_EQ(shell(submit).out, "--time=5 ranks-1.sbatch\n--time=5 ranks-2.sbatch\n");
  EXPECT_EQ(shell(submit).out, "");
  EXPECT_THAT(shell("sh @/study.sh").out, Not(HasSubstr("submit.sh")));
  EXPECT_THAT(measured_ranks(), ElementsAre(1, 2));
  EXPECT_THAT(text_in(path("study/scaling.csv")), HasSubstr("\n1,\"'+it's \"\"$HOME\"\"; a\nb.c\",\"fill\","));
}

TEST_F(Scale, NamesAJobThatFailedWhenItGathers) {
  const std::string study = LOOPCAST_COMMAND " " + lu + "n=50 --ranks 1 --slurm --launcher false";
  EXPECT_EQ(shell(study).status, 0);
  EXPECT_NE(shell("sh @/study/points/ranks-1.sbatch").status, 0);
  const Outcome gathered = shell(study);
  EXPECT_EQ(gathered.status, 3);
  EXPECT_THAT(gathered.errors, HasSubstr("on 1 rank failed: exit status 1"));
}

TEST_F(Scale, NamesAJobThatSlurmStopped) {
  const std::string study = "env PATH=@:\"$PATH\" " LOOPCAST_COMMAND " " + lu + "n=50 --ranks 1 --slurm";
  const auto gathered_after = [&](const std::string& launcher, const std::string& queue) {
    write("squeue", "#!/bin/sh\n" + queue + "\n");
    std::filesystem::permissions(path("squeue"), std::filesystem::perms::owner_all);
    std::filesystem::remove_all(path("study"));
    const std::string line = study + launcher_that(launcher + "; exit 1");
    EXPECT_EQ(shell(line).status, 0);
    EXPECT_NE(shell("env SLURM_JOB_ID=77 sh @/study/points/ranks-1.sbatch").status, 0);
    return shell(line);
  };
  const std::pair<const char*, const char*> ends[] = {
      {"echo '*** STEP 77.0 ON node CANCELLED AT noon DUE TO TIME LIMIT ***'; kill -KILL $PPID", "longer --time"},
      {"kill -TERM $PPID", "ran out of time, or was cancelled"},
      {"kill -KILL $PPID", "sacct -j 77"}};
  for (const auto& [end, words] : ends) {
    const Outcome outcome = gathered_after(end, "echo 177");
    EXPECT_EQ(outcome.status, 3) << end;
    EXPECT_THAT(outcome.errors, HasSubstr(words));
  }
  // It may still be running.
  for (const char* queue : {"echo 77", "exit 1"})
    EXPECT_EQ(gathered_after("kill -KILL $PPID", queue).status, 0) << queue;
}

TEST_F(Scale, ResumesAStudyWhoseReportsAndDigestAreOfTheFirstRelease) {
  // That release read the system's headers for this macro, and its reports tell nothing of bindings.
  write("f.c", "#include <stdint.h>\nvoid f(int n, long a[n]) { for (int i = 0; i < n; i++) a[i] = INTMAX_MAX; }");
  const std::string study = "scale @/f.c n=50 --out @/study --ranks 1";
  static_cast<void>(output_of(study));
  const Source source = seal({.text = text_in(path("f.c")), .file = path("f.c")}, Headers::of_system);
  detail::Digest digest(source.text);
  for (const auto& included : source.files) digest.add(included.second);
  json setup = json::parse(text_in(path("study/points/setup")));
  EXPECT_NE(setup.at("source_digest"), fmt::format("{:016x}", digest.value()));
  setup["source_digest"] = fmt::format("{:016x}", digest.value());
  write("study/points/setup", setup.dump());
  json report = json::parse(text_in(path("study/points/ranks-1.json")));
  EXPECT_EQ(report.at("environment").erase("cores_per_rank"), 1);
  write("study/points/ranks-1.json", report.dump());

  static_cast<void>(output_of(study + ",2"));
  EXPECT_THAT(measured_ranks(), ElementsAre(1, 2));
  EXPECT_EQ(points().at(0).at("measured").at("runs"), report.at("seconds").at("runs"));
  EXPECT_EQ(points().at(0).at("measured").at("oversubscribed"), false);
}

TEST_F(Scale, RefusesBadInputBeforeItRuns) {
  refuses(0, lu + "n=50", {"--ranks 1,2,4"});
  refuses(0, lu + "--ranks 1", {"n"});
  refuses(0, lu + "n=50 --ranks 1,0", {"--ranks"});
  refuses(0, lu + "n=50 --ranks 1,two", {"--ranks", "whole number", "'two'"});
  refuses(0, lu + "n=50 --ranks 1 2 4", {"without spaces"});
  refuses(0, lu + "n=50 --ranks 1,2 --weak m", {"--weak m", "its integers are: n"});
  refuses(0, lu + "n=0 --ranks 1,2 --weak n", {"positive"});
  refuses(0, lu + "n=50 --ranks 1 --launcher ''", {"--launcher"});
  refuses(0, lu + "n=50 --ranks 4 --grid 2x2", {"--grid"});
  refuses(2, lu + "n=50 --ranks 1", {"starts the launcher itself"});
  refuses(
      0,
      "scale " + sample("heat2d") + " steps=1 h=9 w=9 rate=1 --predict 2 --weak steps --weak-by memory --out @/study",
      {"does not grow"});
  EXPECT_FALSE(std::filesystem::exists(path("study")));
  refuses(0, lu + "n=50 --ranks 1 --launcher @/absent", {"cannot start", "absent"});
}

}  // namespace
}  // namespace loopcast

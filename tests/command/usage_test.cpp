// The command's arguments, files, reports and exit statuses.

#include <cmath>
#include <cstring>

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using nlohmann::json;
using ::testing::ElementsAre;
using ::testing::HasSubstr;

/// A .npy file of doubles, as numpy.save writes it.
std::string npy(const std::string& shape, const std::vector<double>& values) {
  std::string header = "{'descr': '<f8', 'fortran_order': False, 'shape': " + shape + ", }";
  header.resize(117, ' ');
  return std::string("\x93NUMPY\x01\x00\x76\x00", 10) + header + '\n' +
         std::string(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(double));
}

std::vector<double> values_in(const std::string& path) {
  const std::string bytes = text_in(path);
  const std::string data = bytes.substr(bytes.find('\n') + 1);
  std::vector<double> values(data.size() / sizeof(double));
  std::memcpy(values.data(), data.data(), data.size());
  return values;
}

constexpr const char* scale_nest = R"(
  void scale(int rows, int columns, double factor, double a[rows][2 * columns + 1]) {
    for (int i = 0; i < rows; i++)
      for (int j = 0; j <= 2 * columns; j++) a[i][j] *= factor;
  })";

TEST_F(Command, RewritesAFileWhoseShapeGivesTheSizes) {
  write("scale.c", scale_nest);
  write("a.npy", npy("(2, 3)", {1, 2, 3, 4, 5, 6}));
  passes(3, "@/scale.c factor=-2 --in a=@/a.npy --out a=@/a.npy --repeat 3");
  EXPECT_THAT(values_in(path("a.npy")), ElementsAre(-2, -4, -6, -8, -10, -12));
  EXPECT_THAT(text_in(path("a.npy")), HasSubstr("'shape': (2, 3)"));
}

TEST_F(Command, KeepsBooleansBoolean) {
  write("flip.c", "void flip(int n, _Bool mask[n]) { for (int i = 0; i < n; i++) mask[i] = !mask[i]; }");
  const auto bytes_as = [](const std::string& type, const std::string& bytes) {
    std::string file = npy("(3,)", {}) + bytes;
    return file.replace(file.find("<f8"), 3, type);
  };
  write("bool.npy", bytes_as("|b1", {0, 1, 1}));
  write("byte.npy", bytes_as("|u1", {0, 1, 1}));
  write("real.npy", npy("(3,)", {0, 1, 1}));
  for (const std::string input : {"bool", "byte", "real"}) {
    passes(2, "@/flip.c --spread --in mask=@/" + input + ".npy --out mask=@/out.npy");
    EXPECT_EQ(text_in(path("out.npy")), bytes_as("|b1", {1, 0, 0})) << input;
  }
  write("byte.npy", bytes_as("|u1", {0, 1, '\xFF'}));
  write("real.npy", npy("(3,)", {0, 7, 1}));
  refuses(2, "run @/flip.c --in mask=@/byte.npy", {"byte.npy", "255 would change as bool"});
  refuses(0, "run @/flip.c --in mask=@/real.npy", {"real.npy", "7 would change as bool"});
}

TEST_F(Command, SpreadsOverAllRanksWhereABlockAloneDoesNot) {
  const std::string lu = sample("lu") + " n=12 --machine default";
  EXPECT_EQ(total(passes(3, lu + " --block 2"), "bytes_sent"), 0);
  const json spread = passes(3, lu + " --spread");
  for (const json& rank : spread.at("ranks")) EXPECT_GT(std::max(rank.at("bytes_sent"), rank.at("bytes_received")), 0);
  EXPECT_THAT(passes(3, lu + " --spread --block 3").dump(), HasSubstr("cyclic blocks of 3"));
}

TEST_F(Command, NeedsTheFloatingValuesThatDecideSizes) {
  const std::string nest = LOOPCAST_NESTS "/idioms/counts_from_floats.c n=40 end=1 sigma=1.2 x=7.5";
  refuses(0, "explain " + nest, {"needs a value for wind"});
  for (const char* wind : {" wind=1", " wind=-1"})
    EXPECT_GT(total(passes(3, nest + wind + " --spread"), "bytes_sent"), 0);
}

TEST_F(Command, ReadsNumbersAsPeopleTypeThem) {
  write("scale.c", scale_nest);
  write("a.npy", npy("(1, 3)", {1, 2, 3}));
  passes(0, "@/scale.c rows = 1 'columns = 1e0' factor= -.5 --in a = @/a.npy --out a=@/b.npy");
  EXPECT_THAT(values_in(path("b.npy")), ElementsAre(-0.5, -1, -1.5));
}

TEST_F(Command, TakesAPointersExtentFromItsFileOrItsAccesses) {
  write("mark.c", "void mark(int n, double* p) { for (int i = 0; i < n; i++) p[i] = i; }");
  write("p.npy", npy("(4,)", {9, 9, 9, 9}));
  passes(2, "@/mark.c n=3 --in p=@/p.npy --out p=@/long.npy");
  EXPECT_THAT(values_in(path("long.npy")), ElementsAre(0, 1, 2, 9));
  passes(2, "@/mark.c n=3 --out p=@/short.npy");
  EXPECT_THAT(values_in(path("short.npy")), ElementsAre(0, 1, 2));
}

TEST_F(Command, SeedsADominantSymmetricMatrixWhateverTheRanks) {
  write("scale.c", scale_nest);
  const std::string call = "@/scale.c rows=21 columns=10 factor=1 ";
  passes(1, call + "--out a=@/one.npy");
  passes(4, call + "--out a=@/four.npy --spread");
  const std::vector<double> a = values_in(path("four.npy"));
  ASSERT_EQ(a.size(), 21 * 21);
  EXPECT_EQ(a, values_in(path("one.npy")));
  EXPECT_NE(a[1], a[2]);
  for (int i = 0; i < 21; ++i) {
    double others = 0;
    for (int j = 0; j < 21; ++j) {
      EXPECT_EQ(a[(i * 21) + j], a[(j * 21) + i]);
      if (j != i) others += std::abs(a[(i * 21) + j]);
    }
    EXPECT_GT(a[(i * 21) + i], others);
  }
}

TEST_F(Command, PassesMacrosIncludeFoldersAndTheFunctionOn) {
  std::filesystem::create_directory(path("headers"));
  write("headers/base.h", "#define BASE 40\n");
  write("two.c", R"(#include "base.h"
    void missing(void);
    void other(double a[1]) { a[0] = 0; }
    static inline void answer(double a[1]) { a[0] = BASE + EXTRA; }
    int main(void) { missing(); })");
  passes(2, "@/two.c -I @/headers -DEXTRA=2 --function answer --out a=@/a.npy");
  EXPECT_THAT(values_in(path("a.npy")), ElementsAre(42));
}

TEST_F(Command, ChecksANestWithALargeLocalArray) {
  write("reverse.c", R"(void reverse(int n, double a[n]) {
    double copy[n];
    for (int i = 0; i < n; i++) copy[i] = a[i];
    for (int i = 0; i < n; i++) a[i] = copy[n - 1 - i];
  })");
  passes(0, "@/reverse.c n=4e6");
}

TEST_F(Command, RefusesBadArgumentsByName) {
  const std::string lu = "run " + sample("lu");
  const std::string heat = "run " + sample("heat2d");
  refuses(3, heat + " stpes=1 h=5 w=5 rate=1", {"stpes", "did you mean 'steps'"});
  refuses(3, heat + " h=5 w=5", {"steps, rate"});
  refuses(0, heat + " steps=1 h=5 w=5 rate=1 --out nxt=@/x.npy", {"did you mean 'next'"});
  refuses(0, heat + " steps=1 h=5 w=5 rate=0,2", {"rate=0,2", "not a number"});
  refuses(0, lu + " n=2.5", {"whole number"});
  refuses(0, lu + " n=1e10", {"2147483647"});
  refuses(0, lu + " n=1 n=2", {"twice"});
  refuses(0, lu + " 100", {"NAME=VALUE"});
  refuses(0, lu + " n=4 A=a.npy", {"--in A="});
  refuses(0, lu + " n=4 --weight B=2", {"B"});
  refuses(0, lu + " n=4 --weight A=0", {"positive"});
  refuses(0, lu + " n=4 --fp fast", {"--fp", "strict"});
  refuses(0, lu + " n=4 --memory-cap 5x", {"512MiB"});
  refuses(0, lu + " n=4000 --memory-cap 1.5MB", {"memory"});
  refuses(2, lu + " n=4 --candidate 99", {"no candidate 99"});
  refuses(0, lu + " n=4 --repeat 0", {"--repeat"});
  refuses(3, lu + " n=4 --chek", {"did you mean '--check'"});
  refuses(0, "explian x.c", {"did you mean 'explain'"});
  refuses(0, "", {"--help"});
}

TEST_F(Command, RefusesBadFilesAndKeepsEarlierOutput) {
  const std::string lu = "run " + sample("lu") + " --out A=@/kept.npy";
  write("kept.npy", "earlier");
  write("wide.npy", npy("(1, 2)", {1, 2}));
  write("flat.npy", npy("(2,)", {1, 2}));
  write("cut.npy", npy("(2, 2)", {1, 2, 3}));
  refuses(3, "run @/absent.c", {"absent.c"});
  refuses(3, lu + " --in A=@/absent.npy", {"absent.npy"});
  refuses(3, lu + " --in A=@/wide.npy", {"wide.npy", "[1][2]", "A[1][1]"});
  refuses(0, lu + " --in A=@/flat.npy", {"flat.npy", "2 dimensions"});
  refuses(0, lu + " --in A=@/cut.npy", {"cut.npy"});
  refuses(3, lu + " n=4 --report @/absent/report.json", {"cannot write", "report.json"});
  refuses(0, lu + " n=4 --report @/kept.npy", {"two outputs"});
  EXPECT_EQ(text_in(path("kept.npy")), "earlier");
}

TEST_F(Command, NoOutputReplacesAnInputOfAnotherKind) {
  const std::string source = "void f(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] += 1; }";
  write("f.c", source);
  EXPECT_EQ(shell(LOOPCAST_COMMAND " run @/f.c n=4 --out a=@/a.npy").status, 0);
  refuses(2, "run @/f.c n=4 --report @/f.c", {"overwrite the nest"});
  refuses(0, "run @/f.c n=4 --out a=@/./f.c", {"overwrite the nest"});
  refuses(0, "run @/f.c --in a=@/a.npy --report @/a.npy", {"overwrite the input of a"});
  EXPECT_EQ(text_in(path("f.c")), source);
}

TEST_F(Command, ExitsWithThreeWhenTheDiskIsFull) {
  const Outcome outcome = loopcast(2, "run " + sample("lu") + " n=4 --report /dev/full");
  EXPECT_EQ(outcome.status, 3);
  EXPECT_THAT(outcome.errors, HasSubstr("cannot write /dev/full"));
}

TEST_F(Command, NamesALauncherOfAnotherMpi) {
  const Outcome outcome = shell("env OMPI_COMM_WORLD_SIZE=2 " LOOPCAST_COMMAND " run " + sample("lu") + " n=4");
  EXPECT_EQ(outcome.status, 3);
  EXPECT_THAT(outcome.errors, HasSubstr("another MPI"));
}

// The sequential sum loses every 1 beside the 1e17 before it, and ends at 0. Any regrouping keeps some of them.
TEST_F(Command, TheCheckFailsWhereReorderingChangesASum) {
  write("sum.c", R"(void sum(int n, const double x[n], double total[1]) {
    total[0] = 0;
    for (int i = 0; i < n; i++) total[0] += x[i];
  })");
  std::vector<double> x(100000, 1.0);
  x.front() = 1e17;
  x.back() = -1e17;
  write("x.npy", npy("(100000,)", x));
  const Outcome outcome = loopcast(2, "run @/sum.c --in x=@/x.npy --check --candidate 1");
  EXPECT_EQ(outcome.status, 1);
  EXPECT_THAT(outcome.errors, ::testing::ContainsRegex("total\\[0\\] is [0-9]+ instead of 0"));
  EXPECT_THAT(outcome.errors, HasSubstr("--fp strict"));
  passes(2, "@/sum.c --in x=@/x.npy --fp strict");
}

TEST_F(Command, WarnsOfResultsThatAreNotFinite) {
  write("scale.c", scale_nest);
  const Outcome outcome = loopcast(0, "run @/scale.c rows=2 columns=1 factor=nan --check --threads 2");
  EXPECT_EQ(outcome.status, 0);
  EXPECT_THAT(outcome.errors, HasSubstr("6 of the 6 elements of a are not finite"));
}

TEST_F(Command, ReportsThePlanThatExplainPredicts) {
  const std::string call = sample("heat2d") + " steps=4 h=600 w=600 rate=0.2 --machine default";
  const json report = passes(3, call + " --repeat 2");
  const json plan = json::parse(loopcast(0, "explain " + call + " --ranks 3 --json").out);
  EXPECT_EQ(report.at("version"), 1);
  EXPECT_EQ(plan.at("version"), 1);
  for (const char* member : {"grid", "statements", "arrays", "exchanges", "predicted"}) {
    EXPECT_EQ(report.at(member), plan.at(member));
  }
  for (const char* stage : {"parse", "map", "compile"}) EXPECT_GT(report.at("seconds").at(stage), 0);
  EXPECT_EQ(report.at("seconds").at("runs").size(), 2);
  EXPECT_EQ(report.at("ranks").size(), 3);
  EXPECT_GT(total(report, "bytes_sent"), 0);
  EXPECT_EQ(total(report, "bytes_sent"), total(report, "bytes_received"));
  EXPECT_GE(total(report, "peak_bytes"), 600 * 600 * sizeof(double));
}

TEST_F(Command, ExplainsWithoutSizes) {
  const std::string call = "explain " + sample("lu") + " --method paper --grid-dims 2";
  EXPECT_THAT(loopcast(0, call).out, HasSubstr("broadcast"));
  const json plan = json::parse(loopcast(0, call + " --json").out);
  EXPECT_FALSE(plan.at("statements").empty());
  EXPECT_FALSE(plan.contains("predicted"));
}

TEST_F(Command, AMachineFileSetsTheCosts) {
  const std::string call = "explain " + sample("matmul") + " m=999 n=999 p=999 --json --machine ";
  const auto seconds = [&](const std::string& machine) {
    return json::parse(loopcast(0, call + machine).out).at("predicted").at("seconds").get<double>();
  };
  write("slow.json", R"({"version": 1, "contraction_rate": 1e6, "arithmetic_rate": 1e6})");
  EXPECT_GT(seconds("@/slow.json"), 100 * seconds("default"));
  for (const auto& [text, word] : {std::pair(R"({"latency": 1})", "version"), std::pair("{", "not JSON"),
                                   std::pair(R"({"version": 1, "latancy": 1})", "did you mean 'latency'"),
                                   std::pair(R"({"version": 1, "latency": -1})", "positive")}) {
    write("bad.json", text);
    refuses(0, call + "@/bad.json", {"bad.json", word});
  }
}

TEST_F(Command, HelpShowsExamples) {
  for (const std::string subcommand : {"", "run", "explain", "scale"}) {
    const Outcome outcome = loopcast(0, subcommand + " --help");
    EXPECT_EQ(outcome.status, 0);
    EXPECT_THAT(outcome.out.substr(outcome.out.find("Examples:")), HasSubstr("loopcast " + subcommand));
  }
}

TEST_F(Command, ShowsProgressOnlyOnATerminal) {
  write("launcher", "sleep 1; exec " LOOPCAST_LAUNCHER " \"$@\"");
  const std::string study =
      LOOPCAST_COMMAND " scale " + sample("lu") + " n=9 --ranks 1 --launcher 'sh @/launcher' --out @/";
  const auto on_terminal = [&](const std::string& line) {
    return shell("env TERM=xterm script --quiet --command \"" + line + "\" /dev/null </dev/null").out;
  };
  const std::string shown = on_terminal(study + "a");
  EXPECT_THAT(shown, HasSubstr("\r\x1b[Kpoint 1 of 1: strong scaling on 1 rank ("));
  EXPECT_THAT(shown, HasSubstr(" s)\r\x1b[Kseries"));
  EXPECT_THAT(on_terminal("LOOPCAST_PROGRESS=0 " + study + "b"), ::testing::StartsWith("series"));
  const Outcome logged = shell(study + "c");
  EXPECT_THAT(logged.out, ::testing::StartsWith("series"));
  EXPECT_EQ(logged.errors, "");
  EXPECT_THAT(shell("env LOOPCAST_PROGRESS=1 " + study + "d").errors, HasSubstr("point 1 of 1"));
}

}  // namespace
}  // namespace loopcast

// Files as users have them, and as a killed job leaves them.

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;
using ::testing::HasSubstr;

std::string utf16(const std::string& latin1, bool is_big_endian) {
  std::string wide;
  for (const char each : latin1) wide += is_big_endian ? std::string{'\0', each} : std::string{each, '\0'};
  return wide;
}

std::string with_line_ends(const std::string& text, const std::string& end) {
  std::string changed;
  for (const char each : text) changed += each == '\n' ? end : std::string(1, each);
  return changed;
}

/// Ways to save a text, which is given in Latin-1.
const std::map<std::string, std::string (*)(const std::string&)> encodings = {
    {"Latin-1", [](const std::string& text) { return text; }},
    {"byte-order mark", [](const std::string& text) { return "\xEF\xBB\xBF" + text; }},
    {"CRLF", [](const std::string& text) { return with_line_ends(text, "\r\n"); }},
    {"CR", [](const std::string& text) { return with_line_ends(text, "\r"); }},
    {"UTF-16LE", [](const std::string& text) { return "\xFF\xFE" + utf16(with_line_ends(text, "\r\n"), false); }},
    {"UTF-16BE", [](const std::string& text) { return "\xFE\xFF" + utf16(text, true); }},
    {"unmarked UTF-16", [](const std::string& text) { return utf16(text, false); }}};

TEST_F(Command, ReadsSourcesAndHeadersInAnyEncodingUnderAnyName) {
  const std::string source =
      "// Gau\xDF\n#include \"outer.h\"\nvoid f(int n, double a[n]) {\n"
      "  for (int i = 0; i < n; i++) a[i] = TWICE(i) + BASE;\n}\n";
  write("clean.c", "void f(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] = 2 * i + 40; }");
  passes(0, "@/clean.c n=9 --out a=@/clean.npy");
  for (const auto& [name, encode] : encodings) {
    SCOPED_TRACE(name);
    const std::string folder = "données " + name;
    fs::create_directories(path(folder + "/en tête"));
    write(folder + "/é t.c", encode(source));
    write(folder + "/outer.h", encode("#include <inner.h>\n#define TWICE(x) \\\n  (2 * (x))\n"));
    write(folder + "/en tête/inner.h", encode("#define BASE 40 // \xB0\n"));
    passes(2, fmt::format("'@/{0}/é t.c' -I '@/{0}/en tête' n=9 --out 'a=@/{0}/ré sultat.npy'", folder));
    EXPECT_EQ(text_in(path(folder + "/ré sultat.npy")), text_in(path("clean.npy")));
  }
}

// Two names that differ only in a letter beyond ASCII must stay apart, and a character keeps its value.
TEST_F(Command, KeepsTheLettersOfUtf16) {
  const std::string source = "void f(int a[2]) { int \xE9 = 1, \xE8 = 2; a[0] = 10 * \xE9 + \xE8; a[1] = L'\xE9'; }";
  write("clean.c", "void f(int a[2]) { a[0] = 12; a[1] = 233; }");
  write("wide.c", encodings.at("UTF-16LE")(source));
  passes(0, "@/clean.c --out a=@/clean.npy");
  passes(0, "@/wide.c --out a=@/wide.npy");
  EXPECT_EQ(text_in(path("wide.npy")), text_in(path("clean.npy")));
}

TEST_F(Command, NamesFilesOfTheWrongKind) {
  const std::string lu = "run " + sample("lu") + " --in A=";
  const std::string objects = "{'descr': '|O', 'fortran_order': False, 'shape': (2, 2), }\n";
  write("objects.npy", "\x93NUMPY\x01\x00"s + static_cast<char>(objects.size()) + '\0' + objects + "pickle");
  write("archive.npz", "PK\x03\x04");
  write("table.csv", "1,2\n3,4\n");
  refuses(2, lu + "@/objects.npy", {"objects.npy", "Python objects"});
  refuses(2, lu + "@/archive.npz", {"archive.npz", ".npz archive"});
  refuses(0, lu + "@/table.csv", {"table.csv", "not a .npy file"});
  refuses(0, "run @/objects.npy", {"objects.npy", "not text"});
}

TEST_F(Command, OffersTheNearestNameOfAFunctionOrVariable) {
  write("two.c", "void smooth(double a[1]) { a[0] = 1; }\nvoid sharpen(double a[1]) { a[0] = 2; }");
  write("typo.c", "void f(int count, double a[1]) { a[0] = cuont; }");
  refuses(2, "run @/two.c --function smoth", {"did you mean 'smooth'"});
  refuses(0, "run @/typo.c count=1", {"typo.c:1:", "did you mean 'count'"});
}

/// Jobs of two ranks, in which the system kills one when it passes a limit.
class KilledRank : public Command, public ::testing::WithParamInterface<int> {
 protected:
  void expect_failure_and_earlier_output(const std::string& limit, const std::string& arguments) const {
    write("a.npy", "earlier");
    const std::string rank = LOOPCAST_COMMAND " run @/f.c --machine default --out a=@/a.npy " + arguments;
    const std::string doomed = "env --default-signal prlimit --core=0 " + limit + " " + rank;
    const Outcome outcome = shell(fmt::format(LOOPCAST_LAUNCHER " -n 1 {} : -n 1 {}", GetParam() == 0 ? doomed : rank,
                                              GetParam() == 0 ? rank : doomed));
    constexpr int timed_out = 124;
    EXPECT_THAT(outcome.status, ::testing::Not(::testing::AnyOf(0, timed_out)));
    EXPECT_THAT(outcome.out + outcome.errors, HasSubstr("signal"));
    EXPECT_EQ(text_in(path("a.npy")), "earlier");
  }
};

TEST_P(KilledRank, EndsTheJobDuringACall) {
  write("f.c", R"(void f(long steps, int n, double a[n], double b[n]) {
    for (long t = 0; t < steps; t++) {
      for (int i = 1; i < n - 1; i++) b[i] = (a[i - 1] + a[i + 1]) / 2;
      for (int i = 1; i < n - 1; i++) a[i] = b[i];
    }
  })");
  expect_failure_and_earlier_output("--cpu=2", "steps=1e9 n=1e6 --candidate 1");
}

TEST_P(KilledRank, LeavesNoFileThatLoadsDuringASave) {
  write("f.c", "void f(int n, double a[n]) { for (int i = 0; i < n; i++) a[i] += 1; }");
  // Rank 0 writes the first 32 MB, and rank 1 the rest.
  expect_failure_and_earlier_output("--fsize=31000000", "n=8e6 --candidate 1");
  int drafts = 0;
  for (const fs::directory_entry& entry : fs::directory_iterator(path(""))) {
    if (entry.path().extension() != ".tmp") continue;
    refuses(0, "run @/f.c --in a=" + entry.path().string(), {"not a .npy file"});
    ++drafts;
  }
  EXPECT_EQ(drafts, 1);
}

INSTANTIATE_TEST_SUITE_P(, KilledRank, ::testing::Values(0, 1));

}  // namespace
}  // namespace loopcast

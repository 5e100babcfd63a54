// `explain --html`, as headless Chromium lays it out.

#include <unistd.h>

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

using nlohmann::json;
using ::testing::AllOf;
using ::testing::Contains;
using ::testing::Each;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::IsSubsetOf;
using ::testing::StartsWith;

class Page : public Command {
 protected:
  /// What page_probe.html sees in the page of this call.
  [[nodiscard]] json seen(const std::string& call) const {
    static_cast<void>(output_of("explain " + call + " --html @/page.html"));
    write("probe.html", text_in("tests/command/page_probe.html"));
    const Outcome outcome = shell(fmt::format(
        "chromium {} --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --host-resolver-rules='MAP * ~NOTFOUND' "
        "--allow-file-access-from-files --user-data-dir=@/browser --dump-dom file://@/probe.html",
        geteuid() == 0 ? "--no-sandbox" : ""));
    const std::size_t start = outcome.out.find("<output>");
    if (start == std::string::npos) throw std::runtime_error("Chromium gave no findings: " + outcome.errors);
    const json found = json::parse(outcome.out.substr(start + 8, outcome.out.find("</output>") - start - 8));
    EXPECT_THAT(found.at("tags").get<std::vector<std::string>>(),
                IsSubsetOf({"html", "head",  "meta",  "style", "title",  "body",       "h1",     "h2",       "p",
                            "br",   "table", "tbody", "tr",    "td",     "code",       "div",    "span",     "i",
                            "pre",  "svg",   "g",     "rect",  "figure", "figcaption", "circle", "polyline", "text"}));
    EXPECT_THAT(found.at("active_attributes"), IsEmpty());
    EXPECT_THAT(found.at("cut_labels"), IsEmpty());
    EXPECT_THAT(found.at("colliding_labels"), IsEmpty());
    EXPECT_EQ(found.at("scrolls_sideways"), false);
    return found;
  }

  static std::vector<std::string> texts(const json& found, const char* member) { return found.at(member); }
};

TEST_F(Page, ShowsTheHomesOfLuAndMarksItsPredictions) {
  const json found = seen(sample("lu") + " n=4096 --grid 2x2 --block 512");
  EXPECT_THAT(texts(found, "notes"), Contains(StartsWith("broadcast of A[i][k], A[k][j]")));
  EXPECT_THAT(texts(found, "notes"), Contains(StartsWith("loop k is serial")));
  // The key, and then A: eight blocks in a row, of which every second has the same rank.
  const std::vector<std::string> cells = found.at("homes").at(1);
  ASSERT_EQ(cells.size(), 64);
  for (int k = 0; k < 64; ++k) EXPECT_EQ(cells[k], fmt::format("rank {}", (2 * (k / 8 % 2)) + (k % 2)));
  EXPECT_EQ(found.at("home_colours").at(1), 4);
  EXPECT_THAT(texts(found, "points"), AllOf(Each(HasSubstr("predicted")), Contains(StartsWith("4096 ranks"))));
}

TEST_F(Page, AStencilsRanksTalkToTheirNeighbours) {
  const json found = seen(sample("heat2d") + " steps=1 h=1026 w=1026 rate=0.2 --grid 3");
  EXPECT_THAT(texts(found, "traffic"),
              ElementsAre(StartsWith("from rank 0 to rank 1: 8.0"), StartsWith("from rank 1 to rank 0: 8.0"),
                          StartsWith("from rank 1 to rank 2: 8.0"), StartsWith("from rank 2 to rank 1: 8.0")));
}

TEST_F(Page, APipelinesRanksStartOneAfterTheOther) {
  write("paths.c", R"(void paths(int n, double a[n][n]) {
    for (int i = 1; i < n; i++)
      for (int j = 1; j < n; j++) a[i][j] = a[i - 1][j] + a[i][j - 1];
  })");
  const std::vector<std::string> tiles = texts(seen("@/paths.c n=2000 --grid 3"), "tiles");
  ASSERT_GT(tiles.size(), 6);
  EXPECT_THAT(
      std::vector(tiles.begin(), tiles.begin() + 6),
      ElementsAre(StartsWith("rank 0, step [0]"), StartsWith("rank 0, step [1]"), StartsWith("rank 1, step [1]"),
                  StartsWith("rank 0, step [2]"), StartsWith("rank 1, step [2]"), StartsWith("rank 2, step [2]")));
}

TEST_F(Page, StaysReadableAndSmallOn1024Ranks) {
  const json found = seen(sample("lu") + " n=32768 --grid 32x32");
  EXPECT_GE(found.at("smallest_cell"), 3);
  EXPECT_THAT(texts(found, "tiles"), Contains(StartsWith("ranks 992 to 1023")));
  EXPECT_EQ(found.at("traffic").size(), 32 * 32);  // each row of the grid sends its pivot rows to all others
  EXPECT_LT(std::filesystem::file_size(path("page.html")), 2 << 20);
}

TEST_F(Page, AUsersTextStaysText) {
  const std::string line =
      "  for (int i = 0; i<n; i++) a[i] = 1; // </code></td><script>let b</script><b id=\"x\">&amp;";
  write("<b>&'.c", "void mark(int n, double a[n]) { // \xFF\x1B\n" + line + "\n}\n");
  const json found = seen("@/'<b>'*.c n=100");
  EXPECT_THAT(texts(found, "source"), ElementsAre("void mark(int n, double a[n]) { // \uFFFD", line, "}"));
  EXPECT_THAT(texts(found, "headings"), Contains("Source: " + path("<b>&'.c")));
}

TEST_F(Page, NeedsNoSizesAndSparesTheNest) {
  EXPECT_THAT(output_of("explain " + sample("lu") + " --html @/page.html"), HasSubstr("runs on"));
  EXPECT_THAT(text_in(path("page.html")), AllOf(HasSubstr("loop k is serial"), HasSubstr("Give the nest's sizes")));
  write("lu.c", text_in(sample("lu")));
  refuses(0, "explain @/lu.c --html @/lu.c", {"would overwrite the nest"});
  refuses(0, "explain @/lu.c --html @/absent/page.html", {"cannot write"});
  EXPECT_EQ(text_in(path("lu.c")), text_in(sample("lu")));
}

}  // namespace
}  // namespace loopcast

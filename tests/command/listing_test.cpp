// `explain --emit`. The C that it prints is compiled and run.

#include <regex>

#include "tests/command/command_fixture.hpp"
#include "tests/support/oracle.hpp"

namespace loopcast {
namespace {

using ::testing::ContainsRegex;
using ::testing::HasSubstr;
using ::testing::Not;

class Listing : public Command {
 protected:
  /// A function with the signature of the sample, which runs the loops of all ranks, one rank after the other.
  [[nodiscard]] std::string all_ranks(const testing::TestNest& nest, const std::string& options, int ranks) const {
    const std::size_t body = nest.source.text.find('{', nest.source.text.find("void " + nest.parsed.name())) + 1;
    std::string text = R"(#include <math.h>
      #include <stdint.h>
      #define min(a, b) ((a) < (b) ? (a) : (b))
      #define max(a, b) ((a) > (b) ? (a) : (b))
      #define floord(a, b) ((a) < 0 ? -((-(a) + (b) - 1) / (b)) : (a) / (b))
    )" + nest.source.text.substr(0, body);
    for (int rank = 0; rank < ranks; ++rank) {
      text += fmt::format("{{\n{}}}\n", output_of(fmt::format("explain {} {} --ranks {} --emit c --rank {}",
                                                              nest.source.file, options, ranks, rank)));
    }
    return text + "}";
  }

  /// How the results of two functions with the nest's signature differ.
  static std::string difference(const testing::TestNest& nest, const std::string& call, const std::string& actual,
                                const std::string& expected) {
    const auto results = [&](const std::string& text) {
      return expected_arrays(nest, Reference(Source{.text = text}, nest.parsed), call);
    };
    return testing::difference(nest, call, results(actual), results(expected), FloatMode::strict);
  }
};

TEST_F(Listing, OneRanksLoopsGiveTheBitsOfTheSource) {
  for (const char* name : {"algorithms/cholesky", "algorithms/edit_distance", "algorithms/nbody",
                           "algorithms/red_black", "algorithms/back_substitution", "language/element_types",
                           "language/guarded_reads", "language/periodic", "language/truncating_division"}) {
    const testing::TestNest nest = testing::TestNest::sample(name);
    const std::string call = nest.lines("check").at(0);
    const std::string text = all_ranks(nest, call + " --fp strict", 1);
    EXPECT_EQ(difference(nest, call, text, nest.source.text), "") << text;
  }
}

// Without their messages the ranks cannot give the right values, so each assignment only counts itself.
TEST_F(Listing, TheRanksTogetherRunEachInstanceOnce) {
  const std::regex assignment(R"((\w+\[[^=;\n]*\]) [-+/]?= [^;]*;)");
  const auto counting = [&](const std::string& text) { return std::regex_replace(text, assignment, "$1 += 1;"); };
  for (const auto& [name, options] :
       {std::pair("lu", "--grid 2x2 --block 4"), std::pair("lu", "--grid 4 --block 5 --candidate 2"),
        std::pair("lu", "--method paper"), std::pair("gauss_seidel", "--grid 4 --block 6")}) {
    const testing::TestNest nest = testing::TestNest::sample(std::string("algorithms/") + name);
    const std::string call = nest.lines("check").at(0);
    const std::string text = counting(all_ranks(nest, call + " " + options, 4));
    EXPECT_THAT(text, HasSubstr("+= 1;"));
    EXPECT_THAT(text, Not(HasSubstr("no work")));
    EXPECT_EQ(difference(nest, call, text, counting(nest.source.text)), "") << text;
  }
}

TEST_F(Listing, NamesTheHomeAndTheExchanges) {
  write("slope.c",
        "void slope(int n, double d[n], double x[n]) { for (int i = 1; i < n; i++) d[i] = x[i] - x[i - 1]; }");
  const std::string text = output_of("explain @/slope.c n=401 --grid 4 --emit c --rank 1");
  EXPECT_THAT(text, HasSubstr("slope on rank 1 of 4"));
  EXPECT_THAT(text, HasSubstr("// home of d[101..200]"));
  EXPECT_THAT(text, ContainsRegex("// fetch x.*: shift"));
  EXPECT_THAT(text, HasSubstr("for (long i = 101; i <= 200; i++) {\n  d[i] = x[i] - x[i - 1];"));
}

TEST_F(Listing, LlvmAndAssemblyAreWhatClangAccepts) {
  write("axpy.c",
        "void axpy(int n, double a, double y[n], double x[n]) { for (int i = 0; i < n; i++) y[i] += a * x[i]; }");
  for (const auto& [form, file] : {std::pair("llvm", "kernel.ll"), std::pair("asm", "kernel.s")}) {
    write(file, output_of(fmt::format("explain @/axpy.c n=1e6 --emit {}", form)));
    const Outcome compiled = shell(fmt::format("clang-19 -c @/{} -o @/kernel.o", file));
    EXPECT_EQ(compiled.status, 0) << compiled.errors;
    EXPECT_THAT(shell("nm @/kernel.o").out, HasSubstr(" T "));
  }
  EXPECT_THAT(text_in(path("kernel.ll")), ContainsRegex("<[0-9]+ x double>"));
}

TEST_F(Listing, RefusesWhatItCannotPrint) {
  const std::string lu = "explain " + sample("lu");
  refuses(0, lu + " --emit c", {"n"});
  refuses(0, lu + " n=9 --emit fortran", {"llvm"});
  refuses(0, lu + " n=9 --emit c --rank 4", {"ranks 0 to 3"});
  refuses(0, lu + " n=9 --emit c --json", {"--emit", "--json"});
  refuses(0, lu + " n=9 --rank 1", {"--emit"});
}

}  // namespace
}  // namespace loopcast

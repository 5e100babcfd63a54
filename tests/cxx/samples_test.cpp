// Sources in C++, beside the compiler's own build of them.

#include <gmock/gmock.h>

#include <cstring>
#include <nlohmann/json.hpp>

#include "loopcast/loopcast.hpp"

// NOLINTBEGIN(bugprone-suspicious-include)
#include <cxx/clamp_rows.cpp>
#include <cxx/corners.cpp>
#include <cxx/nested_product.cpp>
#include <cxx/phases.cpp>
#include <cxx/row_swaps.cpp>
#include <cxx/small_vectors.cpp>
#include <cxx/swap_levels.cpp>
#define main main_of_sample
#include <cxx/grid_class.cpp>
#undef main
// NOLINTEND(bugprone-suspicious-include)

namespace loopcast {
namespace {

using ::testing::HasSubstr;
using ::testing::Pointwise;
using Values = std::vector<double>;

Values values(std::size_t count) {
  Values all(count);
  for (std::size_t at = 0; at < count; ++at) all[at] = std::sin(0.7 * static_cast<double>(at * at));
  return all;
}

Matrix rows_of(const Values& all, int length) {
  Matrix rows;
  for (auto row = all.begin(); row != all.end(); row += length) rows.emplace_back(row, row + length);
  return rows;
}

Options strict() {
  Options options{.float_mode = Options::FloatMode::strict, .machine = Options::Machine{}};
  options.spread = true;
  return options;
}

class Cxx : public testing::Test {
 protected:
  [[nodiscard]] Nest sample(const std::string& name) const {
    return runtime_.add_nest_file(LOOPCAST_NESTS "/cxx/" + name + ".cpp");
  }

  template <class T>
  Array<T> array(const std::vector<T>& all, const Shape& shape = {}) {
    Array<T> made(runtime_, shape.empty() ? Shape{std::ssize(all)} : shape);
    made.scatter(all, 0);
    return made;
  }

  template <class T>
  std::vector<T> whole(const Array<T>& array) {
    std::vector<T> all(array.size());
    redistribute(array, View<T>(runtime_, all.data(), Layout::replicated(array.shape())));
    return all;
  }

  /// Each rank holds about its share of the array, and does about its share of the work.
  void expect_spread(const Nest& nest, const AnyArray& array) const {
    std::int64_t held = 0;
    array.for_each_run([&](const LocalRun& run) { held += run.count; });
    EXPECT_GT(held, 0);
    EXPECT_LE(held, 1.5 * array.size() / runtime_.size());
    const nlohmann::json account = nlohmann::json::parse(nest.explain(Nest::Format::json));
    EXPECT_LE(account.at("predicted").at("work_imbalance"), 1.5);
  }

  [[nodiscard]] std::string refusal(const std::string& text, const std::string& function = "") const {
    try {
      runtime_.add_nest("#line 1 \"user.cpp\"\n" + text, {function});
    } catch (const Error& error) {
      return error.kind() == Error::Kind::bad_input ? error.what() : "a failure";
    }
    return "accepted";
  }

  Runtime runtime_{MPI_COMM_WORLD, strict()};
};

TEST_F(Cxx, PointersAndTheLibraryMakeOneAffineNest) {
  const Values in = values(37 * 53);
  Values expected(in.size());
  filters::clamp_rows(37, 53, in.data(), expected.data());
  const Nest nest = sample("clamp_rows");
  Array<double> out(runtime_, {37, 53});
  nest(37, 53, array(in), out);
  EXPECT_EQ(whole(out), expected);
  EXPECT_EQ(nlohmann::json::parse(nest.explain(Nest::Format::json)).at("statements").size(), 3);
  expect_spread(nest, out);
}

TEST_F(Cxx, AVectorOfTheCallerMayBeSwapped) {
  const Nest nest = sample("swap_levels");
  for (const int steps : {0, 4, 7}) {
    Values expected = values(901);
    Array<double> u = array(expected);
    EXPECT_EQ(static_cast<double>(nest(u, steps, 0.25)), swap_levels(expected, steps, 0.25));
    EXPECT_EQ(whole(u), expected);
    expect_spread(nest, u);
  }
}

TEST_F(Cxx, VectorsOfVectorsAreMatrices) {
  const Values a = values(43 * 31);
  const Values b = values(31 * 39);
  const Nest nest = sample("nested_product");
  Array<double> c(runtime_, {43, 39});
  nest(array(a, {43, 31}), array(b, {31, 39}), c);
  EXPECT_EQ(rows_of(whole(c), 39), product(rows_of(a, 31), rows_of(b, 39)));
  expect_spread(nest, c);

  EXPECT_THAT(
      [&] { nest(array(a, {31, 43}), array(b, {31, 39}), c); },
      testing::ThrowsMessage<Error>(AllOf(HasSubstr("nested_product.cpp:10"), HasSubstr("the shapes do not fit"))));
  Array<double> small(runtime_, {43, 38});
  EXPECT_THAT([&] { nest(array(a, {43, 31}), array(b, {31, 39}), small); },
              testing::ThrowsMessage<Error>(HasSubstr("changes its size")));
}

TEST_F(Cxx, RowsAreSwappedInPlaceUnlessAnAddressIsKept) {
  const Values given = values(70 * 70);
  for (const auto& [name, oracle] : {std::pair{"row_swaps", &row_swaps}, std::pair{"through_pivot", &through_pivot}}) {
    Matrix expected = rows_of(given, 70);
    oracle(expected);
    Array<double> a = array(given, {70, 70});
    const Nest nest = runtime_.add_nest_file(LOOPCAST_NESTS "/cxx/row_swaps.cpp", {name});
    nest(a);
    EXPECT_EQ(rows_of(whole(a), 70), expected) << name;
    EXPECT_EQ(nest.explain(Nest::Format::json).find("elimination") != std::string::npos, oracle == &row_swaps) << name;
  }
}

TEST_F(Cxx, ComplexNumbersHaveTheBitsOfTheLibrarys) {
  const Values potential = values(611);
  std::vector<Complex> expected;
  for (const double x : potential) expected.emplace_back(x, 1 - x);
  Array<Complex> wave = array(expected);
  const Nest nest = sample("phases");
  const Complex shift(0.5, -0.25);
  EXPECT_EQ(static_cast<double>(nest(wave, array(potential), shift, 3)), phases(expected, potential, shift, 3));
  EXPECT_EQ(whole(wave), expected);
}

TEST_F(Cxx, SmallArraysAreValuesAndDimensions) {
  const Values flat = values(3 * 245);
  std::vector<Point<double>> position(245);
  std::vector<Point<double>> expected(245);
  std::memcpy(position.data(), flat.data(), flat.size() * sizeof(double));
  small_vectors(position, expected);
  Array<double> force(runtime_, {245, 3});
  const Nest nest = sample("small_vectors");
  nest(array(flat, {245, 3}), force);
  Values all;
  for (const Point<double>& each : expected) all.insert(all.end(), each.begin(), each.end());
  EXPECT_EQ(whole(force), all);
  expect_spread(nest, force);
}

TEST_F(Cxx, AClassIsPassedByItsMembers) {
  Grid expected(29, 41);
  expected.cells = values(29 * 41);
  Array<double> cells = array(expected.cells, {29, 41});
  double change = -1;
  double expected_change = -1;
  const Nest nest = sample("grid_class");
  nest(Members{{"rows", 29}, {"columns", 41}, {"cells", cells}}, 5, &change);
  grid_class(expected, 5, expected_change);
  EXPECT_EQ(whole(cells), expected.cells);
  EXPECT_EQ(change, expected_change);
  expect_spread(nest, cells);
}

TEST_F(Cxx, CornersOfTheLanguage) {
  const Nest nest = sample("corners");
  const std::vector<int> given{9, 8, 7, 6, 5, 4};
  Array<int> copied = array(given);
  for (const int seed : {3, 2, 4}) {
    std::array<double, 48> expected{};
    corners(seed, given, expected);
    Array<double> out(runtime_, {48});
    nest(seed, copied, out);
    EXPECT_THAT(whole(out), Pointwise(testing::DoubleEq(), expected));
    EXPECT_EQ(whole(copied), given);
  }
}

TEST_F(Cxx, GlobalsGoByTheirNames) {
  const Nest nest = runtime_.add_nest(R"(
    #include <vector>
    namespace air { double rate = 1; }
    namespace sea { double rate = 2; std::vector<double> depth(3, 10.0); }
    double sink() {
      double sum = 0;
      for (auto& depth : sea::depth) sum += depth += air::rate * sea::rate;
      return sum;
    })");
  EXPECT_EQ(static_cast<double>(nest()), 36);
  EXPECT_EQ(static_cast<double>(nest()), 42);
  Array<double> depth = array(Values{1, 2});
  nest.bind("depth", depth);
  nest.bind("air_rate", 0.5);
  EXPECT_EQ(static_cast<double>(nest()), 5);
  EXPECT_EQ(whole(depth), (Values{2, 3}));
}

TEST_F(Cxx, AVectorOfTheCallerIsEmptyOnceItIsMovedFrom) {
  const Nest nest = runtime_.add_nest(R"(
    #include <vector>
    void add(std::vector<double>& u, const std::vector<double>& more) {
      auto old = std::move(u);
      u.resize(old.size());
      for (size_t i = 0; i < u.size(); i++) u[i] += old[i] + more[i];
    })");
  Array<double> u = array(Values{1, 2});
  nest(u, array(Values{10, 20}));
  EXPECT_THAT([&] { nest(u, u); }, testing::ThrowsMessage<Error>(HasSubstr("passed for two vectors")));
  EXPECT_EQ(whole(u), (Values{11, 22}));
}

TEST_F(Cxx, TheEntryIsNamedAsInTheSource) {
  const std::string text = R"(
    namespace a { template <class T> T half(T x) { return x / 2; } template int half(int); template float half(float); }
    namespace b { int half(int x) { return x - 1; } })";
  EXPECT_EQ(static_cast<double>(runtime_.add_nest(text, {"half<int>"})(7)), 3);
  EXPECT_EQ(static_cast<double>(runtime_.add_nest(text, {"a::half<float>"})(7)), 3.5);
  EXPECT_EQ(static_cast<double>(runtime_.add_nest(text, {"b::half"})(7)), 6);
  EXPECT_THAT(refusal(text, "half"), HasSubstr("a::half<int>, a::half<float>, b::half"));
  EXPECT_THAT(refusal("template <class T> void f(T* x) { x[0] = 1; }"), HasSubstr("needs an instance"));
}

TEST_F(Cxx, WhatIsCStaysCUnderAnyName) {
  const Nest nest =
      runtime_.add_nest("#line 1 \"old.cpp\"\nint f(int new) { int class = sizeof 'a'; return class + new; }");
  EXPECT_EQ(static_cast<int>(nest(1)), 5);
}

TEST_F(Cxx, WhatLiesBeyondIsRefusedByName) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"#include <iostream>\nvoid f(int n) { std::cout << n; }", "user.cpp:2:22: error: no member named 'cout'"},
      {"#include <map>\nint f(int n) { std::map<int, int> m; return m[n]; }", "'map'"},
      {"#include <vector>\nvoid f(std::vector<int>& v) { v.insert(v.begin(), 1); }", "'insert'"},
      {"#include <algorithm>\nvoid f(int* v) { std::sort(v, v + 9); }", "'sort'"},
      {"#include <chrono>\nusing Real = std::chrono::seconds;\nusing Same = Real;\nint f(int& n) { return Same(n); }",
       "'chrono'"},
      {"#include <chrono>\ntypedef std::chrono::seconds Real;\nconst Real one = 1;\nint f(int& n) { return n + one; }",
       "'chrono'"},
      {"#include <string>\nstruct S { int n; std::string name; };\nint f(const S& s) { return s.n; }", "'string'"},
      {"struct S { virtual int g() { return 1; } };\nint f(int& n) { S s; return s.g() + n; }",
       "S has virtual functions"},
      {"struct A { int n; }; struct B : A {};\nint f(B& b) { return b.n; }", "B has a base class"},
      {"int f(int& n) { try { return n; } catch (...) { return 0; } }", "try and catch are outside"},
      {"int g(int);\nint f(int& n) { return g(n); }", "the call of g may have side effects"},
      {"static int g(int n) { return n; }\nint f(int& n) { auto p = &g; return p(n); }", "pointer"},
      {"#include <vector>\nstd::vector<int> f(int n) { return std::vector<int>(n); }", "f returns 'std::vector<int>'"},
      {"int count = 0;\nint next() { return ++count; }\nint first = next();\nint f(int& n) { return n + first; }",
       "first gets its value from code"},
      {"template <class T> T g(T x) { return x.y; }\nint f(int& n) { return g(n); }", "user.cpp:1"},
      {"double f(double& dt) { static const double first = dt; dt *= 2; return first; }", "first gets its value"},
      {"#include <absent>\nint f(int& n) { return n; }", "'absent' file not found"},
      {"int f(int& n) { return n +; }", "user.cpp:1:27: error: expected expression"}};
  for (const auto& [text, words] : cases) EXPECT_THAT(refusal(text, "f"), HasSubstr(words)) << text;
}

}  // namespace
}  // namespace loopcast

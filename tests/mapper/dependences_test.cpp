#include "mapper/dependences/dependences.hpp"

#include "mapper/dependences/generators.hpp"
#include "tests/mapper/support.hpp"

namespace loopcast::testing {
namespace {

/// Whether the dependences of one kind are exactly these pairs.
::testing::AssertionResult has_dependences(const ReadNest& nest, Dependence::Kind kind, const std::string& pairs) {
  const isl::ctx context = nest.program.context.ctx();
  isl::union_map found = isl::union_map::empty(context);
  for (const Dependence& dependence : find_dependences(nest.program)) {
    if (dependence.kind == kind) found = found.unite(dependence.pairs);
  }
  const isl::union_map expected(context, pairs);
  if (found.intersect_params(nest.program.context).is_equal(expected.intersect_params(nest.program.context))) {
    return ::testing::AssertionSuccess();
  }
  return ::testing::AssertionFailure() << found;
}

TEST(Dependences, AReadAfterAWriteIsAFlow) {
  const ReadNest nest("void f(int n, double u[n]) { for (int i = 1; i < n; i++) u[i] = u[i - 1]; }");
  EXPECT_TRUE(has_dependences(nest, Dependence::Kind::flow, "[n] -> { S0[i] -> S0[i + 1] : 1 <= i < n - 1 }"));
  EXPECT_TRUE(has_dependences(nest, Dependence::Kind::anti, "{}"));
  EXPECT_TRUE(has_dependences(nest, Dependence::Kind::output, "{}"));
}

TEST(Dependences, AWriteAfterAReadIsAnAntiDependence) {
  const ReadNest nest("void f(int n, double u[n]) { for (int i = 0; i < n - 2; i++) u[i] = u[i + 2]; }");
  EXPECT_TRUE(has_dependences(nest, Dependence::Kind::anti, "[n] -> { S0[i] -> S0[i + 2] : 0 <= i < n - 4 }"));
  EXPECT_TRUE(has_dependences(nest, Dependence::Kind::flow, "{}"));
}

TEST(Dependences, OnlyTheNextWriteIsAnOutputDependence) {
  const ReadNest nest("void f(int n, double u[1]) { for (int i = 0; i < n; i++) u[0] = i; }");
  EXPECT_TRUE(has_dependences(nest, Dependence::Kind::output, "[n] -> { S0[i] -> S0[i + 1] : 0 <= i < n - 1 }"));
}

TEST(Dependences, OnlyTheNextReadIsAnInDependence) {
  const ReadNest nest(R"(void f(int n, double A[n][n], double x[n]) {
    for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) A[i][j] = x[j]; })");
  EXPECT_TRUE(has_dependences(nest, Dependence::Kind::input,
                              "[n] -> { S0[i, j] -> S0[i + 1, j] : 0 <= i < n - 1 and 0 <= j < n }"));
}

TEST(Dependences, AWriteUnderAConditionOnDataHidesNoEarlierOne) {
  const ReadNest nest(R"(void f(double u[1], double v[2]) {
    u[0] = 1;
    if (v[0] > 0) u[0] = 2;
    v[1] = u[0]; })");
  std::set<int> writers;
  for (const Dependence& dependence : find_dependences(nest.program)) {
    if (dependence.kind == Dependence::Kind::flow && dependence.sink.statement == 2) {
      writers.insert(dependence.source.statement);
    }
  }
  EXPECT_THAT(writers, ::testing::ElementsAre(0, 1));
}

/// Each generator as (scale, n, source, sink).
std::vector<Vector> generators_of(const std::string& pairs) {
  const IslContext context;
  std::vector<Vector> found;
  for (const DependencePolyhedron& polyhedron : polyhedra_of(isl::map(context.get(), pairs), 1)) {
    for (const Generator& each : polyhedron.generators) {
      found.push_back({each.scale, each.sizes[0], each.source[0], each.sink[0]});
    }
  }
  return found;
}

TEST(Generators, AChainHasOneVertexAndTwoRays) {
  EXPECT_THAT(generators_of("[n] -> { S0[i] -> S0[i + 1] : 0 <= i < n - 1 }"),
              ::testing::UnorderedElementsAre(Vector{1, 2, 0, 1}, Vector{0, 1, 0, 0}, Vector{0, 1, 1, 1}));
}

TEST(Generators, ATriangleHasARayForEachCorner) {
  EXPECT_THAT(
      generators_of("[n] -> { S0[i] -> S1[j] : 0 <= i <= j < n }"),
      ::testing::UnorderedElementsAre(Vector{1, 1, 0, 0}, Vector{0, 1, 0, 0}, Vector{0, 1, 0, 1}, Vector{0, 1, 1, 1}));
}

TEST(Generators, AVertexMayBeAFractionAndALineIsTwoRays) {
  EXPECT_THAT(generators_of("[n] -> { S0[i] -> S0[j] : 0 <= j <= 3i and 2i + j <= 4 }"),
              ::testing::UnorderedElementsAre(Vector{1, 0, 0, 0}, Vector{1, 0, 2, 0}, Vector{5, 0, 4, 12},
                                              Vector{0, 1, 0, 0}, Vector{0, -1, 0, 0}));
}

TEST(Generators, AStrideIsProjectedOut) {
  const std::vector<Vector> found = generators_of("[n] -> { S0[i] -> S0[i + 2] : 0 <= i < n and i mod 2 = 0 }");
  ASSERT_FALSE(found.empty());
  for (const Vector& generator : found) EXPECT_EQ(generator[3] - generator[2], 2 * generator[0]);
}

}  // namespace
}  // namespace loopcast::testing

// Random nests run across the ranks, against the sequential C. A candidate mapping and small blocks are forced, so
// that exchanges really happen at small sizes. For a long run, give the seeds:
//
//   LOOPCAST_SEEDS=0-3000 mpiexec -n 3 build/tests/random_tests

#include <gtest/gtest.h>
#include <mpi.h>

#include <iostream>

#include "loopcast/loopcast.hpp"
#include "tests/support/oracle.hpp"
#include "tests/support/random_nest.hpp"

namespace loopcast::testing {
namespace {

/// Collective. Every rank starts and ends with whole arrays, so all come to the same verdict.
void run_distributed(const Runtime& runtime, const Nest& nest, const TestNest& parsed, const std::string& call,
                     Arrays& arrays) {
  const std::vector<Shape> shapes = parsed.shapes(call);
  const std::vector<Scalar> scalars = parsed.arguments(call);
  std::map<std::size_t, AnyArray> spread;
  const auto whole = [&](std::size_t at) {
    return AnyArray(runtime, nest.parameters()[at].type, static_cast<void*>(arrays[at].data()),
                    Layout::replicated(shapes[at]));
  };
  std::vector<Argument> arguments;
  for (std::size_t at = 0; at < shapes.size(); ++at) {
    if (shapes[at].empty()) {
      arguments.push_back(is_floating(parsed.parsed.parameters()[at].type) ? Argument(scalars[at].real)
                                                                           : Argument(scalars[at].integer));
      continue;
    }
    AnyArray& array = spread.try_emplace(at, runtime, nest.parameters()[at].type, shapes[at]).first->second;
    redistribute(whole(at), array);
    arguments.emplace_back(array);
  }
  nest.call(arguments);
  for (const auto& [at, array] : spread) redistribute(array, whole(at));
}

/// Collective. What goes wrong first; empty if nothing does.
std::string problem_of(const TestNest& parsed, const std::vector<std::string>& calls, const Options& options) {
  const Reference reference(seal(parsed.source), parsed.parsed);
  const FloatMode mode = options.float_mode == Options::FloatMode::strict ? FloatMode::strict : FloatMode::relaxed;
  Runtime runtime(MPI_COMM_WORLD, options);
  const Nest nest = runtime.add_nest(parsed.source.text);
  for (const std::string& call : calls) {
    Arrays actual = seeded_arrays(parsed, call);
    std::string problem;
    try {
      run_distributed(runtime, nest, parsed, call, actual);
      problem = difference(parsed, call, actual, expected_arrays(parsed, reference, call), mode);
    } catch (const Error& error) {
      problem = error.what();
    }
    if (problem.empty()) continue;
    return fmt::format("{} with candidate {}, block {}, {}: {}", call, options.candidate, options.block,
                       mode == FloatMode::strict ? "strict" : "relaxed", problem);
  }
  return "";
}

int world(int (*query)(MPI_Comm, int*)) {
  int answer = 0;
  query(MPI_COMM_WORLD, &answer);
  return answer;
}

TEST(RandomNests, AgreeWithTheSequentialC) {
  constexpr std::uint64_t quick_count = 10;
  const auto [first, end] = seeds_to_run(quick_count * world(MPI_Comm_size), quick_count);
  for (std::uint64_t seed = first; seed < end; ++seed) {
    // A crash leaves no other trace of its seed.
    if (world(MPI_Comm_rank) == 0) std::cout << "seed " << seed << '\n' << std::flush;
    const RandomNest nest(seed);
    const Options options{
        .float_mode = nest.mode == FloatMode::strict ? Options::FloatMode::strict : Options::FloatMode::relaxed,
        .block = static_cast<std::int64_t>(seed % 4),
        .candidate = static_cast<int>(seed % 13) - 1};
    const std::string failure = reduced_failure(
        nest.text, [&](const std::string& text) { return problem_of(TestNest(text), nest.calls, options); });
    EXPECT_TRUE(failure.empty() || world(MPI_Comm_rank) != 0) << "seed " << seed << ": " << failure;
  }
}

}  // namespace
}  // namespace loopcast::testing

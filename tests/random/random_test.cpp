// Random nests run across the ranks, against the sequential C. At small sizes a candidate mapping and small blocks are
// forced, so that exchanges really happen. For a long run, give the seeds:
//
//   LOOPCAST_SEEDS=0-3000 mpiexec -n 3 build/tests/random/random_tests

#include <gtest/gtest.h>
#include <mpi.h>

#include <iostream>

#include "loopcast/loopcast.hpp"
#include "tests/support/oracle.hpp"
#include "tests/support/random_nest.hpp"
#include "tests/support/reduction.hpp"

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
  nest.prepare(arguments);  // so that the messages of the call are exchanges, and not the placing of its arrays
  // The second call replays the first.
  nest.call(arguments);
  for (auto& [at, array] : spread) redistribute(whole(at), array);
  nest.call(arguments);
  for (const auto& [at, array] : spread) redistribute(array, whole(at));
}

/// What the calls so far have covered.
struct Coverage {
  int calls = 0;
  int calls_with_messages = 0;
};

/// Collective. What goes wrong in one call; empty if nothing does. A candidate past the last is taken modulo the
/// number of those that use several ranks, which follow the plan for one.
std::string problem_of(const TestNest& parsed, const std::string& call, const Arrays& expected, Options options,
                       Coverage& coverage) {
  const FloatMode mode = options.float_mode == Options::FloatMode::strict ? FloatMode::strict : FloatMode::relaxed;
  std::string problem;
  try {
    const Runtime runtime(MPI_COMM_WORLD, options);
    const Nest nest = runtime.add_nest(parsed.source.text);
    Arrays actual = seeded_arrays(parsed, call);
    run_distributed(runtime, nest, parsed, call, actual);
    problem = difference(parsed, call, actual, expected, mode);
    std::int64_t messages = nest.statistics().messages_sent;
    MPI_Allreduce(MPI_IN_PLACE, &messages, 1, MPI_INT64_T, MPI_SUM, MPI_COMM_WORLD);
    ++coverage.calls;
    coverage.calls_with_messages += messages > 0 ? 1 : 0;
  } catch (const Error& error) {
    problem = error.what();
  }
  if (problem.starts_with("there is no candidate")) {
    const int count = std::stoi(problem.substr(problem.find(" has ") + std::strlen(" has ")));
    options.candidate = count == 1 ? 0 : 1 + (options.candidate % (count - 1));
    return problem_of(parsed, call, expected, options, coverage);
  }
  if (problem.empty()) return "";
  return fmt::format("{} with candidate {}, block {}, threads {}, {}: {}", call, options.candidate, options.block,
                     options.threads, mode == FloatMode::strict ? "strict" : "relaxed", problem);
}

std::string first_problem(const TestNest& parsed, const std::vector<std::string>& calls, const Options& options,
                          Coverage& coverage) {
  const Reference reference(seal(parsed.source), parsed.parsed);
  for (const std::string& call : calls) {
    std::string problem = problem_of(parsed, call, expected_arrays(parsed, reference, call), options, coverage);
    if (!problem.empty()) return problem;
  }
  return "";
}

int world(int (*query)(MPI_Comm, int*)) {
  int answer = 0;
  query(MPI_COMM_WORLD, &answer);
  return answer;
}

/// Reduced forms of random nests that once went wrong.
TEST(RandomNests, ThatOnceFailedPass) {
  const std::vector<std::string> names = sample_names("reduced");
  Coverage coverage;
  for (const std::string& name : names) {
    const TestNest nest = TestNest::sample(name);
    const std::map<std::string, std::string> forced = settings_of(nest.lines("force").at(0));
    if (std::stoi(forced.at("ranks")) != world(MPI_Comm_size)) continue;
    const Options options{
        .float_mode = forced.at("fp") == "strict" ? Options::FloatMode::strict : Options::FloatMode::relaxed,
        .block = std::stoll(forced.at("block")),
        .candidate = std::stoi(forced.at("candidate")),
        .spread = forced.at("block") != "0"};
    EXPECT_EQ(first_problem(nest, nest.lines("check"), options, coverage), "") << name;
  }
  EXPECT_FALSE(names.empty());
}

TEST(RandomNests, AgreeWithTheSequentialC) {
  constexpr std::uint64_t quick_count = 15;
  const auto [first, end] = seeds_to_run(quick_count * world(MPI_Comm_size), quick_count);
  const bool is_first_rank = world(MPI_Comm_rank) == 0;
  Coverage coverage;
  for (std::uint64_t seed = first; seed < end; ++seed) {
    if (is_first_rank) std::cout << "seed " << seed << '\n' << std::flush;  // a crash leaves no other trace of it
    RandomNest nest(seed);
    // Each class of sizes costs a plan of its own. Only large ones fill vectors and register tiles.
    const bool is_large = seed % 4 == 3;
    if (seed % 4 != 0) nest.calls = {seed % 4 == 1 ? nest.calls[0] : is_large ? nest.large_call : nest.medium_call};
    // At large sizes the planner chooses, as it would for a user. A forced plan may take a step for each element.
    const Options options{
        .float_mode = nest.mode == FloatMode::strict ? Options::FloatMode::strict : Options::FloatMode::relaxed,
        .block = is_large ? 0 : static_cast<std::int64_t>(seed % 7 % 4),
        .candidate = is_large ? -1 : 1 + static_cast<int>(seed % 11),
        .threads = seed % 5 < 3 ? 1 : static_cast<int>(seed % 5) - 1,
        .spread = !is_large && seed % 7 % 4 > 0};
    const std::string failure = reduced_failure(nest.text, [&](const std::string& text) {
      return first_problem(TestNest(text), nest.calls, options, coverage);
    });
    EXPECT_TRUE(failure.empty() || !is_first_rank) << "seed " << seed << ": " << failure;
  }
  if (is_first_rank) std::cout << coverage.calls << " calls, " << coverage.calls_with_messages << " with messages\n";
  if (end - first >= quick_count && world(MPI_Comm_size) > 1) {
    EXPECT_GT(coverage.calls_with_messages, 0);
  }
}

}  // namespace
}  // namespace loopcast::testing

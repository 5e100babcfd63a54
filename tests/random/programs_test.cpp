// Random routines run across the ranks, against the sequential C. For a long run, give the seeds:
//
//   LOOPCAST_SEEDS=0-3000 mpiexec -n 3 build/tests/random/random_tests --gtest_filter='RandomPrograms.*'

#include <gtest/gtest.h>
#include <mpi.h>

#include <iostream>

#include "loopcast/loopcast.hpp"
#include "tests/support/oracle.hpp"
#include "tests/support/random_irregular.hpp"
#include "tests/support/random_nest.hpp"
#include "tests/support/random_program.hpp"
#include "tests/support/reduction.hpp"

namespace loopcast::testing {
namespace {

/// Of a program's scalars, and its global.
CallValues values_of(const Signature& signature, const std::string& call) {
  const std::map<std::string, std::string> settings = settings_of(call);
  const std::size_t count = signature.parameters().size();
  CallValues values{std::vector<Scalar>(count), std::vector<Shape>(count)};
  std::vector<int> arrays;
  for (int at = 0; const Parameter& parameter : signature.parameters()) {
    if (parameter.rank > 0) arrays.push_back(at);
    values.scalars[at++].integer = settings.contains(parameter.name) ? std::stoll(settings.at(parameter.name)) : 7;
  }
  signature.find_shapes(values, arrays);
  return values;
}

/// Collective. What goes wrong in two calls on the same inputs; empty if nothing does.
std::string problem_of(const std::string& text, const std::string& call, const Options& options, int& with_messages) {
  const FloatMode mode = options.float_mode == Options::FloatMode::strict ? FloatMode::strict : FloatMode::relaxed;
  const Source source = seal({.text = text, .function = "program"});
  const Signature signature(source, mode);
  const std::vector<Parameter>& parameters = signature.parameters();
  const CallValues values = values_of(signature, call);
  Arrays expected = seeded_arrays(parameters, values.shapes);
  const Reference::Outcome outcome = Reference(source, signature).run(values, addresses_of(expected));

  const Runtime runtime(MPI_COMM_WORLD, options);
  const Nest nest = runtime.add_nest(text, {.function = "program"});
  std::map<std::size_t, AnyArray> spread;
  std::vector<Argument> arguments;
  unsigned tally = 0;
  for (std::size_t at = 0; at < parameters.size(); ++at) {
    if (parameters[at].name == "tally") {
      nest.bind("tally", &tally);
    } else if (parameters[at].rank == 0) {
      arguments.emplace_back(values.scalars[at].integer);
    } else {
      arguments.emplace_back(
          spread.try_emplace(at, runtime, nest.parameters()[at].type, values.shapes[at]).first->second);
    }
  }
  for (const char* turn : {"first", "second"}) {
    Arrays actual = seeded_arrays(parameters, values.shapes);
    const auto whole = [&](std::size_t at) {
      return AnyArray(runtime, nest.parameters()[at].type, static_cast<void*>(actual[at].data()),
                      Layout::replicated(values.shapes[at]));
    };
    for (auto& [at, array] : spread) redistribute(whole(at), array);
    tally = 7;
    nest.call(arguments);
    for (const auto& [at, array] : spread) redistribute(array, whole(at));
    std::string problem = difference(parameters, values.shapes, actual, expected, mode);
    if (static_cast<unsigned>(nest.result()) != outcome.result.integer) problem += " the result differs";
    if (parameters.back().name == "tally" && tally != outcome.numbers.back().integer) problem += " tally differs";
    if (!problem.empty()) return fmt::format("{} call with {}: {}", turn, call, problem);
  }
  std::int64_t messages = nest.statistics().messages_sent;
  MPI_Allreduce(MPI_IN_PLACE, &messages, 1, MPI_INT64_T, MPI_SUM, MPI_COMM_WORLD);
  with_messages += messages > 0 ? 1 : 0;
  return "";
}

template <class Generator>
void run_seeds(std::uint64_t quick_count) {
  const Runtime world(MPI_COMM_WORLD);
  const auto [first, end] = seeds_to_run(quick_count * world.size(), quick_count);
  int with_messages = 0;
  for (std::uint64_t seed = first; seed < end; ++seed) {
    if (world.rank() == 0) std::cout << "seed " << seed << '\n' << std::flush;  // a crash leaves no other trace of it
    const Generator program(seed);
    const std::string call = seed % 8 == 7 ? program.large_call : program.calls[seed % 8 == 3 ? 1 : 0];
    const Options options{
        .float_mode = program.mode == FloatMode::strict ? Options::FloatMode::strict : Options::FloatMode::relaxed,
        .spread = seed % 8 < 5};
    const std::string failure = reduced_failure(
        program.text, [&](const std::string& text) { return problem_of(text, call, options, with_messages); });
    EXPECT_TRUE(failure.empty() || world.rank() != 0) << "seed " << seed << ": " << failure;
  }
  if (world.rank() == 0) std::cout << end - first << " programs, " << with_messages << " with messages\n";
  if (end - first >= quick_count && world.size() > 1) {
    EXPECT_GT(with_messages, 0);
  }
}

TEST(RandomPrograms, AgreeWithTheSequentialC) {
  run_seeds<RandomProgram>(12);
}

TEST(RandomIrregularPrograms, AgreeWithTheSequentialC) {
  run_seeds<RandomIrregular>(24);
}

}  // namespace
}  // namespace loopcast::testing

// Sample nests on views of random layouts, against the sequential C.
// LOOPCAST_TEST_ROUNDS=N runs every sample, N times at each of its sizes.

#include <cstdlib>
#include <cstring>
#include <deque>

#include "runtime/api/internals.hpp"
#include "tests/runtime/support.hpp"
#include "tests/support/nests.hpp"
#include "tools/reference/reference.hpp"

namespace loopcast::tests {
namespace {

/// An array argument of any element type: the whole of it, and this rank's storage in a random layout.
struct Operand {
  Operand(const Runtime& runtime, Type type, const Shape& shape, std::mt19937& random)
      : size(size_of(type)),
        whole(count_of(shape) * size),
        described(random_layout(shape, random)),
        memory(described.cells.size() * size, filler),
        view(runtime, detail::element_type_of(type), static_cast<void*>(memory.data()), described.layout) {
    for (Index offset = 0; offset < count_of(shape); ++offset) {
      // A heavy diagonal keeps factorisations finite.
      const bool is_diagonal = shape.size() == 2 && offset / shape[1] == offset % shape[1];
      const double value = is_diagonal ? 100 : own_offset(random_between(1, 64, random)) / (is_floating(type) ? 64 : 1);
      visit_type(type, [&]<class T>(T) { reinterpret_cast<T*>(whole.data())[offset] = static_cast<T>(value); });
    }
    for (std::size_t cell = 0; cell < described.cells.size(); ++cell) {
      if (described.cells[cell] >= 0) std::memcpy(&memory[cell * size], &whole[described.cells[cell] * size], size);
    }
  }

  [[nodiscard]] Index faults() const {
    const std::vector<std::byte> untouched(size, filler);
    Index count = 0;
    for (std::size_t cell = 0; cell < described.cells.size(); ++cell) {
      const Index offset = described.cells[cell];
      if (offset == Described::ghost) continue;
      count +=
          std::memcmp(&memory[cell * size], offset < 0 ? untouched.data() : &whole[offset * size], size) == 0 ? 0 : 1;
    }
    return count;
  }

  static constexpr std::byte filler{0x55};
  std::size_t size;
  std::vector<std::byte> whole;
  Described described;
  std::vector<std::byte> memory;
  AnyArray view;
};

void expect_sequential_result(const Runtime& runtime, const testing::TestNest& sample, const Nest& nest,
                              const Reference& reference, const std::string& line, std::mt19937& random) {
  const std::vector<Scalar> scalars = sample.arguments(line);
  const std::vector<Shape> shapes = sample.shapes(line);
  std::deque<Operand> operands;
  std::vector<Argument> arguments;
  std::vector<void*> wholes(scalars.size());
  std::string layouts;
  for (const Parameter& parameter : sample.parsed.parameters()) {
    const std::size_t at = arguments.size();
    if (parameter.rank == 0) {
      arguments.push_back(is_floating(parameter.type) ? Argument(scalars[at].real) : Argument(scalars[at].integer));
      continue;
    }
    Operand& operand = operands.emplace_back(runtime, parameter.type, shapes[at], random);
    arguments.emplace_back(operand.view);
    wholes[at] = operand.whole.data();
    layouts += "\n" + parameter.name + ": " + operand.described.words;
  }
  EXPECT_NO_THROW(nest.call(arguments)) << nest.name() << ' ' << line << layouts;
  reference.run(scalars, wholes);
  for (const Operand& operand : operands) EXPECT_EQ(operand.faults(), 0) << nest.name() << ' ' << line << layouts;
}

TEST(Samples, GiveTheSequentialResultInAnyLayout) {
  std::vector<std::string> names{"algorithms/lu", "algorithms/gauss_seidel", "language/flat_subscripts"};
  const char* rounds = std::getenv("LOOPCAST_TEST_ROUNDS");
  if (rounds != nullptr) {
    names = testing::sample_names("algorithms");
    for (const std::string& name : testing::sample_names("language")) names.push_back(name);
  }
  Options options = spreading();
  options.float_mode = Options::FloatMode::strict;
  const Runtime runtime(MPI_COMM_WORLD, options);
  std::mt19937 random(ranks());
  for (const std::string& name : names) {
    const auto sample = testing::TestNest::sample(name);
    const Nest nest = runtime.add_nest_file(sample.source.file);
    const Reference reference(detail::source_of(nest), sample.parsed);
    EXPECT_FALSE(sample.lines("check").empty());
    for (const std::string& line : sample.lines("check")) {
      for (int round = rounds == nullptr ? 1 : std::atoi(rounds); round > 0; --round) {
        expect_sequential_result(runtime, sample, nest, reference, line, random);
      }
    }
  }
}

}  // namespace
}  // namespace loopcast::tests

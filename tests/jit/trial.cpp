#include "tests/jit/trial.hpp"

#include <fmt/format.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tools/reference/compare.hpp"

namespace loopcast::testing {
namespace {

/// A copy of an array that touches a forbidden page at one end.
class Fenced {
 public:
  Fenced(const std::vector<std::byte>& values, bool is_at_end) {
    const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
    const std::size_t inner = (values.size() + page - 1) / page * page;
    auto* all = static_cast<std::byte*>(mmap(nullptr, inner + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    pages_.reset(all, [=](std::byte* start) { munmap(start, inner + 2 * page); });
    mprotect(all + page, inner, PROT_READ | PROT_WRITE);
    data_ = all + page + (is_at_end ? inner - values.size() : 0);
    std::ranges::copy(values, data_);
  }
  [[nodiscard]] void* data() const { return data_; }

 private:
  std::shared_ptr<std::byte> pages_;
  std::byte* data_ = nullptr;
};

}  // namespace

void expect_right(const WholeNest& whole, const Kernel& kernel, const Reference& reference, const std::string& line) {
  const TestNest& nest = whole.nest;
  const Arrays inputs = seeded_arrays(nest, line);
  Arrays expected = inputs;
  reference.run(nest.arguments(line), addresses_of(expected));
  for (const bool is_at_end : {false, true}) {
    std::vector<Fenced> arrays;
    std::vector<void*> addresses;
    for (const std::vector<std::byte>& input : inputs)
      addresses.push_back(arrays.emplace_back(input, is_at_end).data());
    KernelCall(whole, line, addresses).run(kernel);
    for (std::size_t at = 0; at < inputs.size(); ++at) {
      const Parameter& parameter = nest.parsed.parameters()[at];
      if (parameter.rank == 0) continue;
      const Comparison result =
          compare(parameter.type, nest.shapes(line)[at], addresses[at], expected[at].data(), whole.program.float_mode);
      EXPECT_EQ(result.differing, 0) << line << ": " << parameter.name << result.worst;
    }
  }
}

TestNest nest_of(const std::string& arrays, const std::string& loops) {
  return TestNest(
      "#include <math.h>\n#include <stdint.h>\n#define FOR(v, first, end) for (int v = first; v < end; v++)\n"
      "#define DOWN(v, first, end) for (int v = end - 1; v >= first; v--)\n"
      "void nest(int m, int n, int p, " +
      arrays + ") {" + loops + "}");
}

std::string try_nest(const TestNest& nest, const std::string& typical, const std::vector<std::string>& lines,
                     bool is_thorough) {
  EXPECT_FALSE(lines.empty());
  const Reference reference(nest.source, nest.parsed);
  std::string outline;
  for (const FloatMode mode : {FloatMode::relaxed, FloatMode::strict}) {
    const WholeNest whole(nest, typical, mode);
    std::vector<Processor> processors{mode == FloatMode::relaxed ? host_processor() : narrow};
    if (is_thorough) processors = {host_processor(), narrow, wide};
    for (const Processor& processor : processors) {
      const KernelCode code = compile_kernel(whole.program, whole.tile, processor);
      const Kernel kernel = link(code);
      EXPECT_NE(code.outline, "as given") << "no fast order passed the check";
      if (outline.empty()) outline = code.outline;
      for (const std::string& line : lines) {
        SCOPED_TRACE(fmt::format("vectors of {} bytes, a first cache of {}, {}", processor.vector_bytes,
                                 processor.level1_bytes, mode == FloatMode::strict ? "strict" : "relaxed"));
        // Some sizes of a flat array have a program of their own.
        if (nest.bind(line).program == nest.bind(typical).program) expect_right(whole, kernel, reference, line);
      }
    }
  }
  return outline;
}

}  // namespace loopcast::testing

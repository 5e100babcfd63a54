// Many calls, registrations and runtimes leave no memory and no handle of MPI behind.
// With LOOPCAST_THOROUGH set, there are 100,000 calls and 5,000 registrations.

#include <fmt/format.h>
#include <malloc.h>

#include <cstdlib>
#include <deque>
#include <fstream>
#include <iostream>

#include "runtime/array/buffer.hpp"
#include "tests/runtime/interposer.hpp"
#include "tests/runtime/support.hpp"

#ifdef __SANITIZE_ADDRESS__
extern "C" std::size_t __sanitizer_get_current_allocated_bytes();
#endif

namespace loopcast::tests {
namespace {

const bool is_thorough = std::getenv("LOOPCAST_THOROUGH") != nullptr;

Index heap_bytes() {
#ifdef __SANITIZE_ADDRESS__
  return static_cast<Index>(__sanitizer_get_current_allocated_bytes());
#else
  const struct mallinfo2 heap = mallinfo2();
  return static_cast<Index>(heap.uordblks + heap.hblkhd);
#endif
}

/// The executable pages that belong to no file.
Index generated_code_bytes() {
  Index bytes = 0;
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    if (line.find("xp 00000000 00:00 0") == std::string::npos || line.ends_with(']')) continue;
    bytes += std::stoll(line.substr(line.find('-') + 1), nullptr, 16) - std::stoll(line, nullptr, 16);
  }
  return bytes;
}

Index shared_mappings() {
  Index count = 0;
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) count += line.find("/memfd:loopcast-") != std::string::npos ? 1 : 0;
  return count;
}

/// What the process holds at one time.
struct Holdings {
  Handles handles = live_handles();
  Index mappings = shared_mappings();
  Index code = generated_code_bytes();
  Index buffers = (reset_peak_bytes(), static_cast<Index>(peak_bytes()));
  Index heap = heap_bytes();
};

void expect_no_growth(const Holdings& before) {
  constexpr Index pools_of_mpi = 256 << 10;  // they grow when messages happen to arrive early
  const Holdings now;
  EXPECT_EQ(now.handles.communicators, before.handles.communicators);
  EXPECT_EQ(now.handles.requests, before.handles.requests);
  EXPECT_EQ(now.handles.datatypes, before.handles.datatypes);
  EXPECT_EQ(now.handles.operations, before.handles.operations);
  EXPECT_EQ(now.mappings, before.mappings);
  EXPECT_EQ(now.code, before.code);
  EXPECT_EQ(now.buffers, before.buffers);
  EXPECT_LE(now.heap - before.heap, pools_of_mpi);
  if (is_thorough && rank() == 0) std::cout << "the heap grew by " << now.heap - before.heap << " bytes\n";
}

/// It has a halo and a reduction. Each `weight` makes another source.
std::string source(int weight) {
  return fmt::format(R"(
    void f(int n, long *total, long next[n], const long u[n]) {{
      for (int i = 1; i < n; i++) next[i] = u[i - 1] + {} * u[i];
      for (int i = 1; i < n; i++) *total += next[i];
    }})",
                     weight);
}

/// The arguments of that nest, with ones in `u`.
struct Problem {
  static constexpr Index n = 1000;

  explicit Problem(const Runtime& runtime) : next(runtime, {n}), u(runtime, {n}) {
    u.fill([](Index) { return 1; });
  }

  void solve(const Nest& nest, int weight) {
    long total = 0;
    nest(n, &total, next, u);
    EXPECT_EQ(total, (n - 1) * (1 + weight));
  }

  Array<long> next;
  Array<long> u;
};

TEST(Leaks, NoneFromCalls) {
  const Runtime runtime(MPI_COMM_WORLD, spreading());
  const Nest nest = runtime.add_nest(source(2));
  Problem kept(runtime);
  std::deque<Problem> last;
  while (last.size() < 20) last.emplace_back(runtime);
  const auto call = [&](int count) {
    for (int done = 0; done < count; ++done) {
      if (done % 100 == 0) {
        Problem(runtime).solve(nest, 2);
        EXPECT_THROW(nest(1, 2), Error);
      }
      kept.solve(nest, 2);
    }
    // A nest keeps traces for the last few places of its arguments. These calls fill them, wherever those lay.
    for (Problem& problem : last) {
      for (int again = 0; again < 3; ++again) problem.solve(nest, 2);
    }
  };
  call(200);
  const Holdings before;
  call(is_thorough ? 100'000 : 300);
  expect_no_growth(before);
}

TEST(Leaks, NoneFromRegistrationsAndRuntimes) {
  int weight = 0;
  const auto add_nests = [&](int count) {
    const Holdings outside;
    const Runtime runtime(MPI_COMM_WORLD, spreading());
    for (int done = 1; done < count; ++done) runtime.add_nest(source(++weight));
    EXPECT_THROW(runtime.add_nest("void f(int n, int a[n]) { a[n] = missing; }"), Error);
    const Nest nest = runtime.add_nest(source(++weight));
    Problem problem(runtime);
    for (int again = 0; again < 3; ++again) problem.solve(nest, weight);
    // The counters do see what the library holds.
    const Holdings inside;
    EXPECT_GT(inside.handles.communicators, outside.handles.communicators);
    EXPECT_EQ(inside.handles.requests > outside.handles.requests || inside.mappings > outside.mappings, ranks() > 1);
    EXPECT_GT(inside.code, outside.code);
    EXPECT_GT(inside.heap, outside.heap);
  };
  add_nests(2);
  const Holdings before;
  for (int round = 0; round < (is_thorough ? 50 : 1); ++round) add_nests(is_thorough ? 100 : 5);
  expect_no_growth(before);
}

}  // namespace
}  // namespace loopcast::tests

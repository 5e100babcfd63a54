// Failures that strike the last rank alone. All ranks hear of them, the arrays keep their values, and the same call
// works once the cause is gone.

#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <fstream>

#include "runtime/api/internals.hpp"
#include "runtime/array/allowance.hpp"
#include "tests/runtime/support.hpp"

namespace {
bool forbids_new_code = false;
}  // namespace

/// Stands in for a system whose security policy allows no code to be generated.
extern "C" int mprotect(void* start, std::size_t bytes, int protection) noexcept {
  if (!forbids_new_code || (protection & PROT_EXEC) == 0) return syscall(SYS_mprotect, start, bytes, protection);
  errno = EACCES;
  return -1;
}

namespace loopcast::tests {
namespace {

namespace fs = std::filesystem;

class OneRank : public testing::Test {
 protected:
  void SetUp() override { u_.fill(own_offset); }

  void expect_failure(const std::function<void()>& action, const std::string& cause) {
    EXPECT_THAT(error_of(action, Error::Kind::failure), HasSubstr(cause));
    EXPECT_EQ(u_.gather(0), offsets_on_root(n));
  }

  /// The last rank can get only so many more bytes during the action.
  void expect_no_memory(Index spare, const std::function<void()>& action) {
    Index pages = 0;
    std::ifstream("/proc/self/statm") >> pages;
    rlimit usual{};
    getrlimit(RLIMIT_AS, &usual);
    const rlimit tight{static_cast<rlim_t>((pages * getpagesize()) + spare), usual.rlim_max};
    expect_failure(
        [&] {
          const std::shared_ptr<void> restore(nullptr, [&](void*) { setrlimit(RLIMIT_AS, &usual); });
          if (is_struck_) setrlimit(RLIMIT_AS, &tight);
          action();
        },
        "out of memory");
  }

  static constexpr Index n = 100;
  const bool is_struck_ = rank() == ranks() - 1;
  Runtime runtime_{MPI_COMM_WORLD, spreading()};
  Array<double> u_{runtime_, {n}};
};

TEST_F(OneRank, CannotCompile) {
  const Nest nest = runtime_.add_nest("void f(int n, double u[n]) { for (int i = 0; i < n; i++) u[i] += 7 * i; }");
  forbids_new_code = is_struck_;
  expect_failure([&] { nest(n, u_); }, "Permission denied");
  forbids_new_code = false;
  nest(n, u_);
  EXPECT_EQ(u_.get({n - 1}), 8 * (n - 1));
}

TEST_F(OneRank, HasNoMemoryForTheArguments) {
  const Nest nest = runtime_.add_nest(R"(
    void f(int n, long m, double u[n], char large[m]) {
      for (int i = 0; i < n; i++) u[i] += 1;
      for (long i = 0; i < m; i += 1 << 22) large[i] = 1;
    })");
  constexpr Index share = 32 << 20;
  const Index m = share * ranks();
  Array<char> large(runtime_, {m});
  nest.prepare({n, m, u_, large});
  large = Array<char>(runtime_, {m});  // the plan is known, and this array has no memory yet
  expect_no_memory(share / 2, [&] { nest(n, m, u_, large); });
  nest(n, m, u_, large);
  EXPECT_EQ(u_.get({n - 1}), n);
  EXPECT_EQ(large.get({m - (1 << 22)}), 1);
}

TEST_F(OneRank, HasNoMemoryForItsMessages) {
  if (ranks() == 1) GTEST_SKIP() << "one rank sends none";
  const Nest nest = runtime_.add_nest(R"(
    void f(int n, long m, double u[n], double to[m], const double from[m]) {
      for (int i = 0; i < n; i++) u[i] += 1;
      for (long i = 0; i < m; i++) to[i] += from[i] + from[m - 1 - i];
    })");
  const Index m = Index{ranks()} << 20;
  Array<double> to(runtime_, {m});
  Array<double> from(runtime_, {m});
  nest.prepare({n, m, u_, to, from});
  from.fill([](Index i) noexcept { return i; });
  expect_no_memory(2 << 20, [&] { nest(n, m, u_, to, from); });
  nest(n, m, u_, to, from);
  EXPECT_TRUE(!is_struck_ || nest.statistics().bytes_received > (2 << 20));
  EXPECT_EQ(to.get({5}), m - 1);
}

// As with a folder that each node has on a disk of its own.
TEST_F(OneRank, CannotSeeAFileOrSeesItCutOff) {
  if (ranks() == 1) GTEST_SKIP() << "the first rank's files are tested with the formats";
  std::string folder = fs::temp_directory_path() / fmt::format("loopcast-test-{}", getpid());
  if (rank() == 0) fs::create_directories(folder + "/elsewhere");
  detail::channel_of(runtime_).broadcast(folder, 0);
  const fs::path start = fs::current_path();
  Array<double> ones(runtime_, {n});
  ones.fill([](Index) { return 1; });
  ones.save(folder + "/ones.npy");
  fs::current_path(is_struck_ ? folder + "/elsewhere" : folder);
  expect_failure([&] { u_.load("ones.npy"); }, "ones.npy: cannot open it");

  if (is_struck_) {
    fs::copy_file("../ones.npy", "ones.npy");
    fs::resize_file("ones.npy", fs::file_size("ones.npy") - 1);
  }
  expect_failure([&] { u_.load("ones.npy"); }, "ones.npy: could read only");
  Array<double> fresh(runtime_, {n});
  expect_failure([&] { fresh.load("ones.npy"); }, "ones.npy: could read only");
  EXPECT_EQ(fresh.gather(0), std::vector<double>(rank() == 0 ? n : 0, 0));

  fs::current_path(folder);
  u_.load("ones.npy");
  EXPECT_EQ(u_.gather(0), ones.gather(0));
  fs::current_path(start);
  detail::channel_of(runtime_).barrier();
  if (rank() == 0) fs::remove_all(folder);
}

Index resident_bytes() {
  Index pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return pages * getpagesize();
}

// Such a group charges for the pages that are touched, and kills the process that passes its limit.
TEST_F(OneRank, UnderAControlGroupGetsAnErrorBeforeItWouldBeKilled) {
  constexpr Index mebibyte = 1 << 20;
  const Index limit = resident_bytes() + (300 * mebibyte);
  Index most = 0;
  const auto gauge = [&](Index) { return limit - (most = std::max(most, resident_bytes()), resident_bytes()); };
  if (is_struck_) Allowance::of_process().set_gauge(gauge, 1);
  const auto touch = [&](Array<std::uint8_t>& array) { array.set({0}, 1); };
  // Each fits alone, and the first is hardly touched when the second is made.
  std::optional<Array<std::uint8_t>> first(std::in_place, runtime_, Shape{100 * mebibyte * ranks()});
  Array<std::uint8_t> second(runtime_, {220 * mebibyte * ranks()});
  touch(*first);
  expect_failure([&] { touch(second); }, "out of memory");
  EXPECT_EQ(first->get({0}), 1);
  first.reset();
  touch(second);
  EXPECT_EQ(second.get({0}), 1);
  EXPECT_LE(most, limit);
  Allowance::of_process().set_gauge({}, 1);
}

}  // namespace
}  // namespace loopcast::tests

// What matters only on a cluster: file systems, the memory of rank 0, and destructors that must not wait.

#include <unistd.h>

#include <chrono>
#include <cmath>
#include <filesystem>
#include <thread>

#include "runtime/api/internals.hpp"
#include "tests/runtime/interposer.hpp"
#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

namespace fs = std::filesystem;

/// A folder that all ranks know by one name.
class Cluster : public testing::Test {
 protected:
  void SetUp() override {
    if (rank() == 0) fs::create_directories(folder);
    sum_over_ranks(0);
  }
  void TearDown() override {
    sum_over_ranks(0);
    if (rank() == 0) fs::remove_all(folder);
  }

  const fs::path folder =
      fs::temp_directory_path() / ("loopcast-12:30-" + std::to_string(sum_over_ranks(rank() == 0 ? getpid() : 0)));
};

// ROMIO would take what comes before a colon for the name of a driver.
TEST_F(Cluster, FilesGetTheirHintsAndAreNeverOpenedByANameWithAColon) {
  const Runtime runtime(MPI_COMM_WORLD, {.io_hints = {{"striping_factor", "16"}}});
  Array<double> saved(runtime, {100});
  Array<double> loaded(runtime, {100});
  saved.fill(own_offset);
  Index opened = 0;
  Index created = 0;
  const auto on_open = [&](const std::string& name, bool creates, const std::string& stripes) {
    EXPECT_THAT(name, testing::Not(HasSubstr(":")));
    EXPECT_EQ(stripes, "16");
    ++opened;
    created += creates && !fs::exists(name) ? 1 : 0;
  };
  watching({.on_open = on_open}, [&] {
    saved.save(folder / "nfs:u.npy");
    loaded.load(folder / "nfs:u.npy");
  });
  EXPECT_EQ(loaded.gather(0), offsets_on_root(100));
  EXPECT_GE(sum_over_ranks(opened), 2);
  EXPECT_EQ(sum_over_ranks(created), 1) << "stripes are laid out when a file is made";
  EXPECT_THAT(error_of([] { Runtime(MPI_COMM_WORLD, {.io_hints = {{"unit", std::string(5000, '1')}}}); }),
              HasSubstr("hint 'unit'"));
}

TEST(Timelines, ReachRankZeroOneAtATime) {
  Channel channel(MPI_COMM_WORLD);
  const auto text_of = [](int rank) { return std::string(100'000 + rank, static_cast<char>('a' + rank)); };
  int taken = 0;
  int asked = 0;
  const auto on_message = [&](const Message& message) {
    if (message.is_sent || message.count < 100'000) return;
    EXPECT_EQ(++asked, taken) << "the text before must be written first";
  };
  watching({.on_message = on_message}, [&] {
    channel.gather_in_turn(text_of(rank()), [&](const std::string& text) { EXPECT_TRUE(text == text_of(taken++)); });
  });
  EXPECT_EQ(taken, rank() == 0 ? ranks() : 0);
}

// The standard would allow MPI_Comm_free to wait. The other ranks make no call of MPI until the first has finished.
TEST_F(Cluster, NoDestructorNeedsAnotherRankToMove) {
  {
    Options options = spreading();
    options.spread = true;
    const Runtime runtime(MPI_COMM_WORLD, options);
    const Index n = 24;
    Array<double> a(runtime, {n, n});
    Array<double> sums(runtime, {n});
    const Nest nest = runtime.add_nest(R"(void f(int n, double a[n][n], double sums[n]) {
      for (int i = 0; i < n; i++) for (int j = 0; j < n; j++) sums[j] += a[i][j] + a[0][j] + a[i][0];
    })");
    for (int round = 0; round < 3; ++round) nest(n, a, sums);
    detail::channel_of(runtime).subcomm({}, rank() % 2, rank());
    MPI_Barrier(MPI_COMM_WORLD);
    for (int waits = 0; rank() > 0 && waits < 6000 && !fs::exists(folder / "gone"); ++waits)
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    EXPECT_TRUE(rank() == 0 || fs::exists(folder / "gone"));
  }
  if (rank() == 0) fs::create_directory(folder / "gone");
}

TEST(Results, LeaveTheirRankInFewMessages) {
  const Runtime runtime(MPI_COMM_WORLD, {.machine = Options::Machine{}, .candidate = 0});
  const Nest nest = runtime.add_nest("void f(int n, double* sum) { for (int i = 0; i < n; i++) *sum += i; }");
  double sum = 1;
  nest(100, &sum);
  EXPECT_EQ(sum, 4951);
  EXPECT_EQ(sum_over_ranks(nest.statistics().messages_sent), ranks() - 1);
  EXPECT_LE(nest.statistics().messages_sent, std::ceil(std::log2(ranks())));
}

}  // namespace
}  // namespace loopcast::tests

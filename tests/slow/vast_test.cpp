// Arrays and messages whose lengths do not fit in an int. These tests are for two ranks, and take 14 GB.

#include "runtime/transport/channel.hpp"
#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

TEST(Vast, ArraysHaveMoreThanTwoToThe31Elements) {
  const Runtime runtime(MPI_COMM_WORLD);
  const Index n = (Index{1} << 31) + 1001;
  const auto value = [](Index i) noexcept { return static_cast<std::uint8_t>(i + (i >> 31) + (i >> 18)); };
  Array<std::uint8_t> array(runtime, {n});
  array.fill(value);
  EXPECT_EQ(array.get({n - 1}), value(n - 1));
  const std::vector<std::uint8_t> whole = array.gather(0);
  EXPECT_EQ(std::ssize(whole), rank() == 0 ? n : 0);
  for (Index i = std::ssize(whole) - 1; i >= 0; i -= 99991) EXPECT_EQ(whole[i], value(i));
}

TEST(Vast, TransfersHaveMoreThanTwoGibibytes) {
  Channel channel(MPI_COMM_WORLD);
  const std::size_t bytes = (std::size_t{1} << 31) + 5;
  std::vector<std::byte> sent(rank() == 0 ? bytes : 0, std::byte{1});
  std::vector<std::byte> received(rank() == ranks() - 1 ? bytes : 0);
  Requests requests;
  if (!sent.empty()) sent.back() = std::byte{2};
  channel.receive(0, received.data(), received.size(), requests);
  channel.send(ranks() - 1, sent.data(), sent.size(), requests);
  wait(requests);
  if (received.empty()) return;
  EXPECT_EQ(received[bytes / 2], std::byte{1});
  EXPECT_EQ(received.back(), std::byte{2});
}

TEST(Vast, NestsRunOverMoreThanTwoToThe31ElementsOfOneRank) {
  const Runtime runtime(MPI_COMM_WORLD, {.machine = Options::Machine{}});
  const Nest line = runtime.add_nest(R"(
    void line(long n, long *total, unsigned char a[n]) {
      for (long i = 0; i < n; i++) a[i] += 1;
      for (long i = 0; i < n; i++) *total += a[i];
    })");
  const Nest rows = runtime.add_nest(R"(
    void rows(int n, unsigned char a[n][n]) {
      for (int i = 1; i < n; i++)
        for (int j = 0; j < n; j++) a[i][j] += a[i - 1][j];
    })");
  const auto value = [](Index i) noexcept { return static_cast<std::uint8_t>(i + (i >> 31) + (i >> 18)); };
  Index faults = 0;
  {
    const Index n = (Index{1} << 32) + 2001;
    Array<std::uint8_t> a(runtime, {n});
    long total = 0;
    line.prepare({n, &total, a});
    a.fill(value);
    line(n, &total, a);
    Index own_total = 0;
    a.for_each_local([&](std::uint8_t element, Index i) {
      faults += element == static_cast<std::uint8_t>(value(i) + 1) ? 0 : 1;
      own_total += element;
    });
    EXPECT_EQ(total, sum_over_ranks(own_total));
  }
  constexpr Index n = 65601;
  Array<std::uint8_t> a(runtime, {n, n});
  rows.prepare({n, a});
  a.fill([](Index, Index j) noexcept { return j % 251; });
  rows(n, a);
  a.for_each_local([&](std::uint8_t element, Index i, Index j) {
    faults += element == static_cast<std::uint8_t>((i + 1) * (j % 251)) ? 0 : 1;
  });
  EXPECT_EQ(faults, 0);
}

TEST(Vast, NestsExchangeMoreThanTwoGibibytesAtOnce) {
  const Runtime runtime(MPI_COMM_WORLD, {.machine = Options::Machine{}, .candidate = 1});
  const Nest nest = runtime.add_nest(R"(
    void mirror(long n, long b[n], const long a[n]) {
      for (long i = 0; i < n; i++) b[i] = a[i] + 3 * a[n - 1 - i];
    })");
  const Index n = (Index{1} << 29) + 2000;
  Array<long> a(runtime, {n});
  Array<long> b(runtime, {n});
  nest.prepare({n, b, a});
  a.fill([](Index i) noexcept { return i; });
  nest(n, b, a);
  EXPECT_GT(nest.statistics().bytes_sent, Index{1} << 31);
  EXPECT_EQ(nest.statistics().messages_sent, 3) << "one exchange, in messages of 1 GiB";
  Index faults = 0;
  b.for_each_local([&](long element, Index i) { faults += element == i + (3 * (n - 1 - i)) ? 0 : 1; });
  EXPECT_EQ(faults, 0);
}

}  // namespace
}  // namespace loopcast::tests

// Messages within a host, through shared memory.

#include "runtime/transport/mailboxes.hpp"

#include <algorithm>

#include "runtime/transport/mpi_transport.hpp"
#include "tests/runtime/interposer.hpp"
#include "tests/runtime/support.hpp"
#include "tests/support/scoped_variable.hpp"

namespace loopcast::tests {
namespace {

using Bytes = std::vector<std::byte>;

Bytes pattern(std::size_t length, int seed) {
  Bytes bytes(length);
  for (std::size_t k = 0; k < length; ++k) bytes[k] = static_cast<std::byte>((k * 7) + (k / 251) + seed);
  return bytes;
}

/// The ranks in a ring.
class Neighbours : public testing::Test {
 protected:
  void SetUp() override {
    transport.connect_neighbours();
    if (ranks() == 1 || survey(channel, find_site(ranks())).hosts > 1)
      GTEST_SKIP() << "it takes several ranks on one host";
    ASSERT_NE(channel.mailboxes(), nullptr);  // on all ranks or on none
  }

  /// The bytes that MPI was asked to send.
  static std::int64_t sent_by_mpi(const std::function<void()>& action) {
    std::int64_t bytes = 0;
    watching({.on_message = [&](const Message& message) { bytes += message.is_sent ? message.count : 0; }}, action);
    return bytes;
  }

  std::shared_ptr<RequestGroup> started(bool is_sent, std::byte* data, std::size_t bytes) {
    std::shared_ptr<RequestGroup> group =
        transport.prepare({Transport::Message{is_sent, is_sent ? next : previous, data, bytes}});
    group->start();
    return group;
  }

  const ScopedVariable switched_on{"LOOPCAST_SHARED_MEMORY", "1"};
  Channel channel{MPI_COMM_WORLD};
  MpiTransport transport{channel};
  const int next = (rank() + 1) % ranks();
  const int previous = (rank() + ranks() - 1) % ranks();
};

// The ring fills many times over, while each rank waits for nothing but its last message.
TEST_F(Neighbours, MessagesOfAllKindsArriveInOrderAndOnlyLongOnesInPlaceNeedMpi) {
  constexpr int count = 120;
  const auto length_of = [](int k) -> std::size_t { return k % 10 >= 8 ? 70001 : 1 + (k * 1237 % 16384); };
  std::vector<Bytes> sent;
  std::vector<Bytes> received;
  std::vector<std::shared_ptr<std::byte>> rooms;
  std::vector<std::shared_ptr<RequestGroup>> groups;
  const std::int64_t by_mpi = sent_by_mpi([&] {
    for (int k = 0; k < count; ++k) {
      std::byte* data = sent.emplace_back(pattern(length_of(k), k + rank())).data();
      if (k % 10 == 9) {
        data = rooms.emplace_back(transport.room_for(next, length_of(k))).get();
        std::ranges::copy(sent.back(), data);
      }
      groups.push_back(started(true, data, length_of(k)));
    }
    for (int k = 0; k < count; ++k)
      groups.push_back(started(false, received.emplace_back(length_of(k)).data(), length_of(k)));
    for (auto group = groups.rbegin(); group != groups.rend(); ++group) (*group)->wait();
  });
  EXPECT_EQ(by_mpi, count / 10 * 70001);
  for (int k = 0; k < count; ++k) EXPECT_TRUE(received[k] == pattern(length_of(k), k + previous)) << k;
  EXPECT_EQ(channel.traffic().messages_sent, count);
}

TEST_F(Neighbours, ASendFromTheOutboxLastsUntilItHasBeenRead) {
  constexpr std::size_t length = 1 << 20;
  const std::shared_ptr<std::byte> room = transport.room_for(next, length);
  std::ranges::copy(pattern(length, rank()), room.get());
  const std::shared_ptr<RequestGroup> send = started(true, room.get(), length);
  EXPECT_FALSE(send->test());
  channel.barrier();
  Bytes received(length);
  const std::shared_ptr<RequestGroup> receive = started(false, received.data(), length);
  send->wait();
  std::fill_n(room.get(), length, std::byte{0});
  receive->wait();
  EXPECT_TRUE(received == pattern(length, previous));
}

TEST_F(Neighbours, AFullOutboxGivesNoRoomUntilSomeIsFreed) {
  std::vector<std::shared_ptr<std::byte>> rooms;
  while (rooms.size() < 100 && rooms.emplace_back(transport.room_for(next, 5 << 20))) continue;
  EXPECT_EQ(rooms.size(), 3);
  const std::byte* first = rooms[0].get();
  rooms[0].reset();
  EXPECT_EQ(transport.room_for(next, 5 << 20).get(), first);
}

TEST_F(Neighbours, OneRankCanSwitchThemOffForAll) {
  const ScopedVariable choice("LOOPCAST_SHARED_MEMORY", rank() == ranks() - 1 ? "0" : "1");
  EXPECT_EQ(Channel(MPI_COMM_WORLD).mailboxes(), nullptr);
}

TEST_F(Neighbours, ATransposeIsPackedStraightIntoSharedMemory) {
  const Index n = 150 * ranks();
  const Runtime runtime(MPI_COMM_WORLD, {.machine = spreading().machine, .grid = {ranks()}});
  const Nest nest = runtime.add_nest(R"(
    void mirror(int n, double s[n][n], const double a[n][n]) {
      for (int r = 0; r < n; r++)
        for (int c = 0; c < n; c++) s[r][c] = a[r][c] - 2 * a[c][r];
    })");
  const Nest fill = runtime.add_nest(R"(
    void fill(int n, double a[n][n]) {
      for (int r = 0; r < n; r++)
        for (int c = 0; c < n; c++) a[r][c] = r * n + c;
    })");
  Array<double> s(runtime, {n, n});
  Array<double> a(runtime, {n, n});
  fill(n, a);
  nest(n, s, a);
  const Index before = bytes_sent(runtime);
  const Index allocated = allocations();
  nest(n, s, a);
  EXPECT_EQ(allocations(), allocated);
  const Index sent = bytes_sent(runtime) - before;
  EXPECT_GT(sent, 100000);
  EXPECT_LT(sent_by_mpi([&] { nest(n, s, a); }), 1000);
  EXPECT_EQ(s.get({n - 1, 1}), ((n - 1) * n) + 1 - (2 * (n + n - 1)));
}

}  // namespace
}  // namespace loopcast::tests

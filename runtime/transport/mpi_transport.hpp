#pragma once

#include <map>

#include "runtime/transport/relays.hpp"
#include "runtime/transport/transport.hpp"

namespace loopcast {

/// Its transfers count as the channel's traffic, and the channel must outlive them. From its second start on, a group's
/// messages are persistent requests, unless the process has too many of those.
class MpiTransport final : public Transport {
 public:
  explicit MpiTransport(Channel& channel) : channel_(channel) {}

  /// Collective. Makes the sub-communicator that spans these grid dimensions, as `Channel::subcomm` does.
  void connect(unsigned dims, const std::vector<int>& name, int colour, int member, HostBlocks members) {
    subcomms_[dims] = {channel_.subcomm(name, colour, member), std::move(members)};
  }

  /// Collective. From then on, messages within a host go through memory that its ranks share, where they can.
  void connect_neighbours() { relays_->mailboxes = channel_.mailboxes(); }

  [[nodiscard]] int rank() const override { return channel_.rank(); }
  [[nodiscard]] bool moves_data() const override { return true; }
  std::shared_ptr<std::byte> room_for(int partner, std::size_t bytes) override {
    return relays_->mailboxes ? relays_->mailboxes->room_for(partner, bytes) : nullptr;
  }
  std::shared_ptr<RequestGroup> prepare(const std::vector<Message>& messages) override;
  std::shared_ptr<RequestGroup> prepare(Collective collective) override;
  [[nodiscard]] bool is_relaying() const override { return !relays_->is_idle(); }
  void relay() override { relays_->advance(); }

 private:
  Channel& channel_;
  std::map<unsigned, std::pair<MPI_Comm, HostBlocks>> subcomms_;
  std::shared_ptr<Relays> relays_ = std::make_shared<Relays>();
};

}  // namespace loopcast

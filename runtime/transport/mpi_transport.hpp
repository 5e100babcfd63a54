#pragma once

#include <map>

#include "runtime/transport/channel.hpp"
#include "runtime/transport/transport.hpp"

namespace loopcast {

/// Its transfers count as the channel's traffic, and the channel must outlive them. From its second start on, a group's
/// messages are persistent requests, unless the process has too many of those.
class MpiTransport final : public Transport {
 public:
  explicit MpiTransport(Channel& channel) : channel_(channel) {}

  /// Collective. Makes the sub-communicator that spans these grid dimensions, as `Channel::subcomm` does.
  void connect(unsigned dims, const std::vector<int>& name, int colour, int member) {
    subcomms_[dims] = channel_.subcomm(name, colour, member);
  }

  [[nodiscard]] int rank() const override { return channel_.rank(); }
  [[nodiscard]] bool moves_data() const override { return true; }
  std::shared_ptr<RequestGroup> prepare(const std::vector<Message>& messages) override;
  std::shared_ptr<RequestGroup> prepare(Collective collective) override;

 private:
  Channel& channel_;
  std::map<unsigned, MPI_Comm> subcomms_;
};

}  // namespace loopcast

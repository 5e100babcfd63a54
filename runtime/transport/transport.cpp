#include "runtime/transport/transport.hpp"

namespace loopcast {
namespace {

class NullGroup final : public RequestGroup {
 public:
  using RequestGroup::RequestGroup;

 private:
  void post() override {}
  bool poll() override { return true; }
  void block() override {}
};

}  // namespace

void RequestGroup::start() {
  is_complete_ = false;
  post();
  traffic_ += payload_;
}

bool RequestGroup::test() {
  is_complete_ = is_complete_ || poll();
  return is_complete_;
}

void RequestGroup::wait() {
  if (!is_complete_) block();
  is_complete_ = true;
}

Traffic Transport::payload_of(const std::vector<Message>& messages) {
  Traffic payload;
  for (const Message& message : messages) {
    for_each_message(message.bytes, [&](std::size_t, int length) {
      payload += message.is_sent ? Traffic{length, 0, 1} : Traffic{0, length, 0};
    });
  }
  return payload;
}

Traffic Transport::payload_of(const Collective& collective) {
  Traffic payload;
  for (const Collective::Piece& piece : collective.pieces) {
    const bool is_sent =
        (piece.member == collective.member && piece.source < 0) == (collective.reduction == Reduction::none);
    (is_sent ? payload.bytes_sent : payload.bytes_received) +=
        piece.elements * static_cast<std::int64_t>(size_of(collective.type));
  }
  payload.messages_sent = payload.bytes_sent > 0 ? 1 : 0;
  return payload;
}

std::shared_ptr<RequestGroup> NullTransport::prepare(const std::vector<Message>& messages) {
  return std::make_shared<NullGroup>(traffic_, payload_of(messages));
}

std::shared_ptr<RequestGroup> NullTransport::prepare(Collective collective) {
  return std::make_shared<NullGroup>(traffic_, payload_of(collective));
}

}  // namespace loopcast

#include "runtime/transport/folds.hpp"

namespace loopcast {

void fold_to_first(Channel& channel, std::span<std::byte> own, const Fold& fold) {
  Requests requests;
  std::vector<std::byte> other;
  for (int step = 1; step < channel.size(); step *= 2) {
    if (channel.rank() % (2 * step) != 0) {
      channel.send(channel.rank() - step, own.data(), own.size(), requests);
      return wait(requests);
    }
    if (channel.rank() + step >= channel.size()) continue;
    other.resize(own.size());
    channel.receive(channel.rank() + step, other.data(), other.size(), requests);
    wait(requests);
    fold(own, other);
  }
}

// In each round a rank hears of twice as many ranks before it.
std::vector<std::byte> scan(Channel& channel, std::span<std::byte> own, const Fold& fold) {
  Requests requests;
  std::vector<std::byte> before;
  for (int step = 1; step < channel.size(); step *= 2) {
    std::vector<std::byte> heard(channel.rank() >= step ? own.size() : 0);
    channel.receive(channel.rank() - step, heard.data(), heard.size(), requests);
    if (channel.rank() + step < channel.size()) channel.send(channel.rank() + step, own.data(), own.size(), requests);
    wait(requests);
    if (heard.empty()) continue;
    std::vector<std::byte> all = heard;
    fold(all, own);
    std::ranges::copy(all, own.begin());
    if (!before.empty()) fold(heard, before);
    before = std::move(heard);
  }
  return before;
}

bool holds_anywhere(Channel& channel, bool condition) {
  std::int64_t vote = condition ? 1 : 0;
  channel.reduce_all({&vote, 1}, Reduction::max);
  return vote != 0;
}

}  // namespace loopcast

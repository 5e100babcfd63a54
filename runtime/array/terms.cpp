#include "runtime/array/terms.hpp"

#include <algorithm>

namespace loopcast::detail {

void Terms::add_target(std::int64_t number, Type type, RowView home, Borders borders) {
  targets_.resize(std::max<std::size_t>(targets_.size(), number + 1));
  targets_[number] = {type, std::move(home), std::move(borders)};
}

// Rounding a sum of two floats first to double changes nothing, since that has more than twice their digits.
void Terms::apply(const Term& term) {
  const Target& target = targets_[term.target];
  const RowView& home = target.home;
  const std::int64_t length = home.length();
  std::byte* element = home.at(home.is_packed() ? term.position - (home.rows.lo * length)
                                                : home.index(term.position / length, term.position % length));
  if (target.type == Type::f64) {
    *reinterpret_cast<double*>(element) += term.value;
  } else {
    auto& sum = *reinterpret_cast<float*>(element);
    sum = static_cast<float>(static_cast<double>(sum) + term.value);
  }
}

void Terms::add(std::int64_t target, std::int64_t position, double term) {
  Target& sum = targets_[target];
  if (position < sum.positions.lo || position >= sum.positions.hi) {
    const std::int64_t length = sum.home.length();
    sum.peer = home_of(sum.borders, position / length);
    sum.positions = {sum.borders[sum.peer] * length, sum.borders[sum.peer + 1] * length};
    sum.kept = &by_home_[sum.peer];
  }
  if (is_next_ && sum.peer == channel_.rank()) return apply({target, position, term});
  sum.kept->push_back({target, position, term});
  ++kept_;
}

void Terms::deliver(int first_running) {
  constexpr std::int64_t piece = 16384;
  const int rank = channel_.rank();
  is_next_ = rank <= first_running;
  std::vector<std::int64_t> counts(channel_.size());
  for (const auto& [peer, terms] : by_home_) counts[peer] = is_next_ ? std::ssize(terms) : 0;
  counts = channel_.exchange_all(counts);
  Requests sends;
  for (const auto& [peer, terms] : by_home_) {
    for (std::int64_t done = 0; is_next_ && peer != rank && done < std::ssize(terms); done += piece) {
      const auto some = std::as_bytes(std::span(terms).subspan(done, std::min(piece, std::ssize(terms) - done)));
      channel_.send(peer, some.data(), some.size(), sends);
    }
  }
  std::vector<Term> arrived;
  Requests receive;
  for (int peer = 0; peer < channel_.size(); ++peer) {
    for (std::int64_t done = 0; done < counts[peer]; done += piece) {
      const std::int64_t count = std::min(piece, counts[peer] - done);
      if (peer != rank) {
        arrived.resize(count);
        channel_.receive(peer, reinterpret_cast<std::byte*>(arrived.data()), count * sizeof(Term), receive);
        wait(receive);
      }
      for (const Term& term : std::span(peer == rank ? &by_home_[rank][done] : arrived.data(), count)) apply(term);
    }
  }
  wait(sends);
  if (!is_next_) return;
  for (auto& entry : by_home_) entry.second.clear();
  kept_ = 0;
}

}  // namespace loopcast::detail

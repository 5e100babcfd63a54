#pragma once

#include <bit>
#include <cstdint>
#include <ranges>
#include <type_traits>

namespace loopcast::detail {

/// A 64-bit hash of a sequence of numbers, and of lists and strings of them. It is the same on every rank.
class Digest {
 public:
  template <class... Values>
  explicit Digest(const Values&... values) {
    add(values...);
  }

  template <class... Values>
  Digest& add(const Values&... values) {
    (add_one(values), ...);
    return *this;
  }

  [[nodiscard]] std::uint64_t value() const { return state_; }

 private:
  template <class Value>
  void add_one(const Value& value) {
    if constexpr (std::ranges::sized_range<Value>) {
      mix(std::ranges::size(value));
      for (const auto& item : value) add_one(item);
    } else if constexpr (std::is_floating_point_v<Value>) {
      mix(std::bit_cast<std::uint64_t>(static_cast<double>(value)));
    } else {
      mix(static_cast<std::uint64_t>(value));
    }
  }

  /// The step of the SplitMix64 generator: each bit of the word changes about half of the state.
  void mix(std::uint64_t word) {
    std::uint64_t bits = (state_ ^ word) + 0x9e3779b97f4a7c15;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    state_ = bits ^ (bits >> 31);
  }

  std::uint64_t state_ = 0;
};

}  // namespace loopcast::detail

#include "runtime/transport/combine.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>

namespace loopcast {
namespace {

template <class T>
T neutral(Reduction operation) {
  using Limits = std::numeric_limits<T>;
  if (operation == Reduction::product) return 1;
  if constexpr (std::is_floating_point_v<T>) {
    return operation == Reduction::sum ? -T{0} : Limits::quiet_NaN();
  } else {
    if (operation == Reduction::min) return Limits::max();
    if (operation == Reduction::max) return Limits::min();
    return operation == Reduction::bit_and ? static_cast<T>(~T{0}) : T{0};
  }
}

template <class T>
T apply(Reduction operation, T first, T second) {
  if constexpr (std::is_floating_point_v<T>) {
    if (operation == Reduction::min) return std::fmin(first, second);
    if (operation == Reduction::max) return std::fmax(first, second);
    return operation == Reduction::sum ? first + second : first * second;
  } else {
    // Partial results may overflow where the whole does not, so they wrap around.
    const auto a = static_cast<std::uint64_t>(first);   // NOLINT(bugprone-signed-char-misuse)
    const auto b = static_cast<std::uint64_t>(second);  // NOLINT(bugprone-signed-char-misuse)
    switch (operation) {
      case Reduction::sum:
        return static_cast<T>(a + b);
      case Reduction::product:
        return static_cast<T>(a * b);
      case Reduction::min:
        return std::min(first, second);
      case Reduction::max:
        return std::max(first, second);
      case Reduction::bit_and:
        return static_cast<T>(a & b);
      case Reduction::bit_or:
        return static_cast<T>(a | b);
      default:
        return static_cast<T>(a ^ b);
    }
  }
}

/// The parts of a combined message need not be aligned.
template <class T>
void combine_as(Reduction operation, std::byte* into, const std::byte* from, std::size_t bytes) {
  for (std::size_t at = 0; at < bytes; at += sizeof(T)) {
    T first;
    T second;
    std::memcpy(&first, into + at, sizeof(T));
    std::memcpy(&second, from + at, sizeof(T));
    first = apply(operation, first, second);
    std::memcpy(into + at, &first, sizeof(T));
  }
}

}  // namespace

void fill_neutral(Reduction operation, Type type, std::byte* data, std::size_t bytes) {
  visit_type(type,
             [&]<class T>(T) { std::fill_n(reinterpret_cast<T*>(data), bytes / sizeof(T), neutral<T>(operation)); });
}

void combine(Reduction operation, Type type, std::byte* into, const std::byte* from, std::size_t bytes) {
  if (operation != Reduction::none) {
    visit_type(type, [&]<class T>(T) { combine_as<T>(operation, into, from, bytes); });
    return;
  }
  const std::size_t words = bytes / 8 * 8;
  combine_as<std::uint64_t>(Reduction::bit_xor, into, from, words);
  combine_as<std::uint8_t>(Reduction::bit_xor, into + words, from + words, bytes - words);
}

}  // namespace loopcast

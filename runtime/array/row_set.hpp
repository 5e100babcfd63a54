#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <memory>
#include <vector>

#include "support/region.hpp"

namespace loopcast::detail {

/// A set of indices from 0 up. Adding one and finding its position take constant time, and sorting none: it is a
/// bitmap of which only the pages with members exist.
class RowSet {
 public:
  void insert(std::int64_t row);
  [[nodiscard]] bool empty() const { return pages_.empty(); }
  /// In ascending order.
  [[nodiscard]] std::vector<Interval> runs() const;

  /// Finds the positions, and gives the number of members.
  std::int64_t number();
  /// How many members lie below one; -1 for any other index. None may have been added since `number`.
  [[nodiscard]] std::int64_t position(std::int64_t row) const {
    const auto index = static_cast<std::uint64_t>(row);
    if (index / page_rows >= pages_.size() || !pages_[index / page_rows]) return -1;
    const Word& word = (*pages_[index / page_rows])[index % page_rows / word_rows];
    const std::uint64_t bit = std::uint64_t{1} << (index % word_rows);
    return (word.bits & bit) == 0 ? -1 : word.before + std::popcount(word.bits & (bit - 1));
  }

 private:
  struct Word {
    std::uint64_t bits = 0;
    std::int64_t before = 0;
  };
  static constexpr std::int64_t word_rows = 64;
  static constexpr std::int64_t page_rows = 512 * word_rows;
  using Page = std::array<Word, page_rows / word_rows>;

  std::vector<std::unique_ptr<Page>> pages_;
};

}  // namespace loopcast::detail

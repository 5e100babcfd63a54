#include "runtime/array/row_set.hpp"

namespace loopcast::detail {

void RowSet::insert(std::int64_t row) {
  const auto index = static_cast<std::uint64_t>(row);
  if (index / page_rows >= pages_.size()) pages_.resize((index / page_rows) + 1);
  std::unique_ptr<Page>& page = pages_[index / page_rows];
  if (!page) page = std::make_unique<Page>();
  (*page)[index % page_rows / word_rows].bits |= std::uint64_t{1} << (index % word_rows);
}

std::vector<Interval> RowSet::runs() const {
  std::vector<Interval> found;
  for (std::int64_t page = 0; page < std::ssize(pages_); ++page) {
    for (std::int64_t word = 0; pages_[page] && word < page_rows / word_rows; ++word) {
      for (std::uint64_t bits = (*pages_[page])[word].bits; bits != 0;) {
        const int start = std::countr_zero(bits);
        const std::int64_t row = (page * page_rows) + (word * word_rows) + start;
        if (found.empty() || found.back().hi != row) found.push_back({row, row});
        found.back().hi += std::countr_one(bits >> start);
        bits &= bits + (std::uint64_t{1} << start);  // the carry clears the run
      }
    }
  }
  return found;
}

std::int64_t RowSet::number() {
  std::int64_t count = 0;
  for (const std::unique_ptr<Page>& page : pages_) {
    if (!page) continue;
    for (Word& word : *page) {
      word.before = count;
      count += std::popcount(word.bits);
    }
  }
  return count;
}

}  // namespace loopcast::detail

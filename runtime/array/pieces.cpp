#include "runtime/array/pieces.hpp"

#include <algorithm>

namespace loopcast::detail {

Pieces::Pieces(const Selection& whole, std::int64_t most_elements)
    : whole_(&whole), cut_(whole.size() - 1), thickness_(most_elements) {
  for (; cut_ > 0; --cut_) {
    std::int64_t count = 0;
    for (const Interval& run : whole[cut_]) count += run.size();
    if (count > thickness_) break;
    thickness_ /= count;
  }
}

bool Pieces::next(Selection& piece) {
  if (whole_ == nullptr) return false;
  const Selection& whole = *whole_;
  piece.resize(whole.size());
  for (std::size_t d = 0; d < cut_; ++d) {
    const std::int64_t index = whole[d][cursors_[d].run].lo + cursors_[d].passed;
    piece[d].assign(1, {index, index + 1});
  }
  piece[cut_].clear();
  bool has_more = advance(cut_, thickness_, &piece[cut_]);
  for (std::size_t d = cut_ + 1; d < whole.size(); ++d) piece[d] = whole[d];
  for (std::size_t d = cut_; d > 0 && !has_more; --d) has_more = advance(d - 1, 1, nullptr);
  if (!has_more) whole_ = nullptr;
  return true;
}

bool Pieces::advance(std::size_t dimension, std::int64_t count, std::vector<Interval>* taken) {
  const std::vector<Interval>& runs = (*whole_)[dimension];
  Cursor& cursor = cursors_[dimension];
  while (count > 0 && cursor.run < runs.size()) {
    const Interval& run = runs[cursor.run];
    const std::int64_t length = std::min(count, run.size() - cursor.passed);
    if (taken != nullptr) taken->push_back({run.lo + cursor.passed, run.lo + cursor.passed + length});
    count -= length;
    cursor.passed += length;
    if (cursor.passed == run.size()) cursor = {cursor.run + 1, 0};
  }
  if (cursor.run < runs.size()) return true;
  cursor = {};
  return false;
}

}  // namespace loopcast::detail

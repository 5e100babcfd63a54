#include "runtime/api/routine/backup.hpp"

#include <algorithm>
#include <cstring>
#include <span>

namespace loopcast::detail {

void Backup::save(ArrayState& array) {
  if (!is_needed_ || std::ranges::count(std::span(copies_).first(used_), &array, &Copy::array) > 0) return;
  Channel& channel = *array.runtime->channel;
  copies_.resize(std::max(copies_.size(), used_ + 1));
  Copy& copy = copies_[used_];
  copy.array = &array;
  copy.was_blank = array.is_blank || !array.store.ownership;
  const std::size_t size = size_of(array.type);
  if (!copy.was_blank && (!suits(copy.store, *array.store.ownership, {}) || copy.store.patch.element_size != size)) {
    copy.store = {};
    Store made;
    channel.together([&] { made = allocate(array.store.ownership, channel.rank(), size); });
    copy.store = std::move(made);
  }
  ++used_;
  if (copy.was_blank) return;
  if (const std::optional<Region>& home = array.store.ownership->homes[channel.rank()])
    loopcast::copy(intersect(*home, *home), array.store.patch, copy.store.patch);
}

void Backup::restore() {
  for (const Copy& copy : std::span(copies_).first(used_)) {
    ArrayState& array = *copy.array;
    array.is_blank = copy.was_blank;
    if (!copy.was_blank) {
      array.runtime->mover.move(copy.store, array.store, array.size);
    } else if (array.store.buffer.size() > 0) {
      std::memset(array.store.buffer.data(), 0, array.store.buffer.size());
    }
  }
}

}  // namespace loopcast::detail

#include "runtime/api/routine/planes.hpp"

#include <algorithm>
#include <cstring>
#include <set>

#include "runtime/array/shape.hpp"

namespace loopcast::detail {
namespace {

using control::Object;

constexpr std::size_t most_spares = 1024;
/// For each rank, spares may take so much beyond the most that has been alive at once.
constexpr std::int64_t spare_allowance = std::int64_t{16} << 20;

std::set<Type> types_in(const Record& record) {
  std::set<Type> types;
  for (const Field& field : record.fields) {
    if (!field.is_pointer) types.insert(field.type);
  }
  return types;
}

Shape with_cells(Shape shape, std::int64_t count) {
  if (count > 1) shape.push_back(count);
  return shape;
}

std::int64_t records_in(const Store& slabs, std::int64_t count) {
  return slabs.patch.data == nullptr ? 0 : volume(slabs.patch.region) / count;
}

}  // namespace

Disguise::Disguise(ArrayState& array, const control::Operand& operand)
    : array_(array),
      type_(operand.type),
      // A plain pointer sees any shape as flat, and the plan adopts the shape that it hides.
      shape_(operand.shape.size() == 1 ? array.shape : operand.shape),
      box_(box_of(shape_)) {
  swap();
}

Disguise::~Disguise() {
  swap();
}

void Disguise::swap() {
  std::swap(array_.type, type_);
  if (shape_ == array_.shape) return;
  std::swap(array_.shape, shape_);
  std::swap(array_.box, box_);
  std::swap(array_.transposed, transposed_);
}

std::shared_ptr<Planes> PlaneKeeper::take_spare(const Object& object) {
  const auto fits = [&](const Spare& spare) {
    return spare.bytes == object.bytes && spare.planes->record == object.record;
  };
  auto found =
      std::ranges::find_if(spares_, [&](const Spare& spare) { return fits(spare) && spare.origin == object.origin; });
  const std::int64_t room = most_live_bytes_ + (spare_allowance * runtime_->channel->size()) - live_bytes_;
  if (found == spares_.end() && spare_bytes_ > room) found = std::ranges::find_if(spares_, fits);
  std::shared_ptr<Planes> planes;
  if (found != spares_.end()) {
    planes = std::move(found->planes);
    spare_bytes_ -= found->bytes;
    spares_.erase(found);
  }
  for (; spare_bytes_ > room || spares_.size() > most_spares; spares_.pop_back()) spare_bytes_ -= spares_.back().bytes;
  return planes;
}

Planes& PlaneKeeper::planes_of(Object& object) {
  if (object.planes) return *static_cast<Planes*>(object.planes.get());
  live_bytes_ += object.bytes;
  most_live_bytes_ = std::max(most_live_bytes_, live_bytes_);
  std::shared_ptr<Planes> planes = take_spare(object);
  if (!planes) {
    const bool has_shape = !object.shape.empty() && std::ssize(object.shape) < max_array_rank;
    planes = std::make_shared<Planes>(
        Planes{object.record, has_shape ? object.shape : Shape{object.bytes / object.record->bytes}});
  }
  for (auto& [type, plane] : planes->by_type) {
    plane.own.is_blank = true;
    plane.own.holds_nothing = is_rehearsal;
    plane.version = ++versions_;
    const Buffer& buffer = plane.own.store.buffer;
    if (!object.starts_as_zeros || is_rehearsal || !std::exchange(plane.is_dirty, false) || buffer.size() == 0)
      continue;
    std::memset(buffer.data(), 0, buffer.size());
  }
  object.planes = planes;
  return *planes;
}

void PlaneKeeper::release(Object& object) {
  const auto planes = std::static_pointer_cast<Planes>(std::exchange(object.planes, nullptr));
  if (!planes || planes->given != nullptr) return;
  live_bytes_ -= object.bytes;
  spare_bytes_ += object.bytes;
  spares_.push_front({object.origin, object.bytes, planes});
}

Plane& PlaneKeeper::add_plane(Planes& planes, Type type) {
  Plane& plane = planes.by_type[type];
  plane.version = ++versions_;
  if (planes.given != nullptr && planes.record->is_uniform()) {
    plane.array = planes.given;
    return plane;
  }
  const Shape shape = with_cells(planes.shape, planes.record->numbers_before(type, planes.record->bytes));
  plane.own = {.runtime = runtime_,
               .number = ++runtime_->objects,
               .type = type,
               .shape = shape,
               .box = box_of(shape),
               .size = volume(box_of(shape)),
               .outer_shape = shape,
               .is_blank = true,
               .holds_nothing = is_rehearsal};
  plane.array = &plane.own;
  return plane;
}

Store PlaneKeeper::slabs_of(const Planes& planes, std::int64_t count, std::size_t size) {
  Channel& channel = *runtime_->channel;
  Store store;
  channel.together([&] {
    store = allocate(slabs(box_of(with_cells(planes.shape, count)), 0, channel.size()), channel.rank(), size, {},
                     Rows::dense);
  });
  return store;
}

void PlaneKeeper::split(Planes& planes) {
  const Record& record = *planes.record;
  const ArrayState& given = *planes.given;
  const std::int64_t words = record.bytes / static_cast<std::int64_t>(size_of(given.type));
  const Store records = slabs_of(planes, words, size_of(given.type));
  const bool has_values = !given.is_blank && !is_rehearsal;
  if (has_values) runtime_->mover.move(given.store, records, given.size);
  for (const Type type : types_in(record)) {
    ArrayState& part = add_plane(planes, type).own;
    part.store = slabs_of(planes, record.numbers_before(type, record.bytes), size_of(type));
    part.is_blank = false;
    if (has_values) extract_plane(record, type, records_in(records, words), records.patch.data, part.store.patch.data);
  }
}

void PlaneKeeper::hand_back(Planes& planes) {
  const Record& record = *planes.record;
  ArrayState& given = *planes.given;
  // The application's own loops over its elements must meet each of them once.
  if (!given.keeps_layout && given.store.ownership && given.store.ownership->is_replicated)
    relocate(given, even_ownership(given));
  if (record.is_uniform() || planes.by_type.empty() || !planes.is_written || is_rehearsal) return;
  if (!given.store.ownership) relocate(given, even_ownership(given));
  const std::int64_t words = record.bytes / static_cast<std::int64_t>(size_of(given.type));
  const Store records = slabs_of(planes, words, size_of(given.type));
  runtime_->mover.move(given.store, records, given.size);  // for the padding
  for (auto& [type, plane] : planes.by_type) {
    const Store part = slabs_of(planes, record.numbers_before(type, record.bytes), size_of(type));
    runtime_->mover.move(plane.own.store, part, plane.own.size);
    insert_plane(record, type, records_in(records, words), part.patch.data, records.patch.data);
  }
  runtime_->mover.move(records, given.store, given.size);
  given.is_blank = false;
}

void PlaneKeeper::note_rehearsed(Plane& plane, const control::Operand& operand) {
  ArrayState& array = *plane.array;
  if (!array.store.ownership) return;
  if (operand.is_written || operand.object->is_argument) array.is_blank = false;
  if (!plane.first.ownership || plane.first.ownership->digest == array.store.ownership->digest)
    plane.first = {.ownership = array.store.ownership, .margins = array.store.margins};
}

void PlaneKeeper::rewind(Planes& planes) {
  for (const auto& [type, plane] : std::exchange(planes.by_type, {})) {
    if (plane.array != planes.given || !plane.array->holds_nothing || !plane.first.ownership) continue;
    if (!suits(plane.array->store, *plane.first.ownership, plane.first.margins))
      relocate(*plane.array, plane.first.ownership, plane.first.margins);
  }
}

Plane& PlaneKeeper::plane_of(Object& object, Type type) {
  Planes& planes = planes_of(object);
  if (planes.by_type.empty() && planes.given != nullptr && !planes.record->is_uniform()) split(planes);
  const auto known = planes.by_type.find(type);
  return known != planes.by_type.end() ? known->second : add_plane(planes, type);
}

Plane& PlaneKeeper::use(const control::Operand& operand) {
  Plane& plane = plane_of(*operand.object, operand.type);
  if (!operand.is_written) return plane;
  Planes& planes = planes_of(*operand.object);
  if (!std::exchange(planes.is_written, true) && planes.given != nullptr) backup.save(*planes.given);
  plane.version = ++versions_;
  plane.is_dirty |= !is_rehearsal;
  return plane;
}

ArrayState& PlaneKeeper::stored(Plane& plane) {
  if (!plane.array->store.ownership) relocate(*plane.array, even_ownership(*plane.array));
  return *plane.array;
}

/// A row-major copy on every rank, in the frame of the array's store.
Store PlaneKeeper::whole(const ArrayState& array, std::byte* data) const {
  const Box& stored = array.store.ownership->frame;
  const Box& frame = volume(stored) == array.size ? stored : array.box;
  return {replicate(frame, runtime_->channel->size()), dense_patch(data, region_of(frame), size_of(array.type))};
}

void PlaneKeeper::gather(Object& object) {
  if (is_rehearsal) return;
  std::vector<std::byte> numbers;
  const auto make_room = [&] {
    object.replica.resize(object.bytes);
    if (object.planes && !object.record->is_uniform()) numbers.resize(object.bytes);
  };
  if (object.is_small()) {
    make_room();
  } else {
    runtime_->channel->together([&] {
      require_room(object.bytes);
      make_room();
    });
  }
  if (!object.planes) return;
  Planes& planes = planes_of(object);
  const auto fetch = [&](const ArrayState& array, std::byte* data) {
    if (array.store.ownership) runtime_->mover.move(array.store, whole(array, data), array.size);
    return array.store.ownership != nullptr;
  };
  if (planes.by_type.empty() && planes.given != nullptr) fetch(*planes.given, object.replica.data());
  for (const auto& [type, plane] : planes.by_type) {
    if (fetch(*plane.array, numbers.empty() ? object.replica.data() : numbers.data()) && !numbers.empty())
      insert_plane(*object.record, type, object.bytes / object.record->bytes, numbers.data(), object.replica.data());
  }
}

void PlaneKeeper::scatter(Object& object) {
  Planes& planes = planes_of(object);
  const Record& record = *object.record;
  if (planes.given != nullptr) backup.save(*planes.given);
  const auto put = [&](ArrayState& array, std::byte* data) {
    if (!array.store.ownership) {
      const bool stays_whole = object.is_small() && planes.given == nullptr;
      relocate(array, stays_whole ? replicate(array.box, runtime_->channel->size()) : even_ownership(array));
    }
    if (!is_rehearsal) runtime_->mover.move(whole(array, data), array.store, array.size);
    array.is_blank = false;
  };
  if (planes.given != nullptr && planes.by_type.empty()) return put(*planes.given, object.replica.data());
  std::vector<std::byte> numbers(record.is_uniform() || is_rehearsal ? 0 : object.bytes);
  for (const Type type : types_in(record)) {
    if (!numbers.empty())
      extract_plane(record, type, object.bytes / record.bytes, object.replica.data(), numbers.data());
    put(*use({&object, type, {}, true}).array, numbers.empty() ? object.replica.data() : numbers.data());
  }
}

}  // namespace loopcast::detail

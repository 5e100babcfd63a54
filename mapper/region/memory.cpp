#include "mapper/region/memory.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstring>

namespace loopcast::control {
namespace {

using State = Object::State;

constexpr int offset_bits = 44;
constexpr std::int64_t bias = std::int64_t{1} << (offset_bits - 1);
constexpr std::size_t most_objects = std::size_t{1} << (64 - offset_bits);
constexpr std::int64_t pointer_bytes = sizeof(Pointer);

bool is_unknown_at(const Object& object, std::int64_t offset) {
  return object.is_unknown != object.exceptions.contains(offset);
}

void set_unknown(Object& object, std::int64_t offset, bool is_unknown) {
  if (is_unknown == object.is_unknown) {
    object.exceptions.erase(offset);
  } else {
    object.exceptions.insert(offset);
  }
}

}  // namespace

// An open shape is vast, so an offset tells all its subscripts.
void Object::note_reach(std::int64_t offset) {
  std::int64_t rest = offset / record->bytes;
  for (std::size_t d = shape.size(); d > 0 && shape[d - 1] > 0; --d) {
    (*reach)[d - 1] = std::max((*reach)[d - 1], (rest % shape[d - 1]) + 1);
    rest /= shape[d - 1];
  }
}

Object& Memory::create(Object object) {
  if (object.bytes < 0 || object.bytes > max_object_bytes)
    throw BadAccess{fmt::format("{} would have {} bytes", object.name, object.bytes)};
  if (unused_.empty() && objects_.size() == most_objects)
    throw BadAccess{fmt::format("more than {} variables and blocks of memory are alive", most_objects - 1)};
  if (unused_.empty()) {
    unused_.push_back(objects_.size());
    objects_.emplace_back();
  }
  const std::size_t number = unused_.back();
  object.start = (number << offset_bits) + bias;
  objects_[number] = std::make_unique<Object>(std::move(object));
  unused_.pop_back();
  return *objects_[number];
}

void Memory::destroy(Object& object) {
  if (object.planes || object.state == State::distributed || object.state == State::both) distributor_.release(object);
  unused_.push_back(object.start >> offset_bits);
  objects_[unused_.back()].reset();
}

void Memory::release(Pointer pointer) {
  if (pointer == 0) return;
  Object* object = origin_of(pointer);
  if (object == nullptr || !object->is_heap || object->start != pointer)
    throw BadAccess{"free gets a pointer that is not from malloc in this routine, or has been freed"};
  leave_whole(*object);
  ++era_;
  destroy(*object);
}

void Memory::sweep(bool (*is_dead)(const Object&)) {
  for (const std::unique_ptr<Object>& object : objects_) {
    if (object && is_dead(*object)) destroy(*object);
  }
}

Object* Memory::origin_of(Pointer pointer) const {
  const std::size_t number = pointer >> offset_bits;
  return number < objects_.size() ? objects_[number].get() : nullptr;
}

Memory::Location Memory::locate(Pointer pointer) const {
  Object* object = origin_of(pointer);
  if (object == nullptr) return {};
  const auto offset = static_cast<std::int64_t>(pointer - object->start);
  return object->merged_into != 0 ? locate(object->merged_into + offset) : Location{object, offset};
}

Memory::Location Memory::checked(Pointer pointer, std::int64_t count, bool will_write) const {
  const Location at = locate(pointer);
  const char* verb = will_write ? "writes" : "reads";
  if (at.object == nullptr) throw BadAccess{fmt::format("{} through a pointer that is null, or no longer valid", verb)};
  Object& object = *at.object;
  if (at.offset < 0 || count < 0 || count > object.bytes - at.offset) {
    const std::int64_t size = object.record != nullptr ? object.record->bytes : 1;
    throw BadAccess{fmt::format("{} element {}, but {} has {} elements", verb,
                                floor_div(at.offset < 0 ? at.offset : at.offset + count - 1, size), object.name,
                                object.bytes / size)};
  }
  if (will_write && object.rows)
    throw BadAccess{fmt::format("changes a row pointer of the argument {}, whose rows are fixed", object.name)};
  if (will_write && object.is_constant) throw BadAccess{fmt::format("writes {}, which is constant", object.name)};
  if (will_write) object.rows_found_in = -1;
  if (object.reach && count > 0) object.note_reach(at.offset + count - 1);
  return at;
}

void Memory::replicate(Object& object) {
  if (object.state == State::replicated || object.state == State::both) return;
  const bool is_local = object.is_small() || keeps_replicas;
  if (is_local) object.replica.resize(object.bytes);
  if (object.state == State::distributed || !is_local) distributor_.gather(object);
  object.state = object.state == State::blank ? State::replicated : State::both;
}

/// Whether an access goes to the planes. Many of them cost more than a replica does.
bool Memory::is_far(const Location& at, Type type, bool is_pointer) {
  constexpr std::int64_t bytes_for_a_message = 4096;
  Object& object = *at.object;
  if (object.is_small() || keeps_replicas) return false;
  if (is_rehearsal_) return true;
  if (object.record == nullptr || object.record->has_overlaps() || is_pointer || object.state == State::replicated)
    return false;
  const Field* field = object.record->field_at(at.offset);
  return field != nullptr && field->type == type && at.offset % static_cast<std::int64_t>(size_of(type)) == 0 &&
         ++object.lone_accesses < 64 + (object.bytes / bytes_for_a_message);
}

Scalar Memory::load(Pointer pointer, Type type, bool is_pointer) {
  const Location at = checked(pointer, static_cast<std::int64_t>(size_of(type)), false);
  Object& object = *at.object;
  if (object.rows)
    return {.integer = static_cast<std::int64_t>(object.rows->first) + (at.offset / pointer_bytes * object.rows->step)};
  if (is_rehearsal_ && !is_pointer && (!object.is_small() || is_unknown_at(object, at.offset))) {
    is_guessing = true;
    return {1, 1};
  }
  if (object.state != State::both && is_far(at, type, is_pointer))
    return is_rehearsal_ ? Scalar{} : distributor_.read(object, type, object.record->numbers_before(type, at.offset));
  if (!is_pointer || object.replica.empty()) replicate(object);  // no plane holds pointers
  return load_scalar(type, &object.replica[at.offset]);
}

void Memory::store(Pointer pointer, Type type, bool is_pointer, const Scalar& value) {
  const Location at = checked(pointer, static_cast<std::int64_t>(size_of(type)), true);
  Object& object = *at.object;
  if (is_far(at, type, is_pointer)) {
    if (is_rehearsal_) return;
    distributor_.write(object, type, object.record->numbers_before(type, at.offset), value);
    if (object.state == State::blank) object.state = State::distributed;
    if (object.state == State::distributed) return;
  } else {
    replicate(object);
    object.state = State::replicated;
  }
  if (is_rehearsal_) set_unknown(object, at.offset, is_guessing);
  store_scalar(type, value, &object.replica[at.offset]);
}

std::byte* Memory::bytes_at(Pointer pointer, std::int64_t count, bool will_write) {
  const Location at = checked(pointer, count, will_write);
  if (at.object->rows) throw BadAccess{fmt::format("copies the row pointers of the argument {}", at.object->name)};
  if (is_rehearsal_ && !at.object->is_small()) return nullptr;
  replicate(*at.object);
  if (will_write) at.object->state = State::replicated;
  return at.object->replica.data() + at.offset;
}

void Memory::copy(Pointer to, Pointer from, std::int64_t count) {
  if (count == 0) return;
  const std::byte* source = bytes_at(from, count, false);
  std::byte* target = bytes_at(to, count, true);
  if (source != nullptr && target != nullptr) std::memmove(target, source, count);
  if (is_rehearsal_ && (source == nullptr || locate(from).object->is_unknown)) locate(to).object->is_unknown = true;
}

void Memory::publish(Object& object, bool will_write) {
  if (will_write && object.is_constant) throw BadAccess{fmt::format("writes {}, which is constant", object.name)};
  object.lone_accesses = 0;
  if (object.state == State::replicated) distributor_.scatter(object);
  if (object.state == State::replicated) object.state = State::both;
  if (object.state == State::blank || will_write) object.state = State::distributed;
  if (!will_write) return;
  if (!object.is_small()) object.replica = std::vector<std::byte>();
  if (!is_rehearsal_ || object.record->has_pointers()) return;
  object.is_unknown = true;
  object.exceptions.clear();
}

}  // namespace loopcast::control

// Tables of row pointers, which a region sees as one array.

#include <algorithm>

#include "mapper/region/memory.hpp"

namespace loopcast::control {
namespace {

constexpr std::int64_t pointer_bytes = sizeof(Pointer);

}  // namespace

bool is_row_entry(const Record& record) {
  return record.has_pointers() && (record.bytes == pointer_bytes || record.fields[0].name == "__elements");
}

void Memory::leave_whole(Object& part) {
  if (Object* whole = locate(part.merged_into).object; whole != nullptr && --whole->parts == 0) destroy(*whole);
}

/// Rows that have been merged before, as those of a smaller table, move on to the new object.
std::optional<RowTable> Memory::merge_rows(const std::string& name, std::span<const Pointer> rows) {
  const Object& first = *origin_of(rows[0]);
  const Pointer offset = rows[0] - first.start;
  std::set<const Object*> distinct;
  for (const Pointer row : rows) {
    const Object* part = origin_of(row);
    if (part == nullptr || row - part->start != offset || !part->is_heap || part->parts > 0 ||
        part->bytes != first.bytes || part->record != first.record || !distinct.insert(part).second)
      return std::nullopt;
  }
  // A few large blocks are the fields of a problem, and not the rows of one array.
  if (first.record == nullptr || first.bytes == 0 || first.bytes > max_object_bytes / std::ssize(rows) ||
      (rows.size() <= 16 && !first.is_small()))
    return std::nullopt;
  Object& whole = create({.name = name,
                          .bytes = first.bytes * std::ssize(rows),
                          .record = first.record,
                          .shape = {std::ssize(rows), first.bytes / first.record->bytes},
                          .origin = first.origin,
                          .is_heap = true,
                          .starts_as_zeros = true,
                          .parts = std::ssize(rows),
                          .is_unknown = is_rehearsal_ && !first.record->has_pointers()});
  for (Pointer to = whole.start; const Pointer row : rows) {
    Object& part = *origin_of(row);
    if (locate(part.start).object->state != Object::State::blank) copy(to, part.start, part.bytes);
    if (part.planes) distributor_.release(part);
    leave_whole(part);
    part.state = Object::State::blank;
    part.replica = std::vector<std::byte>();
    part.merged_into = to;
    to += part.bytes;
  }
  ++era_;
  return RowTable{whole.start + offset, first.bytes};
}

std::optional<RowTable> Memory::find_rows(const Object& table) {
  std::vector<Pointer> all;
  const std::int64_t entry = table.record->bytes;
  const std::byte* bytes = table.replica.data();
  for (std::int64_t at = 0; at + entry <= table.bytes; at += entry) {
    all.push_back(load_scalar(Type::u64, bytes + at).integer);
    if (!std::equal(bytes + pointer_bytes, bytes + entry, bytes + at + pointer_bytes)) return std::nullopt;
  }
  // Unset entries may lie at both ends, as in a table that counts from 1.
  std::span<const Pointer> rows = all;
  while (!rows.empty() && origin_of(rows.back()) == nullptr) rows = rows.first(rows.size() - 1);
  while (!rows.empty() && origin_of(rows.front()) == nullptr) rows = rows.subspan(1);
  if (rows.empty()) return std::nullopt;
  const Location first = locate(rows[0]);
  const std::int64_t step = rows.size() > 1 ? locate(rows[1]).offset - first.offset : first.object->bytes;
  bool is_even = step > 0;
  for (std::int64_t at = 0; at < std::ssize(rows) && is_even; ++at) {
    const Location row = locate(rows[at]);
    is_even = row.object == first.object && row.offset == first.offset + (at * step);
  }
  // A table that is still being filled would be merged again for each new row.
  const bool is_filled = rows.size() + 2 >= all.size();
  std::optional<RowTable> found = is_even     ? RowTable{first.object->start + first.offset, step}
                                  : is_filled ? merge_rows(table.name, rows)
                                              : std::nullopt;
  if (found) found->first -= (rows.data() - all.data()) * found->step;
  return found;
}

std::optional<RowTable> Memory::rows_in(Object& table) {
  if (table.rows) return table.rows;
  if (table.record == nullptr || !is_row_entry(*table.record) || table.replica.empty()) return std::nullopt;
  if (table.rows_found_in != era_) {
    table.found_rows = find_rows(table);
    table.rows_found_in = era_;
  }
  return table.found_rows;
}

}  // namespace loopcast::control

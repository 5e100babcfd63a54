// The elements of arrays: complex numbers and structs as rows of words, and single words wherever they lie.

#include <fmt/format.h>

#include <algorithm>
#include <cstring>

#include "runtime/api/internals.hpp"
#include "runtime/api/state.hpp"
#include "runtime/array/shape.hpp"
#include "support/refusal.hpp"

namespace loopcast::detail {
namespace {

using Kind = ElementFormat::Kind;

struct Word {
  int first_holder = 0;
  std::byte* address = nullptr;  ///< if this rank holds it
};

Word find_word(const ArrayState& array, std::int64_t offset) {
  const Ownership& ownership = *array.store.ownership;
  Shape index;
  find_index(offset, ownership.frame, index);
  const auto holds = [&](const std::optional<Region>& home) {
    return home && std::ranges::equal(*home, index, [](const Span& side, std::int64_t value) {
             return overlap(side, Span{value, value + 1}) == 1;
           });
  };
  const bool is_own = holds(ownership.homes[array.runtime->channel->rank()]);
  return {static_cast<int>(std::ranges::find_if(ownership.homes, holds) - ownership.homes.begin()),
          is_own ? address_of(array.store.patch, index) : nullptr};
}

}  // namespace

void check_format(const ElementFormat& format, Shape shape) {
  check_shape(shape);
  if (format.kind == Kind::number && format.parts == 1) return;
  const bool is_complex = format.kind == Kind::complex && format.parts == 2 && is_floating(type_of(format.part));
  if (!is_complex && (format.kind != Kind::structure || format.parts == 0 || format.parts > INT32_MAX))
    throw Refusal(
        fmt::format("no element of this kind has {} parts of {}", format.parts, name_of(type_of(format.part))));
  if (std::ssize(shape) == max_array_rank)
    throw Refusal(fmt::format("an array of structs or complex numbers has fewer than {} dimensions", max_array_rank));
  shape.push_back(static_cast<std::int64_t>(format.parts));
  check_shape(shape);
}

std::size_t bytes_of(const ElementFormat& format) {
  return format.parts * size_of(type_of(format.part));
}

std::optional<Record> record_of(const ElementFormat& format) {
  if (format.kind == Kind::number) return std::nullopt;
  if (format.kind == Kind::complex) return Record::complex_of(type_of(format.part));
  return Record{Record::Kind::structure, static_cast<std::int64_t>(bytes_of(format)),
                static_cast<std::int64_t>(size_of(type_of(format.part)))};
}

ElementFormat format_of(const Record& record) {
  static_assert(static_cast<Kind>(Record::Kind::structure) == Kind::structure);
  return {static_cast<Kind>(record.kind), element_type_of(record.word()), static_cast<std::size_t>(record.words())};
}

void set_record(AnyArray& array, const Record& record) {
  ArrayState& state = Internals::state(array);
  if (state.record) state.record = record;
  state.is_boolean = !state.record && record.fields[0].is_boolean;
}

void split_elements(ArrayState& array, const ElementFormat& format) {
  array.outer_shape = array.shape;
  array.record = record_of(format);
  if (!array.record) return;
  const auto words = static_cast<std::int64_t>(format.parts);
  array.shape.push_back(words);
  array.box.push_back({0, words});
  array.size *= words;
  array.transposed.reset();
  Patch& patch = array.store.patch;
  patch.element_size = size_of(array.type);
  if (patch.data != nullptr) {
    for (std::int64_t& stride : patch.strides) stride *= words;
    patch.strides.push_back(1);
    patch.region.push_back({0, words});
  }
  const OwnershipPtr whole = array.store.ownership;
  if (!whole) return;
  Homes homes = whole->homes;
  for (std::optional<Region>& home : homes) {
    if (home) home->push_back({0, words});
  }
  std::optional<Distribution> distribution = whole->distribution;
  if (distribution) distribution->axes.push_back({.extent = {0, words}});
  array.store.ownership = whole->is_replicated ? replicate(array.box, static_cast<int>(homes.size()))
                                               : place(array.box, std::move(homes), std::move(distribution));
  array.store.margins.resize(array.store.margins.empty() ? 0 : array.box.size());
}

void read_word(const ArrayState& array, std::int64_t offset, void* value) {
  const Word word = find_word(array, offset);
  if (word.address != nullptr) std::memcpy(value, word.address, size_of(array.type));
  array.runtime->channel->broadcast(value, size_of(array.type), word.first_holder);
}

void write_word(ArrayState& array, std::int64_t offset, const void* value) {
  if (std::byte* address = find_word(array, offset).address) std::memcpy(address, value, size_of(array.type));
  array.is_blank = false;
}

}  // namespace loopcast::detail

#include "tools/command/seed.hpp"

#include <algorithm>

namespace loopcast::command {
namespace {

/// Number `position` of the generator SplitMix64, which needs none of the numbers before it.
std::uint64_t random_bits(std::uint64_t stream, std::uint64_t position) {
  std::uint64_t bits = stream + ((position + 1) * 0x9e3779b97f4a7c15);
  bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
  return bits ^ (bits >> 31);
}

double value_of(std::uint64_t bits, Type type, bool is_boolean, double least) {
  if (is_floating(type)) return least + (static_cast<double>(bits >> 11) * 0x1p-53);
  return static_cast<double>(is_boolean ? bits % 2 : 1 + (bits % 99));
}

}  // namespace

Seed::Seed(const Parameter& parameter, const Shape& shape, std::optional<Record> record)
    : type_(parameter.type), is_boolean_(parameter.is_boolean), record_(std::move(record)) {
  if (record_ && record_->kind == Record::Kind::scalar) record_.reset();
  for (const char letter : parameter.name) stream_ = random_bits(stream_, static_cast<unsigned char>(letter));
  if (is_floating(type_) && shape.size() == 2 && shape[0] == shape[1]) order_ = shape[0];
}

double Seed::at(std::int64_t offset) const {
  double least = 0.5;
  if (order_ > 0) {
    const std::int64_t row = offset / order_;
    const std::int64_t column = offset % order_;
    offset = (std::min(row, column) * order_) + std::max(row, column);
    if (row == column) least += 1.5 * static_cast<double>(order_);
  }
  return value_of(random_bits(stream_, offset), type_, is_boolean_, least);
}

void Seed::write(std::int64_t offset, std::int64_t count, void* elements) const {
  if (record_) {
    auto* const bytes = static_cast<std::byte*>(elements);
    std::fill_n(bytes, count * record_->bytes, std::byte{});
    for (const Field& field : record_->fields) {
      for (std::int64_t k = 0; k < count * field.count; ++k) {
        const std::int64_t place = (k / field.count * record_->bytes) + field.offset +
                                   (k % field.count * static_cast<std::int64_t>(size_of(field.type)));
        const double value =
            value_of(random_bits(stream_, (offset * record_->bytes) + place), field.type, field.is_boolean, 0.5);
        store_scalar(field.type, {static_cast<std::int64_t>(value), value}, bytes + place);
      }
    }
    return;
  }
  visit_type(type_, [&]<class Value>(Value) {
    for (std::int64_t k = 0; k < count; ++k) static_cast<Value*>(elements)[k] = static_cast<Value>(at(offset + k));
  });
}

}  // namespace loopcast::command

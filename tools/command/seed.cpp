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

}  // namespace

Seed::Seed(const Parameter& parameter, const Shape& shape) : type_(parameter.type), is_boolean_(parameter.is_boolean) {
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
  const std::uint64_t bits = random_bits(stream_, offset);
  if (is_floating(type_)) return least + (static_cast<double>(bits >> 11) * 0x1p-53);
  return static_cast<double>(is_boolean_ ? bits % 2 : 1 + (bits % 99));
}

void Seed::write(std::int64_t offset, std::int64_t count, void* elements) const {
  visit_type(type_, [&]<class Value>(Value) {
    for (std::int64_t k = 0; k < count; ++k) static_cast<Value*>(elements)[k] = static_cast<Value>(at(offset + k));
  });
}

}  // namespace loopcast::command

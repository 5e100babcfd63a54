#include "runtime/api/c/replicas.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <span>

#include "runtime/api/state.hpp"
#include "runtime/array/shape.hpp"
#include "support/refusal.hpp"

namespace loopcast::detail {
namespace {

constexpr std::size_t most_kept = 64;

std::span<const std::int64_t> shape_of(const loopcast_memory& memory) {
  return {memory.shape, static_cast<std::size_t>(memory.dimensions)};
}

std::int64_t count_of(const loopcast_memory& memory) {
  return std::reduce(memory.shape, memory.shape + memory.dimensions, std::int64_t{1}, std::multiplies{});
}

bool is_dense(const loopcast_memory& memory, std::int64_t stride, Order order) {
  for (int k = 0; k < memory.dimensions; ++k) {
    const int d = order == Order::row_major ? memory.dimensions - 1 - k : k;
    if (memory.shape[d] > 1 && memory.strides[d] != stride) return false;
    stride *= memory.shape[d];
  }
  return true;
}

bool is_same(const loopcast_memory& first, const loopcast_memory& second) {
  return first.data == second.data && first.type == second.type && first.is_constant == second.is_constant &&
         std::ranges::equal(shape_of(first), shape_of(second)) &&
         std::equal(first.strides, first.strides + first.dimensions, second.strides);
}

/// In row-major order.
template <class Visit>
void for_each_element(const loopcast_memory& memory, const Visit& visit, std::int64_t offset = 0, int dimension = 0) {
  if (dimension == memory.dimensions) return visit(static_cast<std::byte*>(memory.data) + offset);
  for (std::int64_t k = 0; k < memory.shape[dimension]; ++k)
    for_each_element(memory, visit, offset + (k * memory.strides[dimension]), dimension + 1);
}

/// The addresses from its first byte to its last.
Interval reach_of(const loopcast_memory& memory, std::int64_t element_bytes) {
  const auto start = reinterpret_cast<std::intptr_t>(memory.data);
  Interval reach{start, start + element_bytes};
  for (int d = 0; d < memory.dimensions; ++d)
    (memory.strides[d] < 0 ? reach.lo : reach.hi) += (memory.shape[d] - 1) * memory.strides[d];
  return reach;
}

}  // namespace

/// The call itself refuses views that overlap, but cannot see that of a copy.
void Replicas::require_apart(const Use& use) const {
  for (const Use& other : uses_) {
    if (use.copy.size() + other.copy.size() == 0 || (!use.is_written && !other.is_written)) continue;
    const Interval first = reach_of(use.memory, use.element_bytes);
    const Interval second = reach_of(other.memory, other.element_bytes);
    if (first.hi <= second.lo || second.hi <= first.lo) continue;
    std::vector<const std::byte*> starts;
    for_each_element(use.memory, [&](const std::byte* element) { starts.push_back(element); });
    std::ranges::sort(starts);
    for_each_element(other.memory, [&](const std::byte* element) {
      const auto next = std::ranges::upper_bound(starts, element - use.element_bytes);
      if (next == starts.end() || *next >= element + other.element_bytes) return;
      throw Refusal(fmt::format("'{}' overlaps in memory with '{}', and one of them may be written\n  pass a copy",
                                use.name, other.name));
    });
  }
}

AnyArray& Replicas::unused_view(const loopcast_memory& memory, const ElementFormat& format, Order order, void* data) {
  Digest digest(format.kind, format.part, format.parts, order, memory.is_constant != 0);
  for (const std::int64_t extent : shape_of(memory)) digest.add(extent);
  const auto is_unused = [&](Kept& each) { return std::ranges::count(uses_, &each.view, &Use::view) == 0; };
  for (Kept& each : kept_) {
    if (each.key != digest.value() || !is_unused(each)) continue;
    ArrayState& view = Internals::state(each.view);
    if (view.size == 0) return each.view;
    view.store.patch.data = static_cast<std::byte*>(data);
    if (view.transposed) view.transposed->patch.data = view.store.patch.data;
    return each.view;
  }
  const Layout layout = Layout::replicated({memory.shape, memory.shape + memory.dimensions}).with_order(order);
  AnyArray made = memory.is_constant != 0 ? AnyArray(runtime_, format, static_cast<const void*>(data), layout)
                                          : AnyArray(runtime_, format, data, layout);
  if (const auto oldest = std::ranges::find_if(kept_, is_unused); kept_.size() >= most_kept && oldest != kept_.end())
    kept_.erase(oldest);
  kept_.push_back({digest.value(), std::move(made)});
  return kept_.back().view;
}

AnyArray& Replicas::view_of(loopcast_memory memory, const ElementFormat& format, const std::string& name,
                            bool is_written) {
  const auto bytes = static_cast<std::int64_t>(bytes_of(format));
  if (memory.dimensions == 0) memory.shape[memory.dimensions++] = 1;
  if (std::ranges::min(shape_of(memory)) < 0) throw Refusal(fmt::format("'{}' has a negative extent", name));
  const bool is_empty = count_of(memory) == 0;
  if (!is_empty && memory.data == nullptr) throw Refusal(fmt::format("the memory of '{}' is NULL", name));
  for (Use& earlier : uses_) {
    if (is_empty || !is_same(earlier.memory, memory)) continue;
    earlier.is_written |= is_written;
    return *earlier.view;
  }
  Use use{memory, bytes, name, is_written};
  const bool is_aligned = reinterpret_cast<std::uintptr_t>(memory.data) % size_of(type_of(format.part)) == 0;
  const bool has_rows = is_empty || (is_aligned && is_dense(memory, bytes, Order::row_major));
  const bool has_columns = !has_rows && is_aligned && is_dense(memory, bytes, Order::column_major);
  if (!has_rows && !has_columns) {
    use.copy = Buffer(count_of(memory) * bytes);
    std::byte* next = use.copy.data();
    for_each_element(memory, [&](const std::byte* element) { next = std::copy_n(element, bytes, next); });
  }
  require_apart(use);
  use.view = &unused_view(memory, format, has_columns ? Order::column_major : Order::row_major,
                          use.copy.size() > 0 ? use.copy.data() : memory.data);
  return *uses_.emplace_back(std::move(use)).view;
}

void Replicas::copy_back() {
  for (const Use& use : uses_) {
    if (use.copy.size() == 0 || !use.is_written || use.memory.is_constant != 0) continue;
    const std::byte* next = use.copy.data();
    for_each_element(use.memory, [&](std::byte* element) {
      std::memcpy(element, std::exchange(next, next + use.element_bytes), use.element_bytes);
    });
  }
  uses_.clear();
}

}  // namespace loopcast::detail

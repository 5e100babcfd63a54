#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "support/type.hpp"

namespace loopcast::detail {

/// Reverses the bytes of each element.
void swap_bytes(std::byte* data, std::int64_t count, std::size_t element_size);

/// Converts elements to another type. It stops at the first value that would change, and returns it.
std::optional<long double> convert(Type from_type, const std::byte* from, Type to_type, std::byte* to,
                                   std::int64_t count);

/// The first byte that is neither 0 nor 1.
std::optional<long double> first_beyond_one(const std::byte* data, std::int64_t count);

}  // namespace loopcast::detail

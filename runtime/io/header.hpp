#pragma once

// The header of NumPy's .npy files, in formats 1 to 3.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "support/record.hpp"

namespace loopcast::detail {

struct NpyHeader {
  Type type = Type::f64;  ///< of the words of an element
  bool is_byte_swapped = false;
  bool is_fortran_order = false;
  std::vector<std::int64_t> shape{};
  std::int64_t data_offset = 0;
  Record record = Record::of(type);  ///< of an element
};

/// Reads the header from a file's first bytes. A refusal names the file by `path`.
NpyHeader parse_npy_header(std::string_view bytes, const std::string& path);

/// Local. Also refuses a file that is too short for its shape.
NpyHeader read_npy_header(const std::string& path);

/// All that comes before the elements of a row-major file in this machine's byte order.
std::string format_npy_header(Type type, const std::vector<std::int64_t>& shape, bool is_boolean = false,
                              const std::optional<Record>& record = std::nullopt);

}  // namespace loopcast::detail

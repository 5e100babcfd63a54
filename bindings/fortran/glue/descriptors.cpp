#include "bindings/fortran/glue/descriptors.hpp"

#include <algorithm>
#include <bit>
#include <cstring>
#include <stdexcept>

namespace loopcast::fortran {
namespace {

#ifndef _Bool
using _Bool = bool;  // GCC's CFI_type_Bool names it
#endif

const char* item_of(Given given, CFI_index_t at) {
  return static_cast<const char*>(given->base_addr) + (given->rank == 0 ? 0 : at * given->dim[0].sm);
}

CFI_index_t length_of(Given given) {
  return given->rank == 0 ? 1 : given->dim[0].extent;
}

template <class Integer>
std::int64_t read(const char* from) {
  Integer value = 0;
  std::memcpy(&value, from, sizeof value);
  return value;
}

bool is_integer(Given given) {
  const CFI_type_t type = given->type;
  return type == CFI_type_int8_t || type == CFI_type_int16_t || type == CFI_type_int32_t || type == CFI_type_int64_t ||
         type == CFI_type_int || type == CFI_type_long || type == CFI_type_long_long || type == CFI_type_short ||
         type == CFI_type_signed_char;
}

/// The standard names only the one of a byte.
bool is_wide_logical([[maybe_unused]] Given given) {
#ifdef CFI_type_Logical
  return (given->type & CFI_type_mask) == CFI_type_Logical;
#else
  return false;
#endif
}

}  // namespace

void check(loopcast_status status) {
  if (status != LOOPCAST_OK) throw Failed{status};
}

void refuse(const std::string& cause) {
  throw std::invalid_argument(cause);
}

std::string& text() {
  thread_local std::string last;
  return last;
}

Indices integers_of(Given given, const char* name) {
  if (!is_integer(given) || given->rank > 1) refuse(std::string(name) + " must be a list of integers");
  Indices all;
  for (CFI_index_t at = 0; at < length_of(given); ++at) {
    const char* item = item_of(given, at);
    all.push_back(given->elem_len == 8   ? read<std::int64_t>(item)
                  : given->elem_len == 4 ? read<std::int32_t>(item)
                  : given->elem_len == 2 ? read<std::int16_t>(item)
                                         : read<std::int8_t>(item));
  }
  return all;
}

Indices indices_of(Given given, const char* name, int count, int origin) {
  Indices all = integers_of(given, name);
  if (count >= 0 && std::ssize(all) != count)
    refuse(std::string(name) + " must have " + std::to_string(count) + " entries, not " + std::to_string(all.size()));
  std::ranges::reverse(all);
  for (std::int64_t& each : all) each -= origin;
  return all;
}

loopcast_type type_of(Given given, int alignment) {
  const auto bytes = static_cast<unsigned>(given->elem_len);
  if (given->type == CFI_type_Bool) return LOOPCAST_UINT8;
  if (is_integer(given) || (is_wide_logical(given) && bytes <= 8))
    return static_cast<loopcast_type>(2 * std::countr_zero(bytes));
  if (given->type == CFI_type_float) return LOOPCAST_FLOAT;
  if (given->type == CFI_type_double) return LOOPCAST_DOUBLE;
  if (given->type == CFI_type_float_Complex) return LOOPCAST_FLOAT_COMPLEX;
  if (given->type == CFI_type_double_Complex) return LOOPCAST_DOUBLE_COMPLEX;
  if (given->type != CFI_type_struct || bytes == 0 || bytes >= (1U << 23))
    refuse(
        "its type has no equal in a nest\n  use integers, logicals, real32, real64, complex numbers of those, or a "
        "bind(C) type");
  const unsigned word = alignment > 0 ? std::min(alignment, 8) : std::min(8U, 1U << std::countr_zero(bytes));
  return static_cast<loopcast_type>((256 * bytes) + (16 * word));
}

loopcast_memory memory_of(Given given) {
  if (given->rank > LOOPCAST_MAX_DIMENSIONS)
    refuse("it has more than " + std::to_string(LOOPCAST_MAX_DIMENSIONS) + " dimensions");
  loopcast_memory memory{given->base_addr, type_of(given), given->rank, 0, {}, {}};
  for (int d = 0; d < given->rank; ++d) {
    const CFI_dim_t& side = given->dim[given->rank - 1 - d];
    if (side.extent == -1 && d == 0) refuse("it has an assumed size\n  pass a section with an upper bound");
    memory.shape[d] = std::max<CFI_index_t>(side.extent, 0);
    memory.strides[d] = side.sm;
  }
  return memory;
}

const Marked* marked(Given given) {
  if (given->rank != 0 || given->type != CFI_type_struct || given->elem_len != sizeof(Marked)) return nullptr;
  const std::int64_t mark = read<std::int64_t>(item_of(given, 0));
  return mark == Marked::array || mark == Marked::members ? static_cast<const Marked*>(given->base_addr) : nullptr;
}

std::size_t contiguous_size(Given given, const char* name) {
  const loopcast_memory memory = memory_of(given);
  std::int64_t count = 1;
  bool has_gaps = false;
  for (int d = memory.dimensions; d-- > 0; count *= memory.shape[d])
    has_gaps |= memory.shape[d] > 1 && memory.strides[d] != count * static_cast<std::int64_t>(given->elem_len);
  if (has_gaps && count > 0) refuse(std::string(name) + " must be contiguous");
  return count;
}

}  // namespace loopcast::fortran

extern "C" {

std::size_t loopcast_fortran_text_length() {
  return loopcast::fortran::text().size();
}

void loopcast_fortran_copy_text(char* to) {
  std::ranges::copy(loopcast::fortran::text(), to);
}
}

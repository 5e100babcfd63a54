#include "jit/codegen/row_operations.hpp"

#include <fmt/format.h>

#include "jit/orc/host.hpp"

namespace loopcast {
namespace {

// The columns go in strips, of the widest kind that fits. The sources are packed strip by strip, and a tile of rows
// stays in registers while it passes over one.
constexpr const char* text = R"(
#define STRIP(LANES) \
typedef T vector##LANES __attribute__((vector_size(LANES * sizeof(T)), aligned(sizeof(T)))); \
static inline __attribute__((always_inline)) void tile##LANES(T* const* rows, long at, const T* sources, \
                                                              const T* factors, long count, T* const* next, long next_at) { \
  vector##LANES sums[ROWS]; \
  _Pragma("unroll") for (int r = 0; r < ROWS; ++r) { \
    sums[r] = *(vector##LANES*)(rows[r] + at); \
    _Pragma("unroll") for (int line = 0; line < LANES; line += 64 / sizeof(T)) __builtin_prefetch(next[r] + next_at + line, 1, 2); \
  } \
  _Pragma("unroll 2") for (long s = 0; s < count; ++s) { \
    const vector##LANES source = ((const vector##LANES*)sources)[s]; \
    __builtin_prefetch(factors + (count + s) * ROWS, 0, 2); \
    _Pragma("unroll") for (int r = 0; r < ROWS; ++r) sums[r] += factors[s * ROWS + r] * source; \
  } \
  _Pragma("unroll") for (int r = 0; r < ROWS; ++r) *(vector##LANES*)(rows[r] + at) = sums[r]; \
} \
static inline void row##LANES(T* row, const T* sources, const T* factors, const int* list, long count) { \
  vector##LANES sum = *(vector##LANES*)row; \
  for (long s = 0; s < count; ++s) sum += factors[s] * ((const vector##LANES*)sources)[list[s]]; \
  *(vector##LANES*)row = sum; \
}
EACH_KIND(STRIP)

static void find_rows(const int* list, T* block, long stride, T* spare, T** rows) {
  for (int r = 0; r < ROWS; ++r) rows[r] = list[r] < 0 ? spare : block + list[r] * stride;
}

static void scale(T* row, long width, int scaling, T by) {
  for (long at = 0; at < width; ++at) row[at] = scaling & 2 ? row[at] / by : row[at] * by;
}

void ENTRY(const int* code, long words, const T* factors, long sources, T* block, long stride, long width, T* room) {
  T* const spare = room + sources * width;
  for (long at = 0; at < width; ++at) spare[at] = 0;
  for (const int* const end = code + words; code < end;) {
    const long count = code[1];
    long at = 0;
    if (code[0] == ADD_TO_TILE) {
      T *rows[ROWS], *next[ROWS];
      find_rows(code + 2, block, stride, spare, rows);
      const int* const after = code + 2 + ROWS;
      find_rows(after < end && after[0] == ADD_TO_TILE ? after + 2 : code + 2, block, stride, spare, next);
#define TILE(LANES) for (; at + LANES <= width; at += LANES) \
      tile##LANES(rows, at, room + at * sources, factors, count, next, at);
      EACH_KIND(TILE)
      code = after;
      factors += count * ROWS;
    } else if (code[0] == ADD_TO_ROW) {
#define ROW(LANES) for (; at + LANES <= width; at += LANES) \
      row##LANES(block + code[2] * stride + at, room + at * sources, factors, code + 3, count);
      EACH_KIND(ROW)
      code += 3 + count;
      factors += count;
    } else {
      T* const row = block + code[2] * stride;
      if (code[3] && !(code[3] & 4)) scale(row, width, code[3], *factors);
#define PACK(LANES) for (; at + LANES <= width; at += LANES) \
      ((vector##LANES*)(room + at * sources))[count] = *(vector##LANES*)(row + at);
      EACH_KIND(PACK)
      if (code[3] & 4) scale(row, width, code[3], *factors);
      factors += code[3] != 0;
      code += 4;
    }
  }
}
)";

}  // namespace

std::string row_operations_text(Type type, const std::string& entry) {
  const Processor processor = host_processor();
  const int vectors = processor.vector_registers >= 32 ? 4 : 2;
  std::string kinds;
  for (std::size_t lanes = vectors * processor.vector_bytes / size_of(type); lanes > 0; lanes /= 2)
    kinds += fmt::format(" DO({})", lanes);
  return fmt::format(
      "typedef {} T;\nenum {{ ROWS = {}, ADD_TO_TILE = {}, ADD_TO_ROW = {} }};\n#define ENTRY {}\n#define "
      "EACH_KIND(DO){}\n{}",
      name_of(type), tile_rows, +add_to_tile, +add_to_row, entry, kinds, text);
}

}  // namespace loopcast

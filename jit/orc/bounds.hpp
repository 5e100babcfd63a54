#pragma once

// The mode in which kernels test each of their loads and stores, as a sanitizer would. No header of LLVM is needed to
// use this one.

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace loopcast {

class Session;

/// Whether LOOPCAST_CHECK_BOUNDS is 1. The environment is read once.
bool checks_bounds();

/// A box of elements in memory: a[i][j] is at first + (i * strides[0] + j * strides[1]) * element_size, for i below
/// counts[0] and j below counts[1]. Strides do not rise, and the last is 1.
struct MemoryBox {
  std::intptr_t first = 0;
  std::int64_t element_size = 1;
  std::vector<std::int64_t> counts{};
  std::vector<std::int64_t> strides{};
  bool is_writable = false;
};

/// While it lives, the kernels that this thread runs may touch these boxes. Without one they may touch none.
class BoundsScope {
 public:
  explicit BoundsScope(std::span<const MemoryBox> allowed);
  ~BoundsScope();
  BoundsScope(const BoundsScope&) = delete;
  BoundsScope& operator=(const BoundsScope&) = delete;

 private:
  std::span<const MemoryBox> outer_;
};

/// Makes each load and store of a module test its address first; masked ones do so for their active lanes. All its
/// functions must begin with the arguments of `Kernel::Entry`. They may touch their own variables, their scratch, and
/// the boxes of the thread's `BoundsScope`.
void insert_bounds_checks(Session& session, std::size_t scratch_bytes);

constexpr const char* check_bounds_symbol = "loopcast_check_bounds";

/// What the inserted code calls: lane k touches `sizes[k]` bytes from `addresses[k]` on. If any of them are out of
/// bounds, it says so on the standard error stream and aborts the process.
void check_bounds(const std::intptr_t* addresses, const std::int64_t* sizes, std::int64_t lanes,
                  std::int64_t is_write) noexcept;

}  // namespace loopcast

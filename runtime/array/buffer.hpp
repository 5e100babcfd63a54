#pragma once

#include <cstddef>
#include <memory>

namespace loopcast {

/// Uninitialised memory aligned to 64 bytes, on huge pages if it is large. Throws std::bad_alloc.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(std::size_t bytes);
  /// Memory that holds zeros. A large buffer takes up pages only as they are touched.
  static Buffer zeroed(std::size_t bytes);
  /// Memory from elsewhere, which counts as held while the buffer lives. A pool does not keep it.
  static Buffer borrowed(std::shared_ptr<std::byte> memory, std::size_t bytes);

  [[nodiscard]] bool is_borrowed() const { return memory_.get_deleter().lender != nullptr; }
  [[nodiscard]] std::byte* data() const { return shared_ ? shared_->data() : memory_.get(); }
  [[nodiscard]] std::size_t size() const {
    if (shared_) return shared_->size();
    return memory_ ? memory_.get_deleter().bytes : 0;
  }
  /// The memory then stays allocated for as long as the result lives, too.
  std::shared_ptr<const void> share();

 private:
  struct Release {
    std::size_t bytes;
    std::shared_ptr<std::byte> lender;
    void operator()(std::byte* memory);
  };
  std::unique_ptr<std::byte, Release> memory_{nullptr, Release{0, nullptr}};
  std::shared_ptr<Buffer> shared_;  ///< it has taken the memory over
};

/// Throws std::bad_alloc unless this much more memory could be had now. It keeps and touches none.
void require_room(std::size_t bytes);

/// The most bytes that this process has held in buffers at once since the last `reset_peak_bytes`.
std::size_t peak_bytes();
void reset_peak_bytes();

}  // namespace loopcast

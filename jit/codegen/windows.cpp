#include "jit/codegen/windows.hpp"

#include <algorithm>
#include <numeric>

namespace loopcast::tiling {
namespace {

bool share_storage(const Reference& first, const Reference& second) {
  if (first.footprint != second.footprint || !first.swap || !second.swap)
    return first.footprint == second.footprint && !first.swap && !second.swap;
  return first.swap->footprint == second.swap->footprint &&
         isl_pw_aff_plain_is_equal(first.swap->age.get(), second.swap->age.get()) == isl_bool_true;
}

}  // namespace

SlidingWindows::SlidingWindows(Frame& frame, int statement, const Direction& step, int lanes, int rows,
                               const Direction& row_step)
    : frame_(frame),
      statement_(frame.kernel.program.statements[statement]),
      references_(frame.kernel.references.at(statement)),
      lanes_(lanes) {
  const Processor& processor = frame.kernel.processor;
  if (processor.vector_bytes < cache_line) return;
  for (int access = 0; access < std::ssize(references_); ++access) {
    const Reference& reference = references_[access];
    // The instances of a line do not conflict, so only an instance's own earlier store could outdate a window, or that
    // of a row beside it.
    const auto outdates_it = [&](const Assignment& each) {
      return each.access >= 0 && statement_.accesses[each.access].variable == statement_.accesses[access].variable &&
             (rows > 1 || &each != &statement_.body.back());
    };
    // Narrower lanes have no quick shuffle.
    const auto size = static_cast<std::int64_t>(size_of(reference.type));
    if (size < 4 || size * lanes != cache_line || reference.footprint < 0 || !reference.is_certain ||
        std::ranges::any_of(statement_.body, outdates_it) || stride_of(reference, step) != 1)
      continue;
    for (int row = 0; row < rows; ++row) add(row, access, row_step);
  }
  for (Window& window : windows_) centre(window);
  std::erase_if(windows_, [](const Window& window) { return window.reads.front().place == window.reads.back().place; });
  // Each keeps up to two registers.
  std::ranges::stable_sort(windows_, std::greater{}, [](const Window& window) { return window.reads.size(); });
  windows_.resize(std::min<std::size_t>(windows_.size(), processor.vector_registers * 5 / 16));
  for (Window& window : windows_) {
    llvm::Type* vector = frame.type_of(references_[window.centre.access].type, lanes);
    if (window.reads.front().place < 0) window.before = frame.variable(vector);
    if (window.reads.back().place > 0) window.middle = frame.variable(vector);
  }
}

void SlidingWindows::add(int row, int access, const Direction& row_step) {
  const Reference& reference = references_[access];
  Direction own(reference.subscripts.size());
  if (row > 0 && reference.swap && slope_of(reference.swap->age, row_step) != 0) return;
  for (std::size_t d = 0; d < own.size() && row > 0; ++d) {
    const std::optional<std::int64_t> slope = slope_of(reference.subscripts[d], row_step);
    if (!slope) return;
    own[d] = row * *slope;
  }
  for (Window& window : windows_) {
    const Reference& first = references_[window.reads[0].access];
    std::optional<Direction> offset = share_storage(reference, first) ? offset_between(reference, first) : std::nullopt;
    if (!offset) continue;
    std::ranges::transform(*offset, own, offset->begin(), std::plus{});
    const std::int64_t place = offset->back();
    offset->pop_back();
    if (*offset != window.line || std::abs(place - window.reads[0].place) > lanes_) continue;
    window.reads.push_back({row, access, static_cast<int>(place)});
    return;
  }
  if (std::abs(own.back()) > lanes_) return;
  windows_.push_back({{own.begin(), own.end() - 1}, {{row, access, static_cast<int>(own.back())}}});
}

/// The read that goes with the written element is aligned if the store is, in arrays of one shape.
void SlidingWindows::centre(Window& window) const {
  std::ranges::stable_sort(window.reads, {}, &Read::place);
  window.centre = window.reads[window.reads.size() / 2];
  const int write = statement_.body.back().access;
  for (const Read& read : window.reads) {
    const std::optional<Direction> offset =
        write < 0 ? std::nullopt : offset_between(references_[read.access], references_[write]);
    if (offset && offset->back() == 0) window.centre = read;
  }
  for (Read& read : window.reads) read.place -= window.centre.place;
  std::erase_if(window.reads, [&](const Read& read) { return std::abs(read.place) >= lanes_; });
}

int SlidingWindows::overreach() const {
  int most = 0;
  for (const Window& window : windows_) {
    if (window.middle != nullptr) most = std::max(most, lanes_ - window.reads.back().place);
  }
  return most;
}

llvm::Value* SlidingWindows::load(const Window& window, const std::vector<Emitter::Values>& points, int place) {
  const Reference& reference = references_[window.centre.access];
  llvm::Value* address =
      frame_.element(reference.type, frame_.address_of(reference, points[window.centre.row]), frame_.integer(place));
  return frame_.within(reference.footprint,
                       llvm::cast<llvm::Instruction>(frame_.load(reference.type, lanes_, address)));
}

llvm::Value* SlidingWindows::lanes_from(llvm::Value* first, llvm::Value* second, int start) {
  std::vector<int> order(lanes_);
  std::iota(order.begin(), order.end(), start);
  return frame_.CreateShuffleVector(first, second, order);
}

void SlidingWindows::start(const std::vector<Emitter::Values>& points) {
  for (const Window& window : windows_) {
    if (window.middle != nullptr) frame_.CreateStore(load(window, points, 0), window.middle);
    if (window.before == nullptr) continue;
    // The array may begin at the first element that is read.
    const int lowest = window.reads.front().place;
    llvm::Value* first = load(window, points, lowest);
    frame_.CreateStore(lanes_from(first, first, -lowest), window.before);
  }
}

void SlidingWindows::slide(const std::vector<Emitter::Values>& points, std::vector<Instances>& rows) {
  for (const Window& window : windows_) {
    llvm::Value* before = window.before != nullptr ? frame_.read(window.before) : nullptr;
    llvm::Value* middle = window.middle != nullptr ? frame_.read(window.middle) : load(window, points, 0);
    llvm::Value* after = window.middle != nullptr ? load(window, points, lanes_) : nullptr;
    for (const auto [row, access, place] : window.reads) {
      rows[row].at_hand[access] = place < 0   ? lanes_from(before, middle, lanes_ + place)
                                  : place > 0 ? lanes_from(middle, after, place)
                                              : middle;
    }
    if (before != nullptr) frame_.CreateStore(middle, window.before);
    if (after != nullptr) frame_.CreateStore(after, window.middle);
  }
}

}  // namespace loopcast::tiling

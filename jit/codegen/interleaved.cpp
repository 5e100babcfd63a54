// Loads and stores of whole cells (`Interleaving`). The lanes' elements of a group lie in one stretch of memory, which
// is taken in pieces of a vector each.

#include <numeric>

#include "jit/codegen/instances.hpp"

namespace loopcast::tiling {
namespace {

using llvm::Value;

/// For each lane of a result, a vector and a lane of that. A null vector leaves the lane to `rest`.
using Sources = std::vector<std::pair<Value*, int>>;

/// By shuffles of two vectors at a time, which are single instructions.
Value* assembled(Frame& frame, const Sources& sources, Value* rest) {
  const auto lanes = static_cast<int>(sources.size());
  std::vector<bool> is_done(lanes);
  for (int first = 0; first < lanes; ++first) {
    if (is_done[first] || sources[first].first == nullptr) continue;
    std::vector<int> places(lanes);
    std::iota(places.begin(), places.end(), 0);
    for (int lane = first; lane < lanes; ++lane) {
      if (sources[lane].first != sources[first].first) continue;
      places[lane] = lanes + sources[lane].second;
      is_done[lane] = true;
    }
    rest = frame.CreateShuffleVector(rest, sources[first].first, places);
  }
  return rest;
}

}  // namespace

std::int64_t Instances::interleaved_stride(const Reference& reference) const {
  if (!reference.interleaving || lanes_ == 1 || mask != nullptr || !is_running_ || reference.swap) return 0;
  const std::int64_t stride = stride_of(reference, step_).value_or(0);
  const auto innermost = static_cast<int>(step_.size()) - 1;
  return stride == stride_of(reference, along(innermost, step_.size())) ? stride : 0;
}

Value* Instances::piece_address(const Interleaving& group, std::int64_t piece) {
  const Reference& leader = references_[group.leader];
  return frame_.element(leader.type, frame_.address_of(leader, first_), frame_.integer(piece));
}

Value* Instances::load_interleaved(const Reference& reference, std::int64_t stride) {
  const Interleaving& group = *reference.interleaving;
  const std::int64_t length = (stride * (lanes_ - 1)) + group.span + 1;
  // The last piece overlaps the one before, so that nothing beyond the stretch is read.
  const auto start_of = [&](std::int64_t piece) { return std::min(piece * lanes_, length - lanes_); };
  Emitter::Values& pieces = loaded_[group.leader];
  for (auto piece = std::ssize(pieces); piece * lanes_ < length; ++piece) {
    Value* vector = frame_.load(reference.type, lanes_, piece_address(group, start_of(piece)));
    pieces.push_back(frame_.within(reference.footprint, llvm::cast<llvm::Instruction>(vector)));
  }
  Sources sources;
  for (int lane = 0; lane < lanes_; ++lane) {
    const std::int64_t place = (stride * lane) + group.offset;
    sources.emplace_back(pieces[place / lanes_], place - start_of(place / lanes_));
  }
  return assembled(frame_, sources, llvm::PoisonValue::get(pieces[0]->getType()));
}

void Instances::store_deferred() {
  for (const auto& [leader, stores] : deferred_) {
    const Reference& reference = references_[leader];
    const std::int64_t stride = stride_of(reference, step_).value();
    Value* const all = frame_.spread(frame_.getTrue(), lanes_);
    for (std::int64_t start = 0; start < stride * lanes_; start += lanes_) {
      Sources values(lanes_);
      Sources wanted(lanes_);
      for (int place = 0; place < lanes_; ++place) {
        const auto store = stores.find((start + place) % stride);
        if (store == stores.end()) continue;
        const auto lane = static_cast<int>((start + place) / stride);
        values[place] = {store->second.value, lane};
        wanted[place] = {store->second.active != nullptr ? frame_.spread(store->second.active, lanes_) : all, lane};
      }
      Value* vector = assembled(frame_, values, llvm::PoisonValue::get(frame_.type_of(reference.type, lanes_)));
      Value* places = assembled(frame_, wanted, frame_.spread(frame_.getFalse(), lanes_));
      frame_.within(reference.footprint, frame_.CreateMaskedStore(vector, piece_address(*reference.interleaving, start),
                                                                  llvm::Align(size_of(reference.type)), places));
    }
  }
  deferred_.clear();
  loaded_.clear();
}

}  // namespace loopcast::tiling

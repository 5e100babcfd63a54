#include "runtime/execute/kept_segments.hpp"

namespace loopcast {
namespace {

void copy_bytes(const std::byte* from, std::size_t bytes, std::byte* to) {
  std::copy_n(from, bytes, to);
}

}  // namespace

void KeptSegments::keep(OpenStep& open, const std::vector<bool>& in_place) {
  for (InFlight& transfer : open.incoming) {
    for (Segment& segment : transfer.segments) {
      if (!step_.stage().footprints[segment.footprint].is_kept) continue;
      step_.exchanger.wait_for_data(transfer);
      InFlight& kept = by_stage_[step_.index];
      if (in_place[segment.footprint]) {
        // A later step's tiles may run before those of this one.
        if (!segment.is_direct)
          step_.trace.perform(&unpack, segment.selection, segment.data, open.footprints[segment.footprint]);
        segment.is_direct = true;
        continue;
      }
      Segment& copy = kept.segments.emplace_back(segment);
      copy.data = kept.buffers.emplace_back(step_.pool.take(segment.bytes)).data();
      copy.is_direct = false;
      step_.trace.perform(&copy_bytes, segment.data, segment.bytes, copy.data);
    }
  }
}

void KeptSegments::supply(OpenStep& open, const std::vector<bool>& in_place) {
  if (!step_.is_later_step()) return keep(open, in_place);
  const auto kept = by_stage_.find(step_.index);
  if (kept == by_stage_.end()) return;
  std::vector<Segment>& segments = (open.incoming.empty() ? open.incoming.emplace_back() : open.incoming[0]).segments;
  segments.insert(segments.end(), kept->second.segments.begin(), kept->second.segments.end());
}

void KeptSegments::release() {
  for (auto& entry : by_stage_) step_.exchanger.release(entry.second);
}

}  // namespace loopcast

#include "runtime/execute/returns.hpp"

#include "runtime/transport/combine.hpp"

namespace loopcast {
namespace {

/// Folds a packed return into this rank's home.
void merge(Step& step, const Segment& segment) {
  const Patch& storage = step.storage_of(segment.footprint);
  const auto fold_into = [&](std::byte* packed) {
    step.trace.perform(&combine, step.stage().footprints[segment.footprint].reduction, step.type_of(segment.footprint),
                       packed, segment.data, segment.bytes);
  };
  step.exchanger.protect({step.touch(segment, true)});
  if (std::byte* direct = packed_address(segment.selection, storage)) return fold_into(direct);
  Buffer old = step.pool.take(segment.bytes);
  step.trace.perform(&pack, segment.selection, storage, old.data());
  fold_into(old.data());
  step.trace.perform(&unpack, segment.selection, old.data(), storage);
  step.pool.give(std::move(old));
}

void merge(Step& step, Transfer& transfer) {
  step.exchanger.wait(transfer);
  for (const Segment& segment : transfer.segments) merge(step, segment);
  step.exchanger.release(transfer);
}

}  // namespace

void Returns::add(int w, bool is_in_place) {
  const TileSet::Reach& reach = step_.mine->footprints[w];
  if (!reach.is_written || (is_in_place && step_.is_home(w, reach.written))) return;
  std::vector<Segment> segments = step_.segments_by_home(w, reach.written);
  if (step_.stage().footprints[w].reduction != Reduction::none) {
    if (std::vector<Segment> part = step_.take_subcomms_part(w, segments); !part.empty())
      for_subcomms_.push_back(std::move(part));
  }
  for (Segment& segment : segments) {
    if (segment.partner == step_.me ? !is_in_place : step_.stage().footprints[w].is_returned)
      segments_.push_back(std::move(segment));
  }
}

void Returns::remember(const OpenStep& open) {
  for (const Segment& segment : segments_) {
    if (step_.stage().footprints[segment.footprint].reduction != Reduction::none) continue;
    const Buffer& before = before_[{segment.partner, segment.footprint}] = step_.pool.take(segment.bytes);
    step_.trace.perform(&pack, segment.selection, open.footprints[segment.footprint], before.data());
  }
}

void Returns::pack_change(const Segment& segment, const OpenStep& open) {
  step_.trace.perform(&pack, segment.selection, open.footprints[segment.footprint], segment.data);
  auto before = before_.extract({segment.partner, segment.footprint});
  if (before.empty()) return;
  step_.trace.perform(&combine, Reduction::none, step_.type_of(segment.footprint), segment.data, before.mapped().data(),
                      segment.bytes);
  step_.pool.give(std::move(before.mapped()));
}

void Returns::give_back(const OpenStep& open) {
  const Exchanger::Fill fill = [&](const Segment& segment) { pack_change(segment, open); };
  std::vector<Segment> remote;
  std::ranges::copy_if(segments_, std::back_inserter(remote),
                       [&](const Segment& segment) { return segment.partner != step_.me; });
  step_.exchanger.send(std::move(remote), fill);
  std::vector<Transfer> reduced;
  for (std::vector<Segment>& segments : for_subcomms_) {
    const int w = segments[0].footprint;
    reduced.push_back(step_.exchanger.reduce(*step_.subcomm_for(w), step_.type_of(w),
                                             step_.stage().footprints[w].reduction, std::move(segments), fill));
  }
  for (Segment& segment : segments_) {
    if (segment.partner != step_.me) continue;
    Buffer change = step_.pool.take(segment.bytes);
    segment.data = change.data();
    fill(segment);
    merge(step_, segment);
    step_.pool.give(std::move(change));
  }
  for (Transfer& transfer : reduced) merge(step_, transfer);
}

void take_back(Step& step) {
  // A few partners at a time, so that their buffers stay small, and in the order of the workers, so that a sum comes
  // out the same each time.
  constexpr std::size_t batch_bytes = 8 << 20;
  std::vector<Segment> segments = step.segments_of_others(true);
  if (!segments.empty()) step.look_ahead.drain();
  for (auto first = segments.begin(); first != segments.end();) {
    auto last = first;
    for (std::size_t bytes = 0; last != segments.end() && (bytes < batch_bytes || last->partner == last[-1].partner);
         ++last) {
      bytes += last->bytes;
    }
    Transfer transfer = step.exchanger.receive({std::make_move_iterator(first), std::make_move_iterator(last)});
    merge(step, transfer);
    first = last;
  }
}

}  // namespace loopcast

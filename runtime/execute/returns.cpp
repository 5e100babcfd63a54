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
  if (step.exchanger.has_lent()) step.exchanger.protect({step.touch(segment, true)});
  if (std::byte* direct = packed_address(segment.selection, storage)) return fold_into(direct);
  Buffer old = step.pool.take(segment.bytes);
  step.trace.perform(&pack, segment.selection, storage, old.data());
  fold_into(old.data());
  step.trace.perform(&unpack, segment.selection, old.data(), storage);
  step.pool.give(std::move(old));
}

void merge(Step& step, InFlight& transfer) {
  step.exchanger.wait(transfer);
  for (const Segment& segment : transfer.segments) merge(step, segment);
  step.exchanger.release(transfer);
}

}  // namespace

void Returns::turn_to_step(const std::vector<bool>& in_place, const std::vector<bool>& is_covered) {
  is_covered_ = is_covered;
  remote_.clear();
  own_.clear();
  for_subcomms_.clear();
  for (const Instruction& instruction : step_.stage().instructions) {
    const Opcode opcode = instruction.opcode;
    for (const int w : instruction.footprints) {
      if (opcode == Opcode::reduce && step_.subcomm(w) != 0) {
        step_.add_segments(opcode, w, for_subcomms_[w]);
        if (for_subcomms_[w].empty()) for_subcomms_.erase(w);
      }
      if ((opcode != Opcode::send_back && opcode != Opcode::copy_back) || step_.mine == nullptr) continue;
      const TileSet::Reach& reach = step_.mine->footprints[w];
      if (!reach.is_written || (in_place[w] && (opcode == Opcode::copy_back || step_.is_home(w, reach.written))))
        continue;
      step_.add_segments(opcode, w, opcode == Opcode::send_back ? remote_ : own_);
    }
  }
}

void Returns::remember(const OpenStep& open) {
  for (const std::vector<Segment>* segments : {&remote_, &own_}) {
    for (const Segment& segment : *segments) {
      if (step_.stage().footprints[segment.footprint].reduction != Reduction::none || is_covered_[segment.footprint])
        continue;
      const Buffer& before = before_[{segment.partner, segment.footprint}] = step_.pool.take(segment.bytes);
      step_.trace.perform(&pack, segment.selection, open.footprints[segment.footprint], before.data());
    }
  }
}

void Returns::pack_change(const Segment& segment, const OpenStep* open) {
  const int w = segment.footprint;
  if (open == nullptr || !step_.mine->footprints[w].is_used) {
    return step_.trace.perform(&fill_neutral, step_.stage().footprints[w].reduction, step_.type_of(w), segment.data,
                               segment.bytes);
  }
  if (is_covered_[w])
    return step_.trace.perform(&fill_neutral, Reduction::bit_xor, Type::u8, segment.data, segment.bytes);
  step_.trace.perform(&pack, segment.selection, open->footprints[w], segment.data);
  auto before = before_.extract({segment.partner, w});
  if (before.empty()) return;
  step_.trace.perform(&combine, Reduction::none, step_.type_of(w), segment.data, before.mapped().data(), segment.bytes);
  step_.pool.give(std::move(before.mapped()));
}

void Returns::send_back(const OpenStep* open) {
  step_.exchanger.send(std::exchange(remote_, {}),
                       [this, open](const Segment& segment) { pack_change(segment, open); });
}

void Returns::reduce(int w, const OpenStep* open) {
  auto segments = for_subcomms_.extract(w);
  if (segments.empty()) return;
  reduced_.push_back(step_.exchanger.reduce(step_.subcomm(w), step_.type_of(w), step_.stage().footprints[w].reduction,
                                            std::move(segments.mapped()),
                                            [this, open](const Segment& segment) { pack_change(segment, open); }));
}

void Returns::copy_back(const OpenStep* open) {
  for (Segment& segment : own_) {
    Buffer change = step_.pool.take(segment.bytes);
    segment.data = change.data();
    pack_change(segment, open);
    merge(step_, segment);
    step_.pool.give(std::move(change));
  }
}

void Returns::receive_back(const Instruction& instruction) {
  std::vector<Segment> segments = step_.segments_of(instruction);
  if (segments.empty() && reduced_.empty()) return;
  step_.look_ahead.drain();
  for (InFlight& transfer : reduced_) merge(step_, transfer);
  reduced_.clear();
  // A few partners at a time, so that their buffers stay small, and in the order of the ranks, so that a sum comes out
  // the same each time.
  constexpr std::size_t batch_bytes = 8 << 20;
  std::ranges::stable_sort(segments, {}, &Segment::partner);
  for (auto first = segments.begin(); first != segments.end();) {
    auto last = first;
    for (std::size_t bytes = 0; last != segments.end() && (bytes < batch_bytes || last->partner == last[-1].partner);
         ++last) {
      bytes += last->bytes;
    }
    InFlight transfer = step_.exchanger.receive({std::make_move_iterator(first), std::make_move_iterator(last)});
    merge(step_, transfer);
    first = last;
  }
}

}  // namespace loopcast

#include "runtime/execute/executor.hpp"

#include <algorithm>
#include <exception>

#include "mapper/comm/interior.hpp"
#include "runtime/execute/returns.hpp"
#include "runtime/execute/thread_partition.hpp"
#include "runtime/transport/combine.hpp"

namespace loopcast {
namespace {

/// Copying less than this takes no longer than making sure that it stays unchanged.
constexpr std::size_t least_lent_bytes = 16 << 10;

class Executor {
 public:
  Executor(const Execution& call, Channel& channel, BufferPool& pool, Trace& trace)
      : step_(call, channel, pool, trace), values_(call.geometry.initial_values()) {}

  void run() {
    const auto take_step = [](void* context, std::int64_t stage) noexcept {
      auto& self = *static_cast<Executor*>(context);
      try {
        self.take(static_cast<int>(stage));
      } catch (...) {
        self.failure_ = std::current_exception();
      }
      return !self.failure_;
    };
    step_.call.code.schedule.walk(values_.data(), take_step, this);
    if (failure_) std::rethrow_exception(failure_);
    step_.look_ahead.drain();
    step_.exchanger.finish();
  }

 private:
  void take(int stage) {
    step_.turn_to(stage, values_);
    serve();
    if (step_.mine != nullptr) {
      find_footprints_in_place();
      const std::vector<TileSet> parts = interior_and_strips();
      parts.empty() ? work() : work_from_inside(parts);
    }
    take_back(step_);
    step_.exchanger.throttle();
  }

  void pack_own(const Segment& segment) {
    step_.trace.perform(&pack, segment.selection, step_.storage_of(segment.footprint), segment.data);
  }

  /// Sends others what they need from this rank's homes.
  void serve() {
    std::vector<Segment> segments = Step::in_planes(step_.segments_of_others(false));
    std::vector<Touch> lent;
    // With deep ghosts a rank waits for its neighbours before it starts, and they take its segments meanwhile.
    const bool is_swap = step_.stage().ghost_depth.has_value();
    for (Segment& segment : segments) {
      step_.settle(segment);
      std::byte* contiguous = packed_address(segment.selection, step_.storage_of(segment.footprint));
      if (step_.is_constant(segment.footprint)) {
        segment.data = contiguous;
      } else if (contiguous != nullptr && segment.bytes >= least_lent_bytes &&
                 (is_swap || !is_written_now(step_.touch(segment, false)))) {
        segment.data = contiguous;
        lent.push_back(step_.touch(segment, false));
      }
    }
    step_.exchanger.send(std::move(segments), [&](const Segment& segment) { pack_own(segment); }, std::move(lent));
  }

  [[nodiscard]] bool is_written_now(const Touch& touch) const {
    for (int w = 0; w < step_.footprints() && step_.mine != nullptr; ++w) {
      const TileSet::Reach& reach = step_.mine->footprints[w];
      if (reach.is_written && step_.variable_of(w) == touch.variable && overlap(reach.written, touch.box) > 0)
        return true;
    }
    return false;
  }

  /// Finds the footprints that lie in the rank's own storage, ghost margins included.
  void find_footprints_in_place() {
    const LoweredPlan::Stage& stage = step_.stage();
    in_place_.assign(stage.footprints.size(), false);
    in_margins_.clear();
    std::vector<int> written_in_margins;
    for (int w = 0; w < step_.footprints(); ++w) {
      const int variable = step_.variable_of(w);
      const TileSet::Reach& reach = step_.mine->footprints[w];
      const ArrayStorage& storage = step_.call.storage[variable];
      if (!reach.is_used || stage.footprints[w].reduction != Reduction::none || !step_.call.homes[variable]) continue;
      in_place_[w] = step_.is_home(w, reach.box);
      if (in_place_[w] || !storage.may_write_margins || !lies_within(reach.box, storage.patch.region)) continue;
      if (reach.is_written && stage.footprints[w].is_returned && !step_.is_home(w, reach.written)) {
        // Two footprints that returned the same ghost cell's change would cancel each other.
        if (std::ranges::count(written_in_margins, variable) > 0) continue;
        written_in_margins.push_back(variable);
      }
      in_place_[w] = true;
      in_margins_.push_back(variable);
    }
  }

  [[nodiscard]] std::shared_ptr<OpenStep> open_step() const {
    return std::make_shared<OpenStep>(
        OpenStep{step_.index, &step_.call.code.kernels[step_.index], std::vector<Patch>(step_.footprints())});
  }

  /// Lets a segment arrive straight in its footprint. But two footprints may share a ghost cell, and two receives must
  /// not.
  void aim_at(Segment& segment, const Patch& footprint) const {
    if (in_place_[segment.footprint] && std::ranges::count(in_margins_, step_.variable_of(segment.footprint)) > 1)
      return;
    segment.data = packed_address(segment.selection, footprint);
  }

  /// Gives a footprint its memory and what this rank holds of it, starts its sub-communicator's broadcast, and lists
  /// the rest.
  void open_footprint(int w, OpenStep& open, std::vector<Segment>& missing) {
    const Footprint& footprint = step_.stage().footprints[w];
    const Region& box = step_.mine->footprints[w].box;
    const Patch& patch = open.footprints[w] = in_place_[w] ? step_.storage_of(w) : step_.buffer_for(w, box, open);
    if (footprint.reduction != Reduction::none) {
      return step_.trace.perform(&fill_neutral, footprint.reduction, step_.type_of(w), patch.data,
                                 volume(box) * patch.element_size);
    }
    if (in_place_[w] && step_.is_home(w, box) && step_.subcomm_for(w) == nullptr) return;
    std::vector<Segment> segments = step_.segments_by_home(w, box);
    const auto own = std::ranges::find(segments, step_.me, &Segment::partner);
    if (own != segments.end() && (!in_place_[w] || step_.subcomm_for(w) != nullptr)) step_.settle(*own);
    if (own != segments.end() && !in_place_[w]) step_.trace.perform(&copy, own->selection, step_.storage_of(w), patch);
    if (!footprint.needs_values) return;
    if (std::vector<Segment> shared = step_.take_subcomms_part(w, segments); !shared.empty()) {
      open.incoming.push_back(step_.exchanger.share(*step_.subcomm_for(w), step_.type_of(w), std::move(shared),
                                                    [&](const Segment& segment) { pack_own(segment); }));
    }
    for (Segment& segment : Step::in_planes(std::move(segments))) {
      if (segment.partner != step_.me) aim_at(missing.emplace_back(std::move(segment)), patch);
    }
  }

  void work() {
    const std::shared_ptr<OpenStep> open = open_step();
    std::vector<Segment> missing;
    Returns returns(step_);
    for (int w = 0; w < step_.footprints(); ++w) {
      if (!step_.mine->footprints[w].is_used) continue;
      open_footprint(w, *open, missing);
      returns.add(w, in_place_[w]);
    }
    if (!missing.empty()) open->incoming.push_back(step_.exchanger.receive(std::move(missing)));
    // Only a step that reads buffers and writes its own home can be put off.
    ThreadPartition partition(step_, *step_.mine, open);
    const bool is_urgent = !in_margins_.empty() || !returns.empty() || partition.has_seams() || partition.is_empty();
    open->keeps_buffers = is_urgent;
    if (is_urgent) {
      step_.look_ahead.drain();
      step_.look_ahead.await(*open);
      returns.remember(*open);
    }
    for (PendingTile& tile : partition.tiles()) step_.look_ahead.add(std::move(tile));
    if (!is_urgent) return step_.look_ahead.catch_up();
    step_.look_ahead.drain();
    partition.merge();
    returns.give_back(*open);
    for (Buffer& buffer : open->buffers) step_.pool.give(std::move(buffer));
  }

  [[nodiscard]] std::vector<TileSet> interior_and_strips() const {
    for (int w = 0; w < step_.footprints(); ++w) {
      if (step_.subcomm_for(w) != nullptr || (step_.mine->footprints[w].is_written && !in_place_[w])) return {};
    }
    return split_off_interior(step_.call.geometry, step_.index, *step_.mine, step_.call.homes);
  }

  /// Runs the interior while the halo travels, and then the strips.
  void work_from_inside(const std::vector<TileSet>& parts) {
    std::vector<Segment> missing;
    for (int w = 0; w < step_.footprints(); ++w) {
      const TileSet::Reach& reach = step_.mine->footprints[w];
      if (!reach.is_used || step_.is_home(w, reach.box)) continue;
      for (Segment& segment : Step::in_planes(step_.segments_by_home(w, reach.box))) {
        if (segment.partner == step_.me) continue;
        if (in_place_[w]) aim_at(segment, step_.storage_of(w));
        missing.push_back(std::move(segment));
      }
    }
    Transfer halo = step_.exchanger.receive(std::move(missing));
    step_.look_ahead.drain();
    run_part(parts[0], halo);
    step_.exchanger.wait(halo);
    for (const Segment& segment : halo.segments) {
      if (in_place_[segment.footprint] && !segment.is_direct)
        step_.trace.perform(&unpack, segment.selection, segment.data, step_.storage_of(segment.footprint));
    }
    std::for_each(parts.begin() + 1, parts.end(), [&](const TileSet& strip) { run_part(strip, halo); });
    step_.exchanger.release(halo);
  }

  /// A footprint that has no margin to lie in is put together in a buffer.
  void run_part(const TileSet& part, const Transfer& halo) {
    const std::shared_ptr<OpenStep> open = open_step();
    for (int w = 0; w < step_.footprints(); ++w) {
      const Region& box = part.footprints[w].box;
      open->footprints[w] = step_.storage_of(w);
      if (!part.footprints[w].is_used || in_place_[w] || step_.is_home(w, box)) continue;
      const Patch& patch = open->footprints[w] = step_.buffer_for(w, box, *open);
      const auto copy_from = [&](const Patch& source, const Region& held) {
        if (overlap(box, held) > 0) step_.trace.perform(&copy, intersect(box, held), source, patch);
      };
      copy_from(step_.storage_of(w), step_.call.homes[step_.variable_of(w)].value());
      for (const Segment& segment : halo.segments) {
        if (segment.footprint != w) continue;
        const Region held = step_.touch(segment, false).box;
        copy_from(dense_patch(segment.data, held, patch.element_size), held);
      }
    }
    step_.look_ahead.run_now(ThreadPartition(step_, part, open).tiles());
    for (Buffer& buffer : open->buffers) step_.pool.give(std::move(buffer));
  }

  Step step_;
  Vector values_;
  std::vector<bool> in_place_;   ///< by footprint
  std::vector<int> in_margins_;  ///< the variable of each footprint that is in place, but not all at home
  std::exception_ptr failure_;
};

}  // namespace

Trace execute(const Execution& execution, Channel& channel, BufferPool& pool) {
  Trace trace(execution.meter);
  Executor(execution, channel, pool, trace).run();
  return trace;
}

}  // namespace loopcast

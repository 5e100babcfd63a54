#include "runtime/execute/executor.hpp"

#include <algorithm>
#include <exception>

#include "mapper/comm/interior.hpp"
#include "runtime/execute/kept_segments.hpp"
#include "runtime/execute/returns.hpp"
#include "runtime/execute/thread_partition.hpp"
#include "runtime/transport/combine.hpp"

namespace loopcast {
namespace {

/// Copying less than this takes no longer than making sure that it stays unchanged.
constexpr std::size_t least_lent_bytes = 16 << 10;

class Executor {
 public:
  Executor(const Execution& call, BufferPool& pool, Trace& trace)
      : step_(call, pool, trace), returns_(step_), kept_(step_), values_(call.geometry.initial_values()) {}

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
    kept_.release();
  }

 private:
  void take(int stage) {
    step_.turn_to(stage, values_);
    parts_.clear();
    if (step_.mine != nullptr) {
      find_footprints_in_place();
      parts_ = interior_and_strips();
      open_ = open_step();
    }
    for (const Instruction& instruction : step_.stage().instructions) perform(instruction);
    if (open_ && open_->keeps_buffers) give_buffers_back(*open_);
    open_.reset();
    step_.exchanger.throttle();
  }

  void perform(const Instruction& instruction) {
    switch (instruction.opcode) {
      case Opcode::send:
        return send(instruction);
      case Opcode::copy:
      case Opcode::clear:
        return open_footprints(instruction);
      case Opcode::broadcast:
        return broadcast(instruction);
      case Opcode::receive:
        return receive(instruction);
      case Opcode::kernel:
        returns_.turn_to_step(in_place_, is_covered_);
        if (!open_) return;
        kept_.supply(*open_, in_place_);
        return parts_.empty() ? work() : work_from_inside();
      case Opcode::send_back:
        return returns_.send_back(open_.get());
      case Opcode::reduce:
        return returns_.reduce(instruction.footprints[0], open_.get());
      case Opcode::copy_back:
        return returns_.copy_back(open_.get());
      case Opcode::receive_back:
        return returns_.receive_back(instruction);
    }
  }

  [[nodiscard]] bool uses(int w) const { return step_.mine != nullptr && step_.mine->footprints[w].is_used; }

  void give_buffers_back(OpenStep& open) {
    for (Buffer& buffer : open.buffers) step_.pool.give(std::move(buffer));
  }

  void pack_own(const Segment& segment) {
    step_.trace.perform(&pack, segment.selection, step_.storage_of(segment.footprint), segment.data);
  }

  void send(const Instruction& instruction) {
    std::vector<Segment> segments = Step::in_planes(step_.segments_of(instruction));
    std::vector<Touch> lent;
    // With deep ghosts a rank waits for its neighbours before it starts, and they take its segments meanwhile.
    const bool is_swap = step_.stage().kind == LoweredStage::Kind::deep_ghosts;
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
    const LoweredStage& stage = step_.stage();
    in_place_.assign(stage.footprints.size(), false);
    in_margins_.clear();
    is_covered_.assign(stage.footprints.size(), false);
    std::vector<int> written_in_margins;
    for (int w = 0; w < step_.footprints(); ++w) {
      const int variable = step_.variable_of(w);
      const TileSet::Reach& reach = step_.mine->footprints[w];
      const ArrayStorage& storage = step_.call.storage[variable];
      if (!reach.is_used || stage.footprints[w].reduction != Reduction::none || !step_.call.homes[variable]) continue;
      in_place_[w] = step_.is_home(w, reach.box);
      if (in_place_[w] || !storage.may_write_margins || !lies_within(reach.box, storage.patch.region)) continue;
      if (reach.is_written && !stage.footprints[w].is_repeated && !step_.is_home(w, reach.written)) {
        // Two footprints that returned the same ghost cell's change would cancel each other. So the first returns all,
        // and another may join it only within its box, as the faces of a periodic stencil join the interior.
        const auto first =
            std::ranges::find(written_in_margins, variable, [&](int at) { return step_.variable_of(at); });
        if (first == written_in_margins.end()) {
          written_in_margins.push_back(w);
        } else {
          is_covered_[w] = lies_within(reach.written, step_.mine->footprints[*first].written);
          if (!is_covered_[w]) continue;
        }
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

  /// Gives the footprints their memory, and what this rank has to put there itself.
  void open_footprints(const Instruction& instruction) {
    for (const int w : instruction.footprints) {
      if (!uses(w)) continue;
      // The interior and each strip get buffers of their own.
      if (in_place_[w] || !parts_.empty()) {
        open_->footprints[w] = step_.storage_of(w);
        continue;
      }
      const Region& box = step_.mine->footprints[w].box;
      const Patch& patch = open_->footprints[w] = step_.buffer_for(w, box, *open_);
      if (instruction.opcode == Opcode::clear) {
        step_.trace.perform(&fill_neutral, step_.stage().footprints[w].reduction, step_.type_of(w), patch.data,
                            volume(box) * patch.element_size);
        continue;
      }
      std::vector<Segment> own;
      step_.add_segments(Opcode::copy, w, own);
      for (const Segment& segment : own) {
        step_.settle(segment);
        step_.trace.perform(&copy, segment.selection, step_.storage_of(w), patch);
      }
    }
  }

  void broadcast(const Instruction& instruction) {
    const int w = instruction.footprints[0];
    std::vector<Segment> segments = step_.segments_of(instruction);
    if (segments.empty()) return;
    if (segments[0].partner == step_.me) step_.settle(segments[0]);
    InFlight shared = step_.exchanger.share(step_.subcomm(w), step_.type_of(w), std::move(segments),
                                            [&](const Segment& segment) { pack_own(segment); });
    uses(w) ? open_->incoming.push_back(std::move(shared)) : step_.exchanger.keep(std::move(shared));
  }

  void receive(const Instruction& instruction) {
    std::vector<Segment> missing;
    for (const int w : instruction.footprints) {
      if (uses(w) && !step_.is_home(w, step_.mine->footprints[w].box)) step_.add_segments(Opcode::receive, w, missing);
    }
    if (missing.empty()) return;
    missing = Step::in_planes(std::move(missing));
    for (Segment& segment : missing) {
      if (parts_.empty() || in_place_[segment.footprint]) aim_at(segment, open_->footprints[segment.footprint]);
    }
    open_->incoming.push_back(step_.exchanger.receive(std::move(missing)));
  }

  void work() {
    // Only a step that reads buffers and writes its own home can be put off.
    ThreadPartition partition(step_, *step_.mine, open_);
    const bool is_urgent = !in_margins_.empty() || !returns_.empty() || partition.has_seams() || partition.is_empty();
    open_->keeps_buffers = is_urgent;
    if (is_urgent) {
      step_.look_ahead.drain();
      step_.look_ahead.await(*open_);
      returns_.remember(*open_);
    }
    step_.look_ahead.add(partition.jobs());
    if (!is_urgent) return step_.look_ahead.catch_up();
    step_.look_ahead.drain();
    partition.merge();
  }

  [[nodiscard]] std::vector<TileSet> interior_and_strips() const {
    for (int w = 0; w < step_.footprints(); ++w) {
      if (step_.subcomm(w) != 0 || (step_.mine->footprints[w].is_written && !in_place_[w])) return {};
    }
    return split_off_interior(step_.call.geometry, step_.index, *step_.mine, step_.call.homes);
  }

  /// Runs the interior while the halo travels, and then the strips.
  void work_from_inside() {
    InFlight& halo = open_->incoming.at(0);
    step_.look_ahead.drain();
    run_part(parts_[0], halo);
    step_.exchanger.wait(halo);
    for (const Segment& segment : halo.segments) {
      if (in_place_[segment.footprint] && !segment.is_direct)
        step_.trace.perform(&unpack, segment.selection, segment.data, step_.storage_of(segment.footprint));
    }
    std::for_each(parts_.begin() + 1, parts_.end(), [&](const TileSet& strip) { run_part(strip, halo); });
    step_.exchanger.release(halo);
  }

  /// Without ghost cells, a footprint is assembled in a temporary buffer.
  void run_part(const TileSet& part, const InFlight& halo) {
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
    std::vector<PendingJob> jobs = ThreadPartition(step_, part, open).jobs();
    step_.look_ahead.run_now(jobs);
    give_buffers_back(*open);
  }

  Step step_;
  Returns returns_;
  KeptSegments kept_;
  Vector values_;
  std::exception_ptr failure_;

  // Of the current step.
  std::shared_ptr<OpenStep> open_;  ///< null if this rank has no work
  std::vector<TileSet> parts_;      ///< its interior and strips, if it is split
  std::vector<bool> in_place_;      ///< by footprint
  std::vector<bool> is_covered_;    ///< by footprint: another that is in place returns its changes
  std::vector<int> in_margins_;     ///< the variable of each footprint that is in place, but not all at home
};

}  // namespace

Trace execute(const Execution& execution, BufferPool& pool) {
  Trace trace(execution.meter, execution.transport.moves_data());
  Executor(execution, pool, trace).run();
  return trace;
}

}  // namespace loopcast

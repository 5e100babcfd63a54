#include "runtime/execute/executor.hpp"

#include <algorithm>
#include <exception>

#include "mapper/comm/interior.hpp"
#include "runtime/execute/division.hpp"
#include "runtime/execute/returns.hpp"
#include "runtime/transport/combine.hpp"

namespace loopcast {
namespace {

/// Copying less than this takes no longer than making sure that it stays unchanged.
constexpr std::size_t least_lent_bytes = 16 << 10;

class Executor {
 public:
  Executor(const Execution& call, Channel& channel, BufferPool& pool, Tape& tape)
      : step_(call, channel, pool, tape), values_(call.geometry.initial_values()) {}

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
    step_.backlog.drain();
    step_.post.finish();
  }

 private:
  void take(int stage) {
    step_.turn_to(stage, values_);
    serve();
    if (step_.mine != nullptr) {
      find_windows_in_place();
      const std::vector<Footprint> parts = interior_and_strips();
      parts.empty() ? work() : work_from_inside(parts);
    }
    take_back(step_);
    step_.post.throttle();
  }

  void pack_own(const Parcel& parcel) {
    step_.tape.perform(&pack, parcel.selection, step_.storage_of(parcel.window), parcel.data);
  }

  /// Sends others what they need from this rank's homes.
  void serve() {
    std::vector<Parcel> parcels = Step::in_planes(step_.parcels_of_others(false));
    std::vector<Touch> lent;
    // With deep ghosts a rank waits for its neighbours before it starts, and they take its parcels meanwhile.
    const bool is_swap = step_.stage().ghost_depth.has_value();
    for (Parcel& parcel : parcels) {
      step_.settle(parcel);
      std::byte* contiguous = packed_address(parcel.selection, step_.storage_of(parcel.window));
      if (step_.is_constant(parcel.window)) {
        parcel.data = contiguous;
      } else if (contiguous != nullptr && parcel.bytes >= least_lent_bytes &&
                 (is_swap || !is_written_now(step_.touch(parcel, false)))) {
        parcel.data = contiguous;
        lent.push_back(step_.touch(parcel, false));
      }
    }
    step_.post.send(std::move(parcels), [&](const Parcel& parcel) { pack_own(parcel); }, std::move(lent));
  }

  [[nodiscard]] bool is_written_now(const Touch& touch) const {
    for (int w = 0; w < step_.windows() && step_.mine != nullptr; ++w) {
      const Footprint::Reach& reach = step_.mine->windows[w];
      if (reach.is_written && step_.variable_of(w) == touch.variable && overlap(reach.written, touch.box) > 0)
        return true;
    }
    return false;
  }

  /// Finds the windows that lie in the rank's own storage, ghost margins included.
  void find_windows_in_place() {
    const Itinerary::Stage& stage = step_.stage();
    in_place_.assign(stage.windows.size(), false);
    in_margins_.clear();
    std::vector<int> written_in_margins;
    for (int w = 0; w < step_.windows(); ++w) {
      const int variable = step_.variable_of(w);
      const Footprint::Reach& reach = step_.mine->windows[w];
      const ArrayStorage& storage = step_.call.storage[variable];
      if (!reach.is_used || stage.windows[w].reduction != Reduction::none || !step_.call.homes[variable]) continue;
      in_place_[w] = step_.is_home(w, reach.box);
      if (in_place_[w] || !storage.may_write_margins || !lies_within(reach.box, storage.patch.region)) continue;
      if (reach.is_written && stage.windows[w].is_returned && !step_.is_home(w, reach.written)) {
        // Two windows that returned the same ghost cell's change would cancel each other.
        if (std::ranges::count(written_in_margins, variable) > 0) continue;
        written_in_margins.push_back(variable);
      }
      in_place_[w] = true;
      in_margins_.push_back(variable);
    }
  }

  [[nodiscard]] std::shared_ptr<OpenStep> open_step() const {
    return std::make_shared<OpenStep>(
        OpenStep{step_.index, &step_.call.code.kernels[step_.index], std::vector<Patch>(step_.windows())});
  }

  /// Lets a parcel arrive straight in its window. But two windows may share a ghost cell, and two receives must not.
  void aim_at(Parcel& parcel, const Patch& window) const {
    if (in_place_[parcel.window] && std::ranges::count(in_margins_, step_.variable_of(parcel.window)) > 1) return;
    parcel.data = packed_address(parcel.selection, window);
  }

  /// Gives a window its memory and what this rank holds of it, starts its team's broadcast, and lists the rest.
  void open_window(int w, OpenStep& open, std::vector<Parcel>& missing) {
    const Window& window = step_.stage().windows[w];
    const Region& box = step_.mine->windows[w].box;
    const Patch& patch = open.windows[w] = in_place_[w] ? step_.storage_of(w) : step_.buffer_for(w, box, open);
    if (window.reduction != Reduction::none) {
      return step_.tape.perform(&fill_neutral, window.reduction, step_.type_of(w), patch.data,
                                volume(box) * patch.element_size);
    }
    if (in_place_[w] && step_.is_home(w, box) && step_.team_for(w) == nullptr) return;
    std::vector<Parcel> parcels = step_.parcels_by_home(w, box);
    const auto own = std::ranges::find(parcels, step_.me, &Parcel::partner);
    if (own != parcels.end() && (!in_place_[w] || step_.team_for(w) != nullptr)) step_.settle(*own);
    if (own != parcels.end() && !in_place_[w]) step_.tape.perform(&copy, own->selection, step_.storage_of(w), patch);
    if (!window.needs_values) return;
    if (std::vector<Parcel> shared = step_.take_teams_part(w, parcels); !shared.empty()) {
      open.incoming.push_back(step_.post.share(*step_.team_for(w), step_.type_of(w), std::move(shared),
                                               [&](const Parcel& parcel) { pack_own(parcel); }));
    }
    for (Parcel& parcel : Step::in_planes(std::move(parcels))) {
      if (parcel.partner != step_.me) aim_at(missing.emplace_back(std::move(parcel)), patch);
    }
  }

  void work() {
    const std::shared_ptr<OpenStep> open = open_step();
    std::vector<Parcel> missing;
    Returns returns(step_);
    for (int w = 0; w < step_.windows(); ++w) {
      if (!step_.mine->windows[w].is_used) continue;
      open_window(w, *open, missing);
      returns.add(w, in_place_[w]);
    }
    if (!missing.empty()) open->incoming.push_back(step_.post.receive(std::move(missing)));
    // Only a step that reads buffers and writes its own home can be put off.
    Division division(step_, *step_.mine, open);
    const bool is_urgent = !in_margins_.empty() || !returns.empty() || division.has_seams() || division.is_empty();
    open->keeps_buffers = is_urgent;
    if (is_urgent) {
      step_.backlog.drain();
      step_.backlog.await(*open);
      returns.remember(*open);
    }
    for (PendingTile& tile : division.tiles()) step_.backlog.add(std::move(tile));
    if (!is_urgent) return step_.backlog.catch_up();
    step_.backlog.drain();
    division.merge();
    returns.give_back(*open);
    for (Buffer& buffer : open->buffers) step_.pool.give(std::move(buffer));
  }

  [[nodiscard]] std::vector<Footprint> interior_and_strips() const {
    for (int w = 0; w < step_.windows(); ++w) {
      if (step_.team_for(w) != nullptr || (step_.mine->windows[w].is_written && !in_place_[w])) return {};
    }
    return split_off_interior(step_.call.geometry, step_.index, *step_.mine, step_.call.homes);
  }

  /// Runs the interior while the halo travels, and then the strips.
  void work_from_inside(const std::vector<Footprint>& parts) {
    std::vector<Parcel> missing;
    for (int w = 0; w < step_.windows(); ++w) {
      const Footprint::Reach& reach = step_.mine->windows[w];
      if (!reach.is_used || step_.is_home(w, reach.box)) continue;
      for (Parcel& parcel : Step::in_planes(step_.parcels_by_home(w, reach.box))) {
        if (parcel.partner == step_.me) continue;
        if (in_place_[w]) aim_at(parcel, step_.storage_of(w));
        missing.push_back(std::move(parcel));
      }
    }
    Transfer halo = step_.post.receive(std::move(missing));
    step_.backlog.drain();
    run_part(parts[0], halo);
    step_.post.wait(halo);
    for (const Parcel& parcel : halo.parcels) {
      if (in_place_[parcel.window] && !parcel.is_direct)
        step_.tape.perform(&unpack, parcel.selection, parcel.data, step_.storage_of(parcel.window));
    }
    std::for_each(parts.begin() + 1, parts.end(), [&](const Footprint& strip) { run_part(strip, halo); });
    step_.post.release(halo);
  }

  /// A window that has no margin to lie in is put together in a buffer.
  void run_part(const Footprint& part, const Transfer& halo) {
    const std::shared_ptr<OpenStep> open = open_step();
    for (int w = 0; w < step_.windows(); ++w) {
      const Region& box = part.windows[w].box;
      open->windows[w] = step_.storage_of(w);
      if (!part.windows[w].is_used || in_place_[w] || step_.is_home(w, box)) continue;
      const Patch& patch = open->windows[w] = step_.buffer_for(w, box, *open);
      const auto copy_from = [&](const Patch& source, const Region& held) {
        if (overlap(box, held) > 0) step_.tape.perform(&copy, intersect(box, held), source, patch);
      };
      copy_from(step_.storage_of(w), step_.call.homes[step_.variable_of(w)].value());
      for (const Parcel& parcel : halo.parcels) {
        if (parcel.window != w) continue;
        const Region held = step_.touch(parcel, false).box;
        copy_from(dense_patch(parcel.data, held, patch.element_size), held);
      }
    }
    step_.backlog.run_now(Division(step_, part, open).tiles());
    for (Buffer& buffer : open->buffers) step_.pool.give(std::move(buffer));
  }

  Step step_;
  Vector values_;
  std::vector<bool> in_place_;   ///< by window
  std::vector<int> in_margins_;  ///< the variable of each window that is in place, but not all at home
  std::exception_ptr failure_;
};

}  // namespace

Tape execute(const Execution& execution, Channel& channel, BufferPool& pool) {
  Tape tape(execution.meter);
  Executor(execution, channel, pool, tape).run();
  return tape;
}

}  // namespace loopcast

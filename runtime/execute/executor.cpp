#include "runtime/execute/executor.hpp"

#include <algorithm>
#include <exception>

#include "runtime/execute/backlog.hpp"
#include "runtime/execute/combine.hpp"

namespace loopcast {
namespace {

class Executor {
 public:
  Executor(const Execution& call, Channel& channel, BufferPool& pool)
      : call_(call),
        plan_(call.plan),
        me_(channel.rank()),
        pool_(pool),
        post_(channel, pool),
        backlog_(post_, pool, call.arguments, call.scratch),
        values_(call.geometry.initial_values()) {
    for (int v = 0; v < std::ssize(call.homes); ++v) is_constant_.push_back(!is_written(plan_.program(), v));
  }

  void run() {
    const auto take_step = [](void* context, std::int64_t stage) noexcept {
      auto& self = *static_cast<Executor*>(context);
      try {
        self.step(static_cast<int>(stage));
      } catch (...) {
        self.failure_ = std::current_exception();
      }
      return !self.failure_;
    };
    call_.code.schedule.walk(values_.data(), take_step, this);
    if (failure_) std::rethrow_exception(failure_);
    backlog_.drain();
    post_.finish();
  }

 private:
  /// What a rank has written away from its storage, with the packed elements as they were before.
  struct Return {
    Parcel parcel;
    Buffer before;
  };

  [[nodiscard]] Type type_of(const Window& window) const { return plan_.program().variables[window.variable].type; }

  [[nodiscard]] Parcel parcel(int partner, const Stage& stage, int w, const Region& first, const Region& second) const {
    Parcel made{partner, w, intersect(first, second)};
    made.bytes = volume(made.selection) * size_of(type_of(stage.windows[w]));
    return made;
  }

  /// One parcel for each home of a region, this rank included.
  std::vector<Parcel> parcels_by_home(const Stage& stage, int w, const Region& region) {
    const Distribution& distribution = call_.placement.homes[stage.windows[w].variable];
    find_homes(distribution, region, shares_);
    std::vector<Parcel> parcels;
    for (const Share& share : shares_)
      parcels.push_back(parcel(share.rank, stage, w, region, distribution.home(share.rank).value()));
    return parcels;
  }

  [[nodiscard]] bool is_home(int variable, const Region& region) const {
    return call_.homes[variable] && lies_within(region, *call_.homes[variable]);
  }

  void step(int index) {
    const Stage& stage = plan_.stages[index];
    std::vector<Parcel> wanted;    // by others, from this rank
    std::vector<Parcel> expected;  // back from others, at the end of the step
    bool has_work = false;
    for (int worker = 0; worker < std::ssize(call_.geometry.ranks()); ++worker) {
      const int rank = call_.geometry.ranks()[worker];
      if (rank == me_) {
        has_work = call_.geometry.locate(index, values_, worker, mine_);
      } else if (call_.geometry.locate(index, values_, worker, theirs_)) {
        note_needs_of(rank, stage, wanted, expected);
      }
    }
    serve(stage, std::move(wanted));
    if (has_work) work(index);
    if (!expected.empty()) take_back(stage, std::move(expected));
    for (Patience patience; post_.is_congested();) {
      if (!backlog_.run_oldest()) patience.idle();
    }
  }

  void note_needs_of(int rank, const Stage& stage, std::vector<Parcel>& wanted, std::vector<Parcel>& expected) const {
    for (int w = 0; w < std::ssize(stage.windows); ++w) {
      const Footprint::Reach& reach = theirs_.windows[w];
      const std::optional<Region>& home = call_.homes[stage.windows[w].variable];
      if (!reach.is_used || !home) continue;
      if (stage.windows[w].needs_values && overlap(reach.box, *home) > 0)
        wanted.push_back(parcel(rank, stage, w, reach.box, *home));
      if (reach.is_written && stage.overlaps.empty() && overlap(reach.written, *home) > 0)
        expected.push_back(parcel(rank, stage, w, reach.written, *home));
    }
  }

  /// Runs the pending tiles that write into a selection of this rank's home.
  void settle(int variable, const Selection& selection) {
    if (is_constant_[variable]) return;
    Region box;
    for (const std::vector<Interval>& runs : selection) box.push_back({runs.front().lo, runs.back().hi});
    backlog_.settle(variable, box);
  }

  void serve(const Stage& stage, std::vector<Parcel> parcels) {
    for (Parcel& parcel : parcels) {
      const int variable = stage.windows[parcel.window].variable;
      settle(variable, parcel.selection);
      if (is_constant_[variable]) parcel.data = packed_address(parcel.selection, call_.storage[variable].patch);
    }
    post_.send(std::move(parcels), [&](const Parcel& parcel) {
      pack(parcel.selection, call_.storage[stage.windows[parcel.window].variable].patch, parcel.data);
    });
  }

  /// Which windows lie in the rank's own storage, ghost margins included.
  [[nodiscard]] std::vector<bool> windows_in_place(const Stage& stage) const {
    std::vector<bool> in_place(stage.windows.size());
    std::vector<int> written_in_margins;
    for (std::size_t w = 0; w < stage.windows.size(); ++w) {
      const int variable = stage.windows[w].variable;
      const Footprint::Reach& reach = mine_.windows[w];
      const ArrayStorage& storage = call_.storage[variable];
      if (!reach.is_used || stage.windows[w].reduction != Reduction::none || !call_.homes[variable]) continue;
      in_place[w] =
          is_home(variable, reach.box) || (storage.may_write_margins && lies_within(reach.box, storage.patch.region));
      if (!in_place[w] || !reach.is_written || !stage.overlaps.empty() || is_home(variable, reach.written)) continue;
      // Two windows that returned the same ghost cell's change would cancel each other.
      in_place[w] = std::ranges::count(written_in_margins, variable) == 0;
      written_in_margins.push_back(variable);
    }
    return in_place;
  }

  /// Gives a window its memory and what this rank holds of it, and lists the rest.
  void open_window(const Stage& stage, int w, bool in_place, OpenStep& step, std::vector<Parcel>& missing) {
    const Window& window = stage.windows[w];
    const Region& box = mine_.windows[w].box;
    const Patch& storage = call_.storage[window.variable].patch;
    Patch& patch = step.windows[w];
    if (in_place) {
      patch = storage;
      if (is_home(window.variable, box)) return;
    } else {
      const std::size_t bytes = volume(box) * size_of(type_of(window));
      patch = dense_patch(step.buffers.emplace_back(pool_.take(bytes)).data(), box, size_of(type_of(window)));
      if (window.reduction != Reduction::none)
        return fill_neutral(window.reduction, type_of(window), patch.data, bytes);
    }
    for (Parcel& parcel : parcels_by_home(stage, w, box)) {
      if (parcel.partner != me_ && window.needs_values) {
        // Two windows may share a ghost cell, and two receives must not.
        if (!in_place) parcel.data = packed_address(parcel.selection, patch);
        missing.push_back(std::move(parcel));
      } else if (parcel.partner == me_ && !in_place) {
        settle(window.variable, parcel.selection);
        copy(parcel.selection, storage, patch);
      }
    }
  }

  void work(int index) {
    const Stage& stage = plan_.stages[index];
    const std::vector<bool> in_place = windows_in_place(stage);
    const auto step = std::make_shared<OpenStep>(
        OpenStep{index, &call_.code.kernels[index], std::vector<Patch>(stage.windows.size())});
    std::vector<Parcel> missing;
    std::vector<Return> returns;
    bool uses_margins = false;
    for (int w = 0; w < std::ssize(stage.windows); ++w) {
      const Footprint::Reach& reach = mine_.windows[w];
      if (!reach.is_used) continue;
      open_window(stage, w, in_place[w], *step, missing);
      uses_margins = uses_margins || (in_place[w] && !is_home(stage.windows[w].variable, reach.box));
      if (!reach.is_written || (in_place[w] && is_home(stage.windows[w].variable, reach.written))) continue;
      for (Parcel& parcel : parcels_by_home(stage, w, reach.written)) {
        if (parcel.partner == me_ ? !in_place[w] : stage.overlaps.empty()) returns.push_back({std::move(parcel), {}});
      }
    }
    step->incoming = post_.receive(std::move(missing));
    step->keeps_buffers = !returns.empty();
    // Only a step that reads buffers and writes its own home can be put off.
    const bool is_urgent = uses_margins || !returns.empty();
    if (is_urgent) {
      backlog_.drain();
      backlog_.await(*step);
    }
    for (Return& one : returns) {
      one.before = pool_.take(one.parcel.bytes);
      if (stage.windows[one.parcel.window].reduction == Reduction::none)
        pack(one.parcel.selection, step->windows[one.parcel.window], one.before.data());
    }
    Vector values = mine_.values;
    call_.geometry.for_each_tile(mine_, values, [&] { backlog_.add(tile(stage, step, in_place, values)); });
    if (!is_urgent) return backlog_.catch_up();
    backlog_.drain();
    give_back(stage, *step, returns);
  }

  [[nodiscard]] PendingTile tile(const Stage& stage, const std::shared_ptr<OpenStep>& step,
                                 const std::vector<bool>& in_place, const Vector& values) const {
    PendingTile made{step, values, std::vector<WindowAddress>(stage.windows.size())};
    for (std::size_t w = 0; w < stage.windows.size(); ++w) {
      const Window& window = stage.windows[w];
      const Footprint::Reach& reach = mine_.windows[w];
      if (!reach.is_used) continue;
      const auto within_tile = [&](Region box) {
        for (std::size_t d = 0; d < box.size(); ++d) {
          if (!window.ties[d]) continue;
          const std::int64_t offset = window.ties[d]->offset.offset(call_.placement.sizes);
          const int at = plan_.lo_position(window.ties[d]->grid_dim);
          box[d] = {std::max(box[d].lo, values[at] + offset), std::min(box[d].hi, values[at + 1] + offset)};
        }
        return box;
      };
      // A tile stays within one run of each dimension, where storage is linear in the index.
      const Region box = within_tile(reach.box);
      const Patch& patch = step->windows[w];
      std::int64_t shift = 0;
      for (std::size_t d = 0; d < box.size(); ++d) {
        shift += (patch.region[d].position(box[d].lo) - box[d].lo) * patch.strides[d];
        made.addresses[w].strides[d] = patch.strides[d];
      }
      made.addresses[w].origin =
          reinterpret_cast<std::intptr_t>(patch.data) + (shift * static_cast<std::int64_t>(patch.element_size));
      if (!in_place[w] || is_constant_[window.variable]) continue;
      made.touches.push_back({window.variable, false, box});
      if (reach.is_written) made.touches.push_back({window.variable, true, within_tile(reach.written)});
    }
    return made;
  }

  /// Folds a packed return into this rank's home.
  void merge(const Window& window, const Parcel& parcel, const std::byte* packed) {
    const Patch& storage = call_.storage[window.variable].patch;
    if (std::byte* direct = packed_address(parcel.selection, storage))
      return combine(window.reduction, type_of(window), direct, packed, parcel.bytes);
    Buffer old = pool_.take(parcel.bytes);
    pack(parcel.selection, storage, old.data());
    combine(window.reduction, type_of(window), old.data(), packed, parcel.bytes);
    unpack(parcel.selection, old.data(), storage);
    pool_.give(std::move(old));
  }

  void give_back(const Stage& stage, OpenStep& step, std::vector<Return>& returns) {
    const auto difference = [&](const Parcel& parcel, std::byte* into) {
      const Window& window = stage.windows[parcel.window];
      pack(parcel.selection, step.windows[parcel.window], into);
      const auto is_its_own = [&](const Return& one) {
        return one.parcel.partner == parcel.partner && one.parcel.window == parcel.window;
      };
      if (window.reduction == Reduction::none)
        combine(Reduction::none, type_of(window), into, std::ranges::find_if(returns, is_its_own)->before.data(),
                parcel.bytes);
    };
    std::vector<Parcel> remote;
    for (const Return& one : returns) {
      if (one.parcel.partner != me_) remote.push_back(one.parcel);
    }
    post_.send(std::move(remote), [&](const Parcel& parcel) { difference(parcel, parcel.data); });
    for (Return& one : returns) {
      if (one.parcel.partner == me_) {
        Buffer change = pool_.take(one.parcel.bytes);
        difference(one.parcel, change.data());
        merge(stage.windows[one.parcel.window], one.parcel, change.data());
        pool_.give(std::move(change));
      }
      pool_.give(std::move(one.before));
    }
    for (Buffer& buffer : step.buffers) pool_.give(std::move(buffer));
  }

  /// Takes the returns a few partners at a time, so that their buffers stay small, and folds them in the order of
  /// the ranks, so that a sum comes out the same each time.
  void take_back(const Stage& stage, std::vector<Parcel> parcels) {
    constexpr std::size_t batch_bytes = 8 << 20;
    backlog_.drain();
    for (auto first = parcels.begin(); first != parcels.end();) {
      auto last = first;
      for (std::size_t bytes = 0;
           last != parcels.end() && (bytes < batch_bytes || last->partner == (last - 1)->partner); ++last)
        bytes += last->bytes;
      Transfer transfer = post_.receive({std::make_move_iterator(first), std::make_move_iterator(last)});
      wait(transfer.requests);
      for (const Parcel& parcel : transfer.parcels) merge(stage.windows[parcel.window], parcel, parcel.data);
      post_.release(transfer);
      first = last;
    }
  }

  const Execution& call_;
  const Plan& plan_;
  int me_;
  BufferPool& pool_;
  Post post_;
  Backlog backlog_;
  Vector values_;
  std::vector<bool> is_constant_;
  Footprint mine_;
  Footprint theirs_;
  std::vector<Share> shares_;
  std::exception_ptr failure_;
};

}  // namespace

void execute(const Execution& execution, Channel& channel, BufferPool& pool) {
  Executor(execution, channel, pool).run();
}

}  // namespace loopcast

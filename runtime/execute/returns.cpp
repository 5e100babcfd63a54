#include "runtime/execute/returns.hpp"

#include "runtime/transport/combine.hpp"

namespace loopcast {
namespace {

/// Folds a packed return into this rank's home.
void merge(Step& step, const Parcel& parcel) {
  const Patch& storage = step.storage_of(parcel.window);
  const auto fold_into = [&](std::byte* packed) {
    step.tape.perform(&combine, step.stage().windows[parcel.window].reduction, step.type_of(parcel.window), packed,
                      parcel.data, parcel.bytes);
  };
  step.post.protect({step.touch(parcel, true)});
  if (std::byte* direct = packed_address(parcel.selection, storage)) return fold_into(direct);
  Buffer old = step.pool.take(parcel.bytes);
  step.tape.perform(&pack, parcel.selection, storage, old.data());
  fold_into(old.data());
  step.tape.perform(&unpack, parcel.selection, old.data(), storage);
  step.pool.give(std::move(old));
}

void merge(Step& step, Transfer& transfer) {
  step.post.wait(transfer);
  for (const Parcel& parcel : transfer.parcels) merge(step, parcel);
  step.post.release(transfer);
}

}  // namespace

void Returns::add(int w, bool is_in_place) {
  const Footprint::Reach& reach = step_.mine->windows[w];
  if (!reach.is_written || (is_in_place && step_.is_home(w, reach.written))) return;
  std::vector<Parcel> parcels = step_.parcels_by_home(w, reach.written);
  if (step_.stage().windows[w].reduction != Reduction::none) {
    if (std::vector<Parcel> part = step_.take_teams_part(w, parcels); !part.empty())
      for_teams_.push_back(std::move(part));
  }
  for (Parcel& parcel : parcels) {
    if (parcel.partner == step_.me ? !is_in_place : step_.stage().windows[w].is_returned)
      parcels_.push_back(std::move(parcel));
  }
}

void Returns::remember(const OpenStep& open) {
  for (const Parcel& parcel : parcels_) {
    if (step_.stage().windows[parcel.window].reduction != Reduction::none) continue;
    const Buffer& before = before_[{parcel.partner, parcel.window}] = step_.pool.take(parcel.bytes);
    step_.tape.perform(&pack, parcel.selection, open.windows[parcel.window], before.data());
  }
}

void Returns::pack_change(const Parcel& parcel, const OpenStep& open) {
  step_.tape.perform(&pack, parcel.selection, open.windows[parcel.window], parcel.data);
  auto before = before_.extract({parcel.partner, parcel.window});
  if (before.empty()) return;
  step_.tape.perform(&combine, Reduction::none, step_.type_of(parcel.window), parcel.data, before.mapped().data(),
                     parcel.bytes);
  step_.pool.give(std::move(before.mapped()));
}

void Returns::give_back(const OpenStep& open) {
  const Post::Fill fill = [&](const Parcel& parcel) { pack_change(parcel, open); };
  std::vector<Parcel> remote;
  std::ranges::copy_if(parcels_, std::back_inserter(remote),
                       [&](const Parcel& parcel) { return parcel.partner != step_.me; });
  step_.post.send(std::move(remote), fill);
  std::vector<Transfer> reduced;
  for (std::vector<Parcel>& parcels : for_teams_) {
    const int w = parcels[0].window;
    reduced.push_back(step_.post.reduce(*step_.team_for(w), step_.type_of(w), step_.stage().windows[w].reduction,
                                        std::move(parcels), fill));
  }
  for (Parcel& parcel : parcels_) {
    if (parcel.partner != step_.me) continue;
    Buffer change = step_.pool.take(parcel.bytes);
    parcel.data = change.data();
    fill(parcel);
    merge(step_, parcel);
    step_.pool.give(std::move(change));
  }
  for (Transfer& transfer : reduced) merge(step_, transfer);
}

void take_back(Step& step) {
  // A few partners at a time, so that their buffers stay small, and in the order of the workers, so that a sum comes
  // out the same each time.
  constexpr std::size_t batch_bytes = 8 << 20;
  std::vector<Parcel> parcels = step.parcels_of_others(true);
  if (!parcels.empty()) step.backlog.drain();
  for (auto first = parcels.begin(); first != parcels.end();) {
    auto last = first;
    for (std::size_t bytes = 0; last != parcels.end() && (bytes < batch_bytes || last->partner == last[-1].partner);
         ++last) {
      bytes += last->bytes;
    }
    Transfer transfer = step.post.receive({std::make_move_iterator(first), std::make_move_iterator(last)});
    merge(step, transfer);
    first = last;
  }
}

}  // namespace loopcast

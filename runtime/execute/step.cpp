#include "runtime/execute/step.hpp"

#include <algorithm>

#include "mapper/schedule/rounds.hpp"
#include "runtime/array/bounds.hpp"

namespace loopcast {

Step::Step(const Execution& execution, Channel& channel, BufferPool& buffers, Tape& actions)
    : call(execution),
      me(channel.rank()),
      worker(call.geometry.worker_of(me)),
      pool(buffers),
      tape(actions),
      post(channel, pool, tape),
      backlog(post, pool, tape, call.crew),
      scene_(call.geometry) {
  for (const ArrayStorage& storage : call.storage) patches_.push_back(storage.patch);
}

void Step::turn_to_round(std::int64_t round) {
  if (round == round_) return;
  round_ = round;
  for (int v = 0; v < std::ssize(call.homes); ++v) {
    if (call.plan.variables[v].is_in_rounds && call.homes[v])
      patches_[v].region = home_in_round(call.plan, v, *call.homes[v], round);
  }
}

void Step::turn_to(int stage_index, const Vector& values) {
  index = stage_index;
  const auto is_in_rounds = [&](const Window& window) { return call.plan.variables[window.variable].is_in_rounds; };
  if (std::ranges::any_of(stage().windows, is_in_rounds)) turn_to_round(values[call.plan.step_position(0)]);
  scene_.locate(index, values);
  mine = worker < 0 ? nullptr : scene_.footprint(worker);
}

bool Step::is_home(int w, const Region& region) const {
  const std::optional<Region>& home = call.homes[variable_of(w)];
  return home && lies_within(region, *home);
}

const Team* Step::team_for(int w) const {
  const TeamDims dims = scene_.team(worker, w);
  return dims == 0 ? nullptr : call.teams.at(dims);
}

Parcel Step::parcel(int partner, int w, const Region& first, const Region& second) const {
  Parcel made{partner, w, intersect(first, second)};
  made.bytes = volume(made.selection) * size_of(type_of(w));
  return made;
}

std::vector<Parcel> Step::parcels_by_home(int w, const Region& region) const {
  const Distribution& distribution = call.placement.homes[variable_of(w)];
  std::vector<Share> shares;
  find_homes(distribution, region, shares);
  std::vector<Parcel> parcels;
  for (const Share& share : shares)
    parcels.push_back(parcel(share.rank, w, region, distribution.home(share.rank).value()));
  return parcels;
}

std::vector<Parcel> Step::take_teams_part(int w, std::vector<Parcel>& parcels) const {
  if (team_for(w) == nullptr) return {};
  const auto part = std::ranges::stable_partition(
      parcels, [&](const Parcel& each) { return !scene_.is_teammate(worker, w, each.partner); });
  std::vector<Parcel> taken(std::make_move_iterator(part.begin()), std::make_move_iterator(part.end()));
  parcels.erase(part.begin(), part.end());
  return taken;
}

std::vector<Parcel> Step::parcels_of_others(bool are_returns) const {
  std::vector<Parcel> parcels;
  for (int other = 0; other < std::ssize(call.geometry.ranks()); ++other) {
    const Footprint* theirs = scene_.footprint(other);
    for (int w = 0; w < windows() && theirs != nullptr && other != worker; ++w) {
      const Window& window = stage().windows[w];
      const Footprint::Reach& reach = theirs->windows[w];
      const std::optional<Region>& home = call.homes[window.variable];
      if (!home || !(are_returns ? reach.is_written && window.is_returned : reach.is_used && window.needs_values))
        continue;
      const Region& region = are_returns ? reach.written : reach.box;
      const bool is_teams_way = are_returns == (window.reduction != Reduction::none);
      if (overlap(region, *home) == 0 || (is_teams_way && scene_.is_teammate(other, w, me))) continue;
      parcels.push_back(parcel(call.geometry.ranks()[other], w, region, *home));
    }
  }
  return parcels;
}

std::vector<Parcel> Step::in_planes(std::vector<Parcel> parcels) {
  constexpr std::size_t least_plane_bytes = 128 << 10;
  constexpr std::int64_t most_planes = 64;
  std::vector<Parcel> planes;
  for (Parcel& parcel : parcels) {
    const bool is_slab = parcel.selection.size() > 2 && parcel.selection[0].size() == 1;
    const Interval run = is_slab ? parcel.selection[0][0] : Interval{};
    if (run.empty() || run.size() > most_planes || parcel.bytes / run.size() < least_plane_bytes) {
      planes.push_back(std::move(parcel));
      continue;
    }
    parcel.bytes /= run.size();
    for (std::int64_t index = run.lo; index < run.hi; ++index)
      planes.emplace_back(parcel).selection[0] = {{index, index + 1}};
  }
  return planes;
}

Touch Step::touch(const Parcel& parcel, bool is_write) const {
  Touch made{variable_of(parcel.window), is_write, {}, round_of(parcel.window)};
  for (const std::vector<Interval>& runs : parcel.selection) made.box.push_back({runs.front().lo, runs.back().hi});
  return made;
}

void Step::settle(const Parcel& parcel) {
  if (!is_constant(parcel.window)) backlog.settle(touch(parcel, false));
}

Patch Step::buffer_for(int w, const Region& box, OpenStep& open) {
  const std::size_t size = size_of(type_of(w));
  return dense_patch(open.buffers.emplace_back(pool.take(volume(box) * size)).data(), box, size);
}

PendingTile Step::tile(const Footprint& footprint, const std::shared_ptr<OpenStep>& open,
                       const std::vector<Patch>& patches, const Vector& values) const {
  PendingTile made{open, {footprint.thread, values, std::vector<WindowAddress>(windows())}};
  for (int w = 0; w < windows(); ++w) {
    const Window& window = stage().windows[w];
    const Footprint::Reach& reach = footprint.windows[w];
    if (!reach.is_used) continue;
    const auto within_tile = [&](Region box) {
      for (std::size_t d = 0; d < box.size(); ++d) {
        if (!window.ties[d]) continue;
        const std::int64_t offset = window.ties[d]->offset.offset(call.placement.sizes);
        const int at = call.plan.lo_position(window.ties[d]->grid_dim);
        box[d] = {std::max(box[d].lo, values[at] + offset), std::min(box[d].hi, values[at + 1] + offset)};
      }
      return box;
    };
    // A tile stays within one run of each dimension, where storage is linear in the index.
    const Region box = within_tile(reach.box);
    const Patch& patch = patches[w];
    std::int64_t shift = 0;
    for (std::size_t d = 0; d < box.size(); ++d) {
      shift += (patch.region[d].position(box[d].lo) - box[d].lo) * patch.strides[d];
      made.job.addresses[w].strides[d] = patch.strides[d];
    }
    made.job.addresses[w].origin =
        reinterpret_cast<std::intptr_t>(patch.data) + (shift * static_cast<std::int64_t>(patch.element_size));
    if (checks_bounds()) {
      made.job.bounds.push_back(bounds_in(patch, box, false));
      if (reach.is_written) made.job.bounds.push_back(bounds_in(patch, within_tile(reach.written), true));
    }
    if (patch.data != storage_of(w).data || is_constant(w)) continue;
    made.touches.push_back({window.variable, false, box, round_of(w)});
    if (reach.is_written) made.touches.push_back({window.variable, true, within_tile(reach.written), round_of(w)});
  }
  return made;
}

}  // namespace loopcast

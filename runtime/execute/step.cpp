#include "runtime/execute/step.hpp"

#include <algorithm>

#include "mapper/schedule/rounds.hpp"
#include "runtime/array/bounds.hpp"

namespace loopcast {

Step::Step(const Execution& execution, Channel& channel, BufferPool& buffers, Trace& actions)
    : call(execution),
      me(channel.rank()),
      worker(call.geometry.worker_of(me)),
      pool(buffers),
      trace(actions),
      exchanger(channel, pool, trace),
      look_ahead(exchanger, pool, trace, call.team),
      pattern_(call.geometry) {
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
  const auto is_in_rounds = [&](const Footprint& footprint) {
    return call.plan.variables[footprint.variable].is_in_rounds;
  };
  if (std::ranges::any_of(stage().footprints, is_in_rounds)) turn_to_round(values[call.plan.step_position(0)]);
  pattern_.locate(index, values);
  mine = worker < 0 ? nullptr : pattern_.tile_set(worker);
}

bool Step::is_home(int w, const Region& region) const {
  const std::optional<Region>& home = call.homes[variable_of(w)];
  return home && lies_within(region, *home);
}

const Subcomm* Step::subcomm_for(int w) const {
  const SubcommDims dims = pattern_.subcomm(worker, w);
  return dims == 0 ? nullptr : call.subcomms.at(dims);
}

Segment Step::segment(int partner, int w, const Region& first, const Region& second) const {
  Segment made{partner, w, intersect(first, second)};
  made.bytes = volume(made.selection) * size_of(type_of(w));
  return made;
}

std::vector<Segment> Step::segments_by_home(int w, const Region& region) const {
  const Distribution& distribution = call.placement.homes[variable_of(w)];
  std::vector<Share> shares;
  find_homes(distribution, region, shares);
  std::vector<Segment> segments;
  for (const Share& share : shares)
    segments.push_back(segment(share.rank, w, region, distribution.home(share.rank).value()));
  return segments;
}

std::vector<Segment> Step::take_subcomms_part(int w, std::vector<Segment>& segments) const {
  if (subcomm_for(w) == nullptr) return {};
  const auto part = std::ranges::stable_partition(
      segments, [&](const Segment& each) { return !pattern_.is_subcomm_member(worker, w, each.partner); });
  std::vector<Segment> taken(std::make_move_iterator(part.begin()), std::make_move_iterator(part.end()));
  segments.erase(part.begin(), part.end());
  return taken;
}

std::vector<Segment> Step::segments_of_others(bool are_returns) const {
  std::vector<Segment> segments;
  for (int other = 0; other < std::ssize(call.geometry.ranks()); ++other) {
    const TileSet* theirs = pattern_.tile_set(other);
    for (int w = 0; w < footprints() && theirs != nullptr && other != worker; ++w) {
      const Footprint& footprint = stage().footprints[w];
      const TileSet::Reach& reach = theirs->footprints[w];
      const std::optional<Region>& home = call.homes[footprint.variable];
      if (!home || !(are_returns ? reach.is_written && footprint.is_returned : reach.is_used && footprint.needs_values))
        continue;
      const Region& region = are_returns ? reach.written : reach.box;
      const bool is_subcomms_way = are_returns == (footprint.reduction != Reduction::none);
      if (overlap(region, *home) == 0 || (is_subcomms_way && pattern_.is_subcomm_member(other, w, me))) continue;
      segments.push_back(segment(call.geometry.ranks()[other], w, region, *home));
    }
  }
  return segments;
}

std::vector<Segment> Step::in_planes(std::vector<Segment> segments) {
  constexpr std::size_t least_plane_bytes = 128 << 10;
  constexpr std::int64_t most_planes = 64;
  std::vector<Segment> planes;
  for (Segment& segment : segments) {
    const bool is_slab = segment.selection.size() > 2 && segment.selection[0].size() == 1;
    const Interval run = is_slab ? segment.selection[0][0] : Interval{};
    if (run.empty() || run.size() > most_planes || segment.bytes / run.size() < least_plane_bytes) {
      planes.push_back(std::move(segment));
      continue;
    }
    segment.bytes /= run.size();
    for (std::int64_t index = run.lo; index < run.hi; ++index)
      planes.emplace_back(segment).selection[0] = {{index, index + 1}};
  }
  return planes;
}

Touch Step::touch(const Segment& segment, bool is_write) const {
  Touch made{variable_of(segment.footprint), is_write, {}, round_of(segment.footprint)};
  for (const std::vector<Interval>& runs : segment.selection) made.box.push_back({runs.front().lo, runs.back().hi});
  return made;
}

void Step::settle(const Segment& segment) {
  if (!is_constant(segment.footprint)) look_ahead.settle(touch(segment, false));
}

Patch Step::buffer_for(int w, const Region& box, OpenStep& open) {
  const std::size_t size = size_of(type_of(w));
  return dense_patch(open.buffers.emplace_back(pool.take(volume(box) * size)).data(), box, size);
}

PendingTile Step::tile(const TileSet& tile_set, const std::shared_ptr<OpenStep>& open,
                       const std::vector<Patch>& patches, const Vector& values) const {
  PendingTile made{open, {tile_set.thread, values, std::vector<FootprintAddress>(footprints())}};
  for (int w = 0; w < footprints(); ++w) {
    const Footprint& footprint = stage().footprints[w];
    const TileSet::Reach& reach = tile_set.footprints[w];
    if (!reach.is_used) continue;
    const auto within_tile = [&](Region box) {
      for (std::size_t d = 0; d < box.size(); ++d) {
        if (!footprint.ties[d]) continue;
        const std::int64_t offset = footprint.ties[d]->offset.offset(call.placement.sizes);
        const int at = call.plan.lo_position(footprint.ties[d]->grid_dim);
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
    made.touches.push_back({footprint.variable, false, box, round_of(w)});
    if (reach.is_written) made.touches.push_back({footprint.variable, true, within_tile(reach.written), round_of(w)});
  }
  return made;
}

}  // namespace loopcast

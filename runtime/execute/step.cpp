#include "runtime/execute/step.hpp"

#include <algorithm>

#include "runtime/array/bounds.hpp"

namespace loopcast {

Step::Step(const Execution& execution, BufferPool& buffers, Trace& actions)
    : call(execution),
      me(call.transport.rank()),
      worker(call.geometry.worker_of(me)),
      pool(buffers),
      trace(actions),
      exchanger(call.transport, call.geometry, pool, trace),
      look_ahead(call, exchanger, pool, trace),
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
  pattern_.turn_to_step(index, values);
  pattern_.turn_to_rank(me);
  mine = pattern_.tile_set();
}

bool Step::is_home(int w, const Region& region) const {
  const std::optional<Region>& home = call.homes[variable_of(w)];
  return home && lies_within(region, *home);
}

const Region& Step::home_of(int variable, int rank) {
  if (rank == me) return call.homes[variable].value();
  KnownHome& known = known_homes_[((rank * call.homes.size()) + variable) % known_homes_.size()];
  if (known.variable != variable || known.rank != rank)
    known = {variable, rank, call.placement.homes[variable].home(rank).value()};
  return known.region;
}

void Step::add_segments(Opcode opcode, int w, std::vector<Segment>& segments) {
  pattern_.for_each_transfer(opcode, w, [this, &segments](const Transfer& transfer) {
    const int variable = variable_of(transfer.footprint);
    const Region& home = home_of(variable, transfer.home);
    segments.push_back({transfer.partner, transfer.footprint, intersect(*transfer.region, home),
                        transfer.elements * size_of(type_of(transfer.footprint))});
    segments.back().is_entry = transfer.is_entry;
  });
}

std::vector<Segment> Step::segments_of(const Instruction& instruction) {
  std::vector<Segment> segments;
  for (const int w : instruction.footprints) add_segments(instruction.opcode, w, segments);
  return segments;
}

std::vector<Segment> Step::in_planes(std::vector<Segment> segments) {
  constexpr std::size_t least_plane_bytes = 128 << 10;
  constexpr std::int64_t most_planes = 64;
  if (std::ranges::none_of(segments, [](const Segment& segment) { return segment.bytes >= least_plane_bytes; }))
    return segments;
  std::vector<Segment> planes;
  for (Segment& segment : segments) {
    const bool is_slab = !segment.is_entry && segment.selection.size() > 2 && segment.selection[0].size() == 1;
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
  if (!is_constant(segment.footprint) && !look_ahead.is_empty()) look_ahead.settle(touch(segment, false));
}

Patch Step::buffer_for(int w, const Region& box, OpenStep& open) {
  const std::size_t size = size_of(type_of(w));
  return dense_patch(open.buffers.emplace_back(pool.take(volume(box) * size)).data(), box, size);
}

PendingJob Step::job(const TileSet& tile_set, const Region& processors, const std::shared_ptr<OpenStep>& open,
                     const std::vector<Patch>& patches) const {
  PendingJob made{open, {tile_set.thread, processors, tile_set.values, std::vector<FootprintAddress>(footprints())}};
  for (int w = 0; w < footprints(); ++w) {
    const Footprint& footprint = stage().footprints[w];
    const TileSet::Reach& reach = tile_set.footprints[w];
    if (!reach.is_used) continue;
    const auto offset_of = [&](std::size_t d) { return footprint.ties[d]->offset.offset(call.placement.sizes); };
    const auto within_job = [&](Region box) {
      for (std::size_t d = 0; d < box.size(); ++d) {
        if (!footprint.ties[d]) continue;
        const Span& side = processors[footprint.ties[d]->grid_dim];
        box[d].lo = std::max(box[d].lo, side.lo + offset_of(d));
        box[d].hi = std::min(box[d].hi, side.hi + offset_of(d));
      }
      return box;
    };

    // A tile stays within one run of each dimension, where storage is linear in the index.
    const Patch& patch = patches[w];
    FootprintAddress& address = made.job.addresses[w];
    address.origin = reinterpret_cast<std::intptr_t>(patch.data);
    for (std::size_t d = 0; d < reach.box.size(); ++d) {
      const std::int64_t first = reach.box[d].lo;
      const std::int64_t stride_bytes = patch.strides[d] * static_cast<std::int64_t>(patch.element_size);
      address.strides[d] = patch.strides[d];
      if (footprint.ties[d] && patch.region[d].block > 0) {
        made.job.shifts.push_back({w, footprint.ties[d]->grid_dim, offset_of(d), first, patch.region[d], stride_bytes});
      } else {
        address.origin += (patch.region[d].position(first) - first) * stride_bytes;
      }
    }
    if (checks_bounds()) {
      made.job.bounds.push_back(bounds_in(patch, within_job(reach.box), false));
      if (reach.is_written) made.job.bounds.push_back(bounds_in(patch, within_job(reach.written), true));
    }
    if (patch.data != storage_of(w).data || is_constant(w)) continue;
    made.touches.push_back({footprint.variable, false, within_job(reach.box), round_of(w), w});
    if (reach.is_written) made.touches.push_back({footprint.variable, true, within_job(reach.written), round_of(w), w});
  }
  return made;
}

void Step::add_jobs(const TileSet& tile_set, const std::shared_ptr<OpenStep>& open, const std::vector<Patch>& patches,
                    std::vector<PendingJob>& jobs) const {
  if (!checks_bounds()) return jobs.push_back(job(tile_set, tile_set.processors, open, patches));
  Vector values = tile_set.values;
  call.geometry.for_each_tile(tile_set, values, [&] {
    Region block;
    for (int g = 0; g < call.plan.grid_dims(); ++g)
      block.push_back({values[call.plan.lo_position(g)], values[call.plan.lo_position(g) + 1]});
    jobs.push_back(job(tile_set, block, open, patches));
  });
}

}  // namespace loopcast

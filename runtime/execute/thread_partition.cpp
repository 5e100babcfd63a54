#include "runtime/execute/thread_partition.hpp"

#include <algorithm>

#include "mapper/comm/threads.hpp"
#include "runtime/transport/combine.hpp"

namespace loopcast {
namespace {

std::size_t bytes_of(const Patch& dense) {
  return volume(dense.region) * dense.element_size;
}

}  // namespace

ThreadPartition::ThreadPartition(Step& step, const TileSet& whole, std::shared_ptr<OpenStep> open)
    : step_(step), open_(std::move(open)), parts_(&whole, 1) {
  if (step.call.plan.grid.threads > 1)
    parts_ = by_thread_ = share_out(step.call.geometry, step.index, whole, step.worker);
}

bool ThreadPartition::has_seams() const {
  return std::ranges::any_of(parts_, &TileSet::is_seam);
}

void ThreadPartition::set_reductions_apart(std::vector<Patch>& footprints) {
  for (int w = 0; w < step_.footprints(); ++w) {
    const Reduction reduction = step_.stage().footprints[w].reduction;
    if (reduction == Reduction::none || !step_.mine->footprints[w].is_used) continue;
    footprints[w] = step_.buffer_for(w, open_->footprints[w].region, *open_);
    step_.trace.perform(&fill_neutral, reduction, step_.type_of(w), footprints[w].data, bytes_of(footprints[w]));
    sums_.push_back({w, footprints[w]});
  }
}

void ThreadPartition::copy_for_seam(const TileSet& seam, std::vector<Patch>& footprints) {
  const auto is_copied = [&](int w) { return step_.stage().footprints[w].is_repeated && seam.footprints[w].is_used; };
  for (int w = 0; w < step_.footprints(); ++w) {
    const Patch& shared = open_->footprints[w];
    if (!is_copied(w) || footprints[w].data != shared.data) continue;
    // Footprints in the same memory stay so, or else the copying back of one would undo another's.
    std::vector<int> together;
    Region hull = seam.footprints[w].box;
    for (int other = w; other < step_.footprints(); ++other) {
      if (!is_copied(other) || open_->footprints[other].data != shared.data) continue;
      together.push_back(other);
      for (std::size_t d = 0; d < hull.size(); ++d) {
        const Span& side = seam.footprints[other].box[d];
        hull[d] = {std::min(hull[d].lo, side.lo), std::max(hull[d].hi, side.hi)};
      }
    }
    const Patch own = step_.buffer_for(w, hull, *open_);
    step_.trace.perform(&copy, intersect(hull, shared.region), shared, own);
    for (const int each : together) {
      footprints[each] = own;
      if (!seam.footprints[each].is_written) continue;
      seams_.push_back({each, own,
                        allocated_to(step_.call.plan.variables[step_.variable_of(each)], seam.processors[0],
                                     seam.footprints[each].written, step_.call.placement.sizes)});
    }
  }
}

std::vector<PendingJob> ThreadPartition::jobs() {
  std::vector<PendingJob> made;
  if (parts_.size() == 1 && !parts_[0].is_seam) {
    step_.add_jobs(parts_[0], open_, open_->footprints, made);
    return made;
  }
  std::vector<Patch> of_thread = open_->footprints;
  for (std::size_t k = 0; k < parts_.size(); ++k) {
    const TileSet& part = parts_[k];
    if (k > 0 && part.thread != parts_[k - 1].thread) set_reductions_apart(of_thread);
    std::vector<Patch> footprints = of_thread;
    if (part.is_seam) copy_for_seam(part, footprints);
    step_.add_jobs(part, open_, footprints, made);
  }
  return made;
}

void ThreadPartition::merge() {
  for (const Apart& sum : sums_) {
    step_.trace.perform(&combine, step_.stage().footprints[sum.footprint].reduction, step_.type_of(sum.footprint),
                        open_->footprints[sum.footprint].data, sum.patch.data, bytes_of(sum.patch));
  }
  for (const Apart& seam : seams_) {
    const Patch& shared = open_->footprints[seam.footprint];
    if (volume(seam.result) == 0) continue;
    step_.exchanger.protect({{step_.variable_of(seam.footprint), true, seam.result}});
    step_.trace.perform(&copy, intersect(seam.result, shared.region), seam.patch, shared);
  }
}

}  // namespace loopcast

#include "runtime/execute/division.hpp"

#include <algorithm>

#include "mapper/comm/threads.hpp"
#include "runtime/transport/combine.hpp"

namespace loopcast {
namespace {

std::size_t bytes_of(const Patch& dense) {
  return volume(dense.region) * dense.element_size;
}

}  // namespace

Division::Division(Step& step, const Footprint& whole, std::shared_ptr<OpenStep> open)
    : step_(step), open_(std::move(open)), parts_(share_out(step.call.geometry, step.index, whole, step.worker)) {}

bool Division::has_seams() const {
  return std::ranges::any_of(parts_, &Footprint::is_seam);
}

void Division::set_reductions_apart(std::vector<Patch>& windows) {
  for (int w = 0; w < step_.windows(); ++w) {
    const Reduction reduction = step_.stage().windows[w].reduction;
    if (reduction == Reduction::none || !step_.mine->windows[w].is_used) continue;
    windows[w] = step_.buffer_for(w, open_->windows[w].region, *open_);
    step_.tape.perform(&fill_neutral, reduction, step_.type_of(w), windows[w].data, bytes_of(windows[w]));
    sums_.push_back({w, windows[w]});
  }
}

void Division::copy_for_seam(const Footprint& seam, std::vector<Patch>& windows) {
  const auto is_copied = [&](int w) { return is_repeated(step_.stage().windows[w]) && seam.windows[w].is_used; };
  for (int w = 0; w < step_.windows(); ++w) {
    const Patch& shared = open_->windows[w];
    if (!is_copied(w) || windows[w].data != shared.data) continue;
    // Windows in the same memory stay so, or else the copying back of one would undo another's.
    std::vector<int> together;
    Region hull = seam.windows[w].box;
    for (int other = w; other < step_.windows(); ++other) {
      if (!is_copied(other) || open_->windows[other].data != shared.data) continue;
      together.push_back(other);
      for (std::size_t d = 0; d < hull.size(); ++d) {
        const Span& side = seam.windows[other].box[d];
        hull[d] = {std::min(hull[d].lo, side.lo), std::max(hull[d].hi, side.hi)};
      }
    }
    const Patch own = step_.buffer_for(w, hull, *open_);
    step_.tape.perform(&copy, intersect(hull, shared.region), shared, own);
    for (const int each : together) {
      windows[each] = own;
      if (!seam.windows[each].is_written) continue;
      seams_.push_back({each, own,
                        allocated_to(step_.call.plan.variables[step_.variable_of(each)], seam.processors[0],
                                     seam.windows[each].written, step_.call.placement.sizes)});
    }
  }
}

std::vector<PendingTile> Division::tiles() {
  std::vector<PendingTile> made;
  std::vector<Patch> of_thread = open_->windows;
  for (std::size_t k = 0; k < parts_.size(); ++k) {
    const Footprint& part = parts_[k];
    if (k > 0 && part.thread != parts_[k - 1].thread) set_reductions_apart(of_thread);
    std::vector<Patch> windows = of_thread;
    if (part.is_seam) copy_for_seam(part, windows);
    Vector values = part.values;
    step_.call.geometry.for_each_tile(part, values, [&] { made.push_back(step_.tile(part, open_, windows, values)); });
  }
  return made;
}

void Division::merge() {
  for (const Apart& sum : sums_) {
    step_.tape.perform(&combine, step_.stage().windows[sum.window].reduction, step_.type_of(sum.window),
                       open_->windows[sum.window].data, sum.patch.data, bytes_of(sum.patch));
  }
  for (const Apart& seam : seams_) {
    const Patch& shared = open_->windows[seam.window];
    if (volume(seam.result) == 0) continue;
    step_.post.protect({{step_.variable_of(seam.window), true, seam.result}});
    step_.tape.perform(&copy, intersect(seam.result, shared.region), seam.patch, shared);
  }
}

}  // namespace loopcast

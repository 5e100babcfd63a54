#include "runtime/execute/look_ahead.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace loopcast {
namespace {

constexpr std::size_t most_buffered_bytes = 32 << 20;
constexpr std::size_t most_open_steps = 16;

}  // namespace

void LookAheadQueue::add(PendingJob job) {
  ++job.step->jobs_left;
  jobs_.push_back(std::move(job));
}

std::optional<Region> LookAheadQueue::needed_for(const PendingJob& pending, const std::vector<Touch>& wanted) const {
  const std::vector<Footprint>& footprints = call_.plan.stages[pending.step->stage].footprints;
  for (const Touch& own : pending.touches) {
    for (const Touch& other : wanted) {
      if (!conflict(own, other)) continue;
      Region processors = pending.job.processors;
      for (std::size_t d = 0; d < own.box.size() && own.round == other.round; ++d) {
        const std::optional<Footprint::Tie>& tie = footprints[own.footprint].ties[d];
        if (!tie || processors[tie->grid_dim].block == 0) continue;
        Span& side = processors[tie->grid_dim];
        const std::int64_t offset = tie->offset.offset(call_.placement.sizes);
        const Span met = narrowed(side, {other.box[d].lo - offset, other.box[d].hi - offset});
        // A tile stays whole.
        const auto start_of = [&](std::int64_t processor) {
          return side.phase + (floor_div(processor - side.phase, side.period) * side.period);
        };
        side = met.hi <= met.lo ? met : narrowed(side, {start_of(met.lo), start_of(met.hi - 1) + side.block});
      }
      if (volume(processors) > 0) return processors;
    }
  }
  return std::nullopt;
}

void LookAheadQueue::narrow(PendingJob& pending, int grid_dim, const Interval& range) const {
  const std::vector<Footprint>& footprints = call_.plan.stages[pending.step->stage].footprints;
  const Span& side = pending.job.processors[grid_dim] = narrowed(pending.job.processors[grid_dim], range);
  for (Touch& touch : pending.touches) {
    for (std::size_t d = 0; d < touch.box.size(); ++d) {
      const std::optional<Footprint::Tie>& tie = footprints[touch.footprint].ties[d];
      if (!tie || tie->grid_dim != grid_dim) continue;
      const std::int64_t offset = tie->offset.offset(call_.placement.sizes);
      touch.box[d] = narrowed(touch.box[d], {side.lo + offset, side.hi + offset});
    }
  }
}

void LookAheadQueue::settle(Touch read) {
  if (jobs_.empty()) return;
  // From the newest job back, gather all that the box needs, directly or through a later tile.
  std::vector<Touch> wanted;
  wanted.push_back(std::move(read));
  std::vector<PendingJob> needed;
  for (std::ptrdiff_t position = std::ssize(jobs_); position-- > 0;) {
    const std::optional<Region> core = needed_for(jobs_[position], wanted);
    if (!core) continue;
    PendingJob& taken = needed.emplace_back(std::move(jobs_[position]));
    jobs_.erase(jobs_.begin() + position);
    // The tiles around the core go back to the queue, and are looked at next.
    for (int g = 0; g < std::ssize(*core); ++g) {
      const Span all = taken.job.processors[g];
      const Span& kept = (*core)[g];
      for (const Interval rest : {Interval{all.lo, kept.lo}, Interval{kept.hi, all.hi}}) {
        if (rest.empty()) continue;
        narrow(*jobs_.insert(jobs_.begin() + position++, taken), g, rest);
        ++taken.step->jobs_left;
      }
      if (kept != all) narrow(taken, g, {kept.lo, kept.hi});
    }
    wanted.insert(wanted.end(), taken.touches.begin(), taken.touches.end());
  }
  std::ranges::reverse(needed);
  run(std::move(needed));
}

void LookAheadQueue::catch_up() {
  std::vector<const OpenStep*> steps;
  for (const PendingJob& job : jobs_) {
    if (steps.empty() || steps.back() != job.step.get()) steps.push_back(job.step.get());
  }
  std::size_t bytes = 0;
  int jobs_to_run = 0;
  bool is_overdue = false;
  for (std::size_t age = 0; age < steps.size(); ++age) {
    const OpenStep& step = *steps[steps.size() - 1 - age];
    for (const Buffer& buffer : step.buffers) bytes += buffer.size();
    for (const InFlight& transfer : step.incoming) {
      for (const Buffer& buffer : transfer.buffers) bytes += buffer.size();
    }
    is_overdue =
        is_overdue ||
        (age > 0 && (step.stage == steps.back()->stage || bytes > most_buffered_bytes || age >= most_open_steps));
    if (is_overdue) jobs_to_run += step.jobs_left;
  }
  run_oldest(jobs_to_run);
}

void LookAheadQueue::drain() {
  run_oldest(jobs_.size());
}

void LookAheadQueue::await(OpenStep& step) {
  for (InFlight& transfer : step.incoming) {
    exchanger_.wait_for_data(transfer);
    for (const Segment& segment : transfer.segments) {
      if (!segment.is_direct)
        trace_.perform(&unpack, segment.selection, segment.data, step.footprints[segment.footprint]);
    }
    transfer.is_relayed ? exchanger_.keep(std::move(transfer)) : exchanger_.release(transfer);
  }
  step.incoming.clear();
}

void LookAheadQueue::run_now(std::span<PendingJob> pending, Progress::Groups to_progress) {
  if (pending.empty()) return;
  std::vector<Job> jobs;
  for (PendingJob& each : pending) {
    exchanger_.protect(each.touches);
    jobs.push_back(std::move(each.job));
  }
  trace_.perform_as(Phase::computing, &ThreadTeam::run, call_.team, pending[0].step->kernel->run, std::move(jobs),
                    Progress{&call_.meter, &call_.transport, std::move(to_progress)});
}

void LookAheadQueue::run_oldest(std::size_t count) {
  if (count == 0) return;
  const auto end = jobs_.begin() + static_cast<std::ptrdiff_t>(count);
  std::vector<PendingJob> oldest(std::make_move_iterator(jobs_.begin()), std::make_move_iterator(end));
  jobs_.erase(jobs_.begin(), end);
  run(std::move(oldest));
}

void LookAheadQueue::run(std::vector<PendingJob> jobs) {
  for (auto first = jobs.begin(); first != jobs.end();) {
    OpenStep& step = *first->step;
    // A single thread takes one job at a time, so that a send which only a later one overwrites can go on meanwhile.
    const auto last = std::find_if(first + 1, jobs.end(), [&](const PendingJob& next) {
      return call_.team.threads == 1 || next.step.get() != &step;
    });
    await(step);
    step.jobs_left -= static_cast<int>(last - first);
    const OpenStep& newest = *(jobs_.empty() ? jobs : jobs_).back().step;
    run_now({first, last}, exchanger_.to_progress(newest.incoming.empty() ? nullptr : &newest.incoming.back()));
    if (step.jobs_left == 0 && !step.keeps_buffers) {
      for (Buffer& buffer : step.buffers) pool_.give(std::move(buffer));
      step.buffers.clear();
    }
    first = last;
  }
}

}  // namespace loopcast

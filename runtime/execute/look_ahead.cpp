#include "runtime/execute/look_ahead.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace loopcast {
namespace {

constexpr std::size_t most_buffered_bytes = 32 << 20;
constexpr std::size_t most_open_steps = 16;
/// Finding out which of them wait for which takes quadratic time.
constexpr std::ptrdiff_t most_jobs_at_once = 48;

/// Lets each job wait for the latest of each other thread that it conflicts with. The jobs of one step are independent.
void order_among_threads(std::span<PendingJob> pending, int threads) {
  if (std::ranges::count(pending, pending[0].step, &PendingJob::step) == std::ssize(pending)) return;
  // By thread, and by other thread: the latest job that is known to be done by then.
  std::vector<int> known(static_cast<std::size_t>(threads) * threads, -1);
  for (int later = 0; later < std::ssize(pending); ++later) {
    Job& job = pending[later].job;
    for (int earlier = later; earlier-- > 0;) {
      const PendingJob& other = pending[earlier];
      int& latest = known[(job.thread * threads) + other.job.thread];
      if (other.job.thread == job.thread || earlier <= latest || other.step == pending[later].step ||
          !conflict(other.touches, pending[later].touches))
        continue;
      job.after.push_back(latest = earlier);
    }
  }
}

}  // namespace

bool LookAheadQueue::is_team_alone() const {
  return call_.team.threads > 1 && call_.geometry.workers() == 1;
}

std::ptrdiff_t LookAheadQueue::start_of_last_step() const {
  const auto is_other = [&](const PendingJob& job) { return job.step != jobs_.back().step; };
  return std::find_if(jobs_.rbegin(), jobs_.rend(), is_other).base() - jobs_.begin();
}

void LookAheadQueue::add(std::vector<PendingJob> jobs) {
  for (const PendingJob& job : jobs) ++job.step->jobs_left;
  std::ptrdiff_t position = std::ssize(jobs_);
  if (is_team_alone() && std::ssize(jobs) < call_.team.threads && call_.plan.grid.block > 0) {
    std::vector<Touch> wanted;
    for (const PendingJob& job : jobs) wanted.insert(wanted.end(), job.touches.begin(), job.touches.end());
    position = start_of_last_step();
    std::vector<PendingJob> needed = take_needed(std::move(wanted), position);
    jobs.insert(jobs.begin(), std::make_move_iterator(needed.begin()), std::make_move_iterator(needed.end()));
  }
  jobs_.insert(jobs_.begin() + position, std::make_move_iterator(jobs.begin()), std::make_move_iterator(jobs.end()));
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
  if (!jobs_.empty()) run(take_needed({std::move(read)}, 0));
}

std::vector<PendingJob> LookAheadQueue::take_needed(std::vector<Touch> wanted, std::ptrdiff_t from) {
  std::vector<PendingJob> needed;
  for (std::ptrdiff_t position = std::ssize(jobs_); position-- > from;) {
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
  return needed;
}

void LookAheadQueue::catch_up() {
  if (is_team_alone()) {
    const auto has_buffers = [](const PendingJob& job) { return !job.step->buffers.empty(); };
    if (std::ranges::any_of(jobs_, has_buffers)) return drain();
    return run_oldest(std::ssize(jobs_) > most_jobs_at_once ? start_of_last_step() : 0);
  }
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
  if (call_.team.threads > 1) order_among_threads(pending, call_.team.threads);
  std::vector<Job> jobs;
  for (PendingJob& each : pending) {
    exchanger_.protect(each.touches);
    jobs.emplace_back(std::move(each.job)).kernel = each.step->kernel->run;
  }
  trace_.count_joined((jobs.size() - 1) / call_.team.threads);
  trace_.perform_as(Phase::computing, &ThreadTeam::run, call_.team, std::move(jobs),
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
      return call_.team.threads == 1 || (next.step.get() != &step && !next.step->incoming.empty());
    });
    await(step);
    const OpenStep& newest = *(jobs_.empty() ? jobs : jobs_).back().step;
    run_now({first, last}, exchanger_.to_progress(newest.incoming.empty() ? nullptr : &newest.incoming.back()));
    for (; first != last; ++first) {
      if (--first->step->jobs_left > 0 || first->step->keeps_buffers) continue;
      for (Buffer& buffer : first->step->buffers) pool_.give(std::move(buffer));
      first->step->buffers.clear();
    }
  }
}

}  // namespace loopcast

#include "runtime/execute/look_ahead.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace loopcast {
namespace {

constexpr std::size_t most_buffered_bytes = 32 << 20;
constexpr std::size_t most_open_steps = 16;

}  // namespace

void LookAheadQueue::add(PendingTile tile) {
  ++tile.step->tiles_left;
  tiles_.push_back(std::move(tile));
}

void LookAheadQueue::settle(Touch read) {
  if (tiles_.empty()) return;
  // From the newest tile back, gather all that the box needs, directly or through a later tile.
  std::vector<Touch> wanted{std::move(read)};
  std::vector<std::size_t> needed;
  for (std::size_t position = tiles_.size(); position-- > 0;) {
    if (!conflict(tiles_[position].touches, wanted)) continue;
    needed.push_back(position);
    wanted.insert(wanted.end(), tiles_[position].touches.begin(), tiles_[position].touches.end());
  }
  std::ranges::reverse(needed);
  run(needed);
}

void LookAheadQueue::catch_up() {
  std::vector<const OpenStep*> steps;
  for (const PendingTile& tile : tiles_) {
    if (steps.empty() || steps.back() != tile.step.get()) steps.push_back(tile.step.get());
  }
  std::size_t bytes = 0;
  int tiles_to_run = 0;
  bool is_overdue = false;
  for (std::size_t age = 0; age < steps.size(); ++age) {
    const OpenStep& step = *steps[steps.size() - 1 - age];
    for (const Buffer& buffer : step.buffers) bytes += buffer.size();
    for (const Transfer& transfer : step.incoming) {
      for (const Buffer& buffer : transfer.buffers) bytes += buffer.size();
    }
    is_overdue =
        is_overdue ||
        (age > 0 && (step.stage == steps.back()->stage || bytes > most_buffered_bytes || age >= most_open_steps));
    if (is_overdue) tiles_to_run += step.tiles_left;
  }
  run_oldest(tiles_to_run);
}

void LookAheadQueue::drain() {
  run_oldest(tiles_.size());
}

void LookAheadQueue::await(OpenStep& step) {
  for (Transfer& transfer : step.incoming) {
    exchanger_.wait(transfer);
    for (const Segment& segment : transfer.segments) {
      if (!segment.is_direct)
        trace_.perform(&unpack, segment.selection, segment.data, step.footprints[segment.footprint]);
    }
    exchanger_.release(transfer);
  }
  step.incoming.clear();
}

void LookAheadQueue::run_now(std::vector<PendingTile> tiles) {
  if (tiles.empty()) return;
  std::vector<Job> jobs;
  for (PendingTile& tile : tiles) {
    exchanger_.protect(tile.touches);
    jobs.push_back(std::move(tile.job));
  }
  trace_.perform_as(Phase::computing, &ThreadTeam::run, team_, tiles[0].step->kernel->run, jobs);
}

void LookAheadQueue::run_oldest(std::size_t count) {
  std::vector<std::size_t> positions(count);
  std::iota(positions.begin(), positions.end(), 0);
  run(positions);
}

void LookAheadQueue::run(const std::vector<std::size_t>& positions) {
  std::vector<PendingTile> batch;
  for (std::size_t done = 0; done < positions.size(); ++done) {
    const auto tile = tiles_.begin() + static_cast<std::ptrdiff_t>(positions[done] - done);
    // A single thread takes one tile at a time, so that MPI can progress between them.
    if (!batch.empty() && (team_.threads == 1 || tile->step != batch[0].step)) run_batch(std::exchange(batch, {}));
    batch.push_back(std::move(*tile));
    tiles_.erase(tile);
  }
  if (!batch.empty()) run_batch(std::move(batch));
}

void LookAheadQueue::run_batch(std::vector<PendingTile> tiles) {
  const std::shared_ptr<OpenStep> step = tiles[0].step;
  await(*step);
  step->tiles_left -= static_cast<int>(tiles.size());
  run_now(std::move(tiles));
  if (step->tiles_left == 0 && !step->keeps_buffers) {
    for (Buffer& buffer : step->buffers) pool_.give(std::move(buffer));
    step->buffers.clear();
  }
  exchanger_.progress(tiles_.empty() || tiles_.back().step->incoming.empty() ? nullptr
                                                                             : &tiles_.back().step->incoming.back());
}

}  // namespace loopcast

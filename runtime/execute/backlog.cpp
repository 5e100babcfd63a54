#include "runtime/execute/backlog.hpp"

#include <algorithm>

namespace loopcast {
namespace {

constexpr std::size_t most_buffered_bytes = 32 << 20;
constexpr std::size_t most_open_steps = 16;

bool conflict(const std::vector<Touch>& first, const std::vector<Touch>& second) {
  return std::ranges::any_of(first, [&](const Touch& a) {
    return std::ranges::any_of(second, [&](const Touch& b) {
      return a.variable == b.variable && (a.is_write || b.is_write) && overlap(a.box, b.box) > 0;
    });
  });
}

}  // namespace

void Backlog::add(PendingTile tile) {
  ++tile.step->tiles_left;
  tiles_.push_back(std::move(tile));
}

void Backlog::settle(int variable, const Region& box) {
  if (tiles_.empty()) return;
  // From the newest tile back, gather all that the box needs, directly or through a later tile.
  std::vector<Touch> wanted{{variable, false, box}};
  std::vector<std::size_t> needed;
  for (std::size_t position = tiles_.size(); position-- > 0;) {
    if (!conflict(tiles_[position].touches, wanted)) continue;
    needed.push_back(position);
    wanted.insert(wanted.end(), tiles_[position].touches.begin(), tiles_[position].touches.end());
  }
  for (std::size_t done = 0; done < needed.size(); ++done) run(needed[needed.size() - 1 - done] - done);
}

void Backlog::catch_up() {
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
    is_overdue =
        is_overdue ||
        (age > 0 && (step.stage == steps.back()->stage || bytes > most_buffered_bytes || age >= most_open_steps));
    if (is_overdue) tiles_to_run += step.tiles_left;
  }
  while (tiles_to_run-- > 0) run(0);
}

void Backlog::drain() {
  while (run_oldest()) {
  }
}

bool Backlog::run_oldest() {
  if (tiles_.empty()) return false;
  run(0);
  return true;
}

void Backlog::await(OpenStep& step) {
  wait(step.incoming.requests);
  for (const Parcel& parcel : step.incoming.parcels) {
    if (!parcel.is_direct) unpack(parcel.selection, parcel.data, step.windows[parcel.window]);
  }
  post_.release(step.incoming);
}

void Backlog::run(std::size_t position) {
  const PendingTile tile = std::move(tiles_[position]);
  tiles_.erase(tiles_.begin() + static_cast<std::ptrdiff_t>(position));
  OpenStep& step = *tile.step;
  await(step);
  step.kernel->run(tile.values.data(), tile.addresses.data(), arguments_, scratch_);
  if (--step.tiles_left == 0 && !step.keeps_buffers) {
    for (Buffer& buffer : step.buffers) pool_.give(std::move(buffer));
    step.buffers.clear();
  }
  // MPI need not move a message unless it is called.
  post_.is_congested();
  if (!tiles_.empty()) test(tiles_.back().step->incoming.requests);
}

}  // namespace loopcast

#include "runtime/execute/backlog.hpp"

#include <algorithm>

namespace loopcast {
namespace {

constexpr std::size_t most_buffered_bytes = 32 << 20;
constexpr std::size_t most_open_steps = 16;

}  // namespace

void Backlog::add(PendingTile tile) {
  ++tile.step->tiles_left;
  tiles_.push_back(std::move(tile));
}

void Backlog::settle(Touch read) {
  if (tiles_.empty()) return;
  // From the newest tile back, gather all that the box needs, directly or through a later tile.
  std::vector<Touch> wanted{std::move(read)};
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
  while (!tiles_.empty()) run(0);
}

void Backlog::await(OpenStep& step) {
  for (Transfer& transfer : step.incoming) {
    post_.wait(transfer);
    for (const Parcel& parcel : transfer.parcels) {
      if (!parcel.is_direct) tape_.perform(&unpack, parcel.selection, parcel.data, step.windows[parcel.window]);
    }
    post_.release(transfer);
  }
  step.incoming.clear();
}

void Backlog::run_now(const PendingTile& tile) {
  post_.protect(tile.touches);
  const auto run = [entry = tile.step->kernel->run, arguments = arguments_, scratch = scratch_, bounds = tile.bounds](
                       const Vector& values, const std::vector<WindowAddress>& addresses) {
    const BoundsScope scope(bounds);
    entry(values.data(), addresses.data(), arguments, scratch);
  };
  tape_.perform(run, tile.values, tile.addresses);
}

void Backlog::run(std::size_t position) {
  const PendingTile tile = std::move(tiles_[position]);
  tiles_.erase(tiles_.begin() + static_cast<std::ptrdiff_t>(position));
  OpenStep& step = *tile.step;
  await(step);
  run_now(tile);
  if (--step.tiles_left == 0 && !step.keeps_buffers) {
    for (Buffer& buffer : step.buffers) pool_.give(std::move(buffer));
    step.buffers.clear();
  }
  post_.progress(tiles_.empty() || tiles_.back().step->incoming.empty() ? nullptr
                                                                        : &tiles_.back().step->incoming.back());
}

}  // namespace loopcast

#include "mapper/cost/clocks.hpp"

namespace loopcast {
namespace {

constexpr std::size_t most_parts = 48;

}  // namespace

Clock Clocks::of(int worker) const {
  const Cell& cell = by_cell_[cells_.of_worker(worker)];
  Clock clock = cell.all;
  if (cell.parts.empty()) return clock;
  const CoordinateBox own = box_along(geometry_, worker, 0);
  for (const auto& [box, until] : cell.parts) {
    if (is_inside(own, box, geometry_.lowered().grid_dims())) clock.wait_for(until);
  }
  return clock;
}

Clock Clocks::latest() const {
  Clock last;
  for (const Cell& cell : by_cell_) {
    last.wait_for(cell.all);
    for (const auto& part : cell.parts) last.wait_for(part.second);
  }
  return last;
}

void Clocks::hold(int worker, const CoordinateBox& workers, const Clock& until) {
  const int index = cells_.of_worker(worker);
  const int dims = geometry_.lowered().grid_dims();
  Cell& cell = by_cell_[index];
  const auto is_past = [&](const Clock& clock) { return clock.seconds <= until.seconds && clock.chain <= until.chain; };
  std::erase_if(cell.parts,
                [&](const auto& part) { return is_past(part.second) && is_inside(part.first, workers, dims); });
  if (cells_.all()[index].workers == 1 || is_inside(cells_.all()[index].box, workers, dims))
    return cell.all.wait_for(until);
  cell.parts.emplace_back(workers, until);
  if (cell.parts.size() <= most_parts) return;
  cell.all.wait_for(cell.parts.front().second);
  cell.parts.erase(cell.parts.begin());
}

void Clocks::advance_all(const Clock& by) {
  const auto advance = [&](Clock& clock) { clock = {clock.seconds + by.seconds, clock.chain + by.chain}; };
  for (Cell& cell : by_cell_) {
    advance(cell.all);
    for (auto& part : cell.parts) advance(part.second);
  }
}

}  // namespace loopcast

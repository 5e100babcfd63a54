#include "mapper/comm/scene.hpp"

#include <algorithm>

namespace loopcast {
namespace {

constexpr int least_team = 4;
/// MPI counts a collective's bytes in an `int`.
constexpr std::int64_t most_team_bytes = std::int64_t{1} << 30;

}  // namespace

int team_size(const Grid& grid, TeamDims dims) {
  int size = 1;
  for (std::size_t g = 0; g < grid.parts.size(); ++g) size *= (dims >> g & 1U) != 0 ? grid.parts[g] : 1;
  return size;
}

std::vector<TeamDims> team_kinds(const Grid& grid) {
  std::vector<TeamDims> kinds;
  for (TeamDims dims = 1; dims < 1U << grid.parts.size(); ++dims) {
    if (team_size(grid, dims) >= least_team) kinds.push_back(dims);
  }
  std::ranges::stable_sort(kinds, std::greater{}, [&](TeamDims dims) { return team_size(grid, dims); });
  return kinds;
}

Scene::Scene(const Geometry& geometry)
    : plan_(geometry.itinerary()),
      geometry_(geometry),
      kinds_(team_kinds(plan_.grid)),
      footprints_(geometry.ranks().size()),
      has_work_(footprints_.size()),
      teams_(kinds_.empty() ? 0 : footprints_.size()) {}

void Scene::locate(int stage, const Vector& values) {
  const std::vector<Window>& windows = plan_.stages[stage].windows;
  for (int worker = 0; worker < std::ssize(footprints_); ++worker) {
    has_work_[worker] = geometry_.locate(stage, values, worker, footprints_[worker]);
  }
  for (std::vector<TeamDims>& teams : teams_) teams.assign(windows.size(), 0);
  for (int w = 0; w < std::ssize(windows); ++w) {
    if (!windows[w].needs_values && windows[w].reduction == Reduction::none) continue;
    for (const TeamDims dims : kinds_) find_teams(windows[w], w, dims);
  }
}

void Scene::find_teams(const Window& window, int w, TeamDims dims) {
  const bool is_reduced = window.reduction != Reduction::none;
  const auto region_of = [&](int worker) -> const Region* {
    if (!has_work_[worker] || teams_[worker][w] != 0) return nullptr;
    const Footprint::Reach& reach = footprints_[worker].windows[w];
    if (is_reduced) return reach.is_written ? &reach.written : nullptr;
    return reach.is_used ? &reach.box : nullptr;
  };
  const auto element = static_cast<std::int64_t>(size_of(plan_.variables[window.variable].type));
  is_united_.assign(footprints_.size(), false);
  // The first worker of a team comes before the others.
  for (int worker = 0; worker < std::ssize(footprints_); ++worker) {
    const int first = geometry_.first_of_team(worker, dims);
    const Region* region = region_of(worker);
    is_united_[first] = region != nullptr && (worker == first ? volume(*region) <= most_team_bytes / element
                                                              : is_united_[first] && *region == *region_of(first));
  }
  for (int worker = 0; worker < std::ssize(footprints_); ++worker) {
    if (is_united_[geometry_.first_of_team(worker, dims)]) teams_[worker][w] = dims;
  }
}

bool Scene::is_teammate(int worker, int window, int rank) const {
  const TeamDims dims = team(worker, window);
  const int other = dims == 0 ? -1 : geometry_.worker_of(rank);
  return other >= 0 && geometry_.first_of_team(other, dims) == geometry_.first_of_team(worker, dims);
}

}  // namespace loopcast

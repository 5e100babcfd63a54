#include "mapper/comm/pattern.hpp"

#include <algorithm>

namespace loopcast {
namespace {

constexpr int least_subcomm = 4;
/// MPI counts a collective's bytes in an `int`.
constexpr std::int64_t most_subcomm_bytes = std::int64_t{1} << 30;

}  // namespace

int subcomm_size(const Grid& grid, SubcommDims dims) {
  int size = 1;
  for (std::size_t g = 0; g < grid.parts.size(); ++g) size *= (dims >> g & 1U) != 0 ? grid.parts[g] : 1;
  return size;
}

std::vector<SubcommDims> subcomm_kinds(const Grid& grid) {
  std::vector<SubcommDims> kinds;
  for (SubcommDims dims = 1; dims < 1U << grid.parts.size(); ++dims) {
    if (subcomm_size(grid, dims) >= least_subcomm) kinds.push_back(dims);
  }
  std::ranges::stable_sort(kinds, std::greater{}, [&](SubcommDims dims) { return subcomm_size(grid, dims); });
  return kinds;
}

CommunicationPattern::CommunicationPattern(const Geometry& geometry)
    : plan_(geometry.lowered()),
      geometry_(geometry),
      kinds_(subcomm_kinds(plan_.grid)),
      tile_sets_(geometry.ranks().size()),
      has_work_(tile_sets_.size()),
      subcomms_(kinds_.empty() ? 0 : tile_sets_.size()) {}

void CommunicationPattern::locate(int stage, const Vector& values) {
  const std::vector<Footprint>& footprints = plan_.stages[stage].footprints;
  for (int worker = 0; worker < std::ssize(tile_sets_); ++worker) {
    has_work_[worker] = geometry_.locate(stage, values, worker, tile_sets_[worker]);
  }
  for (std::vector<SubcommDims>& subcomms : subcomms_) subcomms.assign(footprints.size(), 0);
  for (int w = 0; w < std::ssize(footprints); ++w) {
    if (!footprints[w].needs_values && footprints[w].reduction == Reduction::none) continue;
    for (const SubcommDims dims : kinds_) find_subcomms(footprints[w], w, dims);
  }
}

void CommunicationPattern::find_subcomms(const Footprint& footprint, int w, SubcommDims dims) {
  const bool is_reduced = footprint.reduction != Reduction::none;
  const auto region_of = [&](int worker) -> const Region* {
    if (!has_work_[worker] || subcomms_[worker][w] != 0) return nullptr;
    const TileSet::Reach& reach = tile_sets_[worker].footprints[w];
    if (is_reduced) return reach.is_written ? &reach.written : nullptr;
    return reach.is_used ? &reach.box : nullptr;
  };
  const auto element = static_cast<std::int64_t>(size_of(plan_.variables[footprint.variable].type));
  is_united_.assign(tile_sets_.size(), false);
  // The first worker of a sub-communicator comes before the others.
  for (int worker = 0; worker < std::ssize(tile_sets_); ++worker) {
    const int first = geometry_.first_of_subcomm(worker, dims);
    const Region* region = region_of(worker);
    is_united_[first] = region != nullptr && (worker == first ? volume(*region) <= most_subcomm_bytes / element
                                                              : is_united_[first] && *region == *region_of(first));
  }
  for (int worker = 0; worker < std::ssize(tile_sets_); ++worker) {
    if (is_united_[geometry_.first_of_subcomm(worker, dims)]) subcomms_[worker][w] = dims;
  }
}

bool CommunicationPattern::is_subcomm_member(int worker, int footprint, int rank) const {
  const SubcommDims dims = subcomm(worker, footprint);
  const int other = dims == 0 ? -1 : geometry_.worker_of(rank);
  return other >= 0 && geometry_.first_of_subcomm(other, dims) == geometry_.first_of_subcomm(worker, dims);
}

}  // namespace loopcast

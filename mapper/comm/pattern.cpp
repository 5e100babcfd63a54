#include "mapper/comm/pattern.hpp"

#include <algorithm>
#include <set>

namespace loopcast {
namespace {

/// With fewer members, a tree spares its root nothing.
constexpr int least_subcomm = 4;
constexpr int least_busy_members = 8;
/// MPI counts a collective's bytes in an `int`.
constexpr std::int64_t most_subcomm_bytes = std::int64_t{1} << 30;
/// The members with the first and the last of the work must each need this much of what all of them get.
constexpr double least_needed_share = 0.75;
/// Homes take no search, and a halo has a few of very different sizes.
constexpr int least_sampled_homes = 8;
constexpr int most_located = 64;

/// Where ranks share the instruction's footprint and are at the same step.
GridDims collective_dims(const Grid& grid, const LoweredStage& stage, const Instruction& instruction) {
  GridDims dims = 0;
  for (int g = 0; g < std::ssize(grid.parts); ++g) {
    if (has_dim(instruction.along, g) && stage.flow[g] == 0 && grid.parts[g] > 1) dims |= 1U << g;
  }
  return dims;
}

/// Whether every coordinate of a fold has some of these processors. Where an array of this extent has several rounds of
/// cyclic blocks, ranks are idle only at the ends of the work, and then had better relay than be many to serve.
bool occupies_enough(const Axis& fold, const Interval& processors, std::int64_t extent) {
  const bool has_rounds = fold.block > 0 && extent >= 2 * fold.block * fold.parts;
  const std::int64_t enough = has_rounds ? std::min(fold.parts, least_busy_members) : fold.parts;
  if (fold.block == 0) return fold.coordinate_of(processors.hi - 1) - fold.coordinate_of(processors.lo) + 1 >= enough;
  if (!fold.cuts.empty()) return processors.size() * fold.parts >= enough * fold.span(0).period;
  return floor_div(processors.hi - 1 - fold.phase, fold.block) - floor_div(processors.lo - fold.phase, fold.block) +
             1 >=
         enough;
}

}  // namespace

std::vector<GridDims> subcomm_kinds(const LoweredPlan& plan) {
  std::set<GridDims> kinds;
  for (const LoweredStage& stage : plan.stages) {
    for (const Instruction& instruction : stage.instructions) {
      const GridDims all = collective_dims(plan.grid, stage, instruction);
      for (GridDims some = all; some != 0; some = (some - 1) & all) {
        if (plan.grid.ranks_along(some) >= least_subcomm) kinds.insert(some);
      }
    }
  }
  return {kinds.begin(), kinds.end()};
}

CommunicationPattern::CommunicationPattern(const Geometry& geometry)
    : geometry_(geometry),
      plan_(geometry.lowered()),
      search_(geometry),
      has_begun_(plan_.stages.size()),
      located_(std::min(most_located, geometry.workers())),
      homes_(plan_.variables.size(), {-1, std::nullopt}),
      neighbours_(plan_.formulas.size(), {-1, std::nullopt}),
      query_{box_along(geometry, 0, ~0U)},
      processors_(plan_.grid_dims()) {
  for (const LoweredStage& stage : plan_.stages)
    collectives_.resize(std::max(collectives_.size(), stage.footprints.size()));
}

void CommunicationPattern::sample_partners(int most) {
  query_.most = most;
  neighbours_.clear();
}

void CommunicationPattern::turn_to_step(int stage, const Vector& values) {
  ++step_;
  stage_ = stage;
  values_ = values;
  search_.turn_to(stage, values);
  is_later_step_ = has_begun_[stage];
  if (search_.has_work()) has_begun_[stage] = true;
}

void CommunicationPattern::turn_to_rank(int rank) {
  if (std::exchange(rank_, rank) != rank) {
    worker_ = geometry_.worker_of(rank);
    own_box_ = worker_ < 0 ? CoordinateBox{} : box_along(geometry_, worker_, 0);
  }
  for (Collective& collective : collectives_) collective.dims = 0;
  has_reach_ = false;
  has_work_ = worker_ >= 0 && search_.has_work() && geometry_.locate(stage_, values_, worker_, mine_);
  if (worker_ < 0 || !search_.has_work() || geometry_.workers() < least_subcomm || geometry_.is_staggered(stage_))
    return;
  const std::vector<Instruction>& instructions = plan_.stages[stage_].instructions;
  if (std::ranges::none_of(instructions, &Instruction::along)) return;
  lagged_ = values_;
  has_reach_ = geometry_.find_reach(stage_, lagged_, worker_, -1, reach_.data());
  for (const Instruction& instruction : instructions) {
    if (instruction.along == 0 || !has_reach_) continue;
    find_collective(instruction, worker_, collectives_[instruction.footprints[0]]);
    widen_to_collective(instruction.footprints[0]);
  }
}

// Nothing here depends on the rank's coordinates along the dimensions that it settles on, so all members agree.
void CommunicationPattern::find_collective(const Instruction& instruction, int worker, Collective& collective) {
  const CoordinateBox& reach = reach_;
  collective.dims = 0;
  const LoweredStage& stage = plan_.stages[stage_];
  const std::vector<Axis>& folds = geometry_.placement().folds[stage_];
  GridDims dims = collective_dims(plan_.grid, stage, instruction);
  std::int64_t extent = 0;
  for (const Axis& axis : geometry_.placement().homes[stage.footprints[instruction.footprints[0]].variable].axes)
    extent = std::max(extent, axis.extent.size());
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    if (has_dim(dims, g) && !occupies_enough(folds[g], reach[g], extent)) dims &= ~(1U << g);
    if (has_dim(dims, g)) continue;
    processors_[g] = narrowed(folds[g].span(geometry_.coordinate(worker, g)), reach[g]);
    if (processors_[g].hi <= processors_[g].lo) return;
  }
  if (plan_.grid.ranks_along(dims) < least_subcomm) return;

  const int w = instruction.footprints[0];
  const Footprint& footprint = stage.footprints[w];
  const auto find_region = [&](Region& region, const auto& processors_along) {
    for (int g = 0; g < plan_.grid_dims(); ++g) {
      if (has_dim(dims, g)) processors_[g] = narrowed(processors_along(folds[g]), reach[g]);
    }
    const int formula = instruction.opcode == Opcode::reduce ? footprint.written : footprint.box;
    return geometry_.find_region(formula, footprint, lagged_, processors_, region);
  };
  if (!find_region(collective.shared, [](const Axis& fold) { return Span{fold.extent.lo, fold.extent.hi}; })) return;
  const std::int64_t elements = volume(collective.shared);
  if (elements > most_subcomm_bytes / static_cast<std::int64_t>(size_of(plan_.variables[footprint.variable].type)))
    return;
  for (const bool is_last : {false, true}) {
    const auto at_end = [&](const Axis& fold) {
      const Interval& busy = reach[&fold - folds.data()];
      return fold.span(fold.coordinate_of(is_last ? busy.hi - 1 : busy.lo));
    };
    if (!find_region(corner_, at_end) ||
        static_cast<double>(volume(corner_)) < least_needed_share * static_cast<double>(elements))
      return;
  }

  collective.dims = dims;
  collective.last_member = worker;
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    if (has_dim(dims, g))
      collective.last_member = geometry_.moved(collective.last_member, g, folds[g].coordinate_of(reach[g].hi - 1));
  }
}

bool CommunicationPattern::enters(const Collective& collective, int footprint, const Region& home) {
  // In a pipeline, other sub-communicators are at other steps.
  const LoweredStage& stage = plan_.stages[stage_];
  return collective.dims != 0 && stage.kind != LoweredStage::Kind::pipeline &&
         stage.footprints[footprint].reduction == Reduction::none &&
         geometry_.locate(stage_, values_, collective.last_member, last_members_) &&
         last_members_.footprints[footprint].is_used && overlap(last_members_.footprints[footprint].box, home) > 0 &&
         overlap(collective.shared, home) > 0;
}

const CommunicationPattern::Collective* CommunicationPattern::entered_broadcast(int footprint, int worker,
                                                                                const Region& home) {
  const Instruction* broadcast = has_reach_ ? plan_.stages[stage_].find(Opcode::broadcast, footprint) : nullptr;
  if (broadcast == nullptr) return nullptr;
  if (others_first_ < 0 || others_first_ != geometry_.first_along(worker, others_.dims)) {
    find_collective(*broadcast, worker, others_);
    if (!enters(others_, footprint, home)) others_.last_member = -1;
    others_first_ = geometry_.first_along(worker, others_.dims);
  }
  return others_.last_member >= 0 ? &others_ : nullptr;
}

void CommunicationPattern::widen_to_collective(int w) {
  Collective& collective = collectives_[w];
  if (collective.dims == 0 || !has_work_ || !mine_.footprints[w].is_used) return;
  Region& box = mine_.footprints[w].box;
  collective.own_box = box;
  box = collective.shared;
  for (std::size_t d = 0; d < box.size(); ++d) {
    box[d].lo = std::min(box[d].lo, collective.own_box[d].lo);
    box[d].hi = std::max(box[d].hi, collective.own_box[d].hi);
  }
}

bool CommunicationPattern::is_member(int footprint, int rank) const {
  const GridDims dims = subcomm(footprint);
  const int other = dims == 0 ? -1 : geometry_.worker_of(rank);
  return other >= 0 && geometry_.first_along(other, dims) == geometry_.first_along(worker_, dims);
}

const std::optional<Region>& CommunicationPattern::home_of(int variable) {
  auto& [rank, home] = homes_[variable];
  if (std::exchange(rank, rank_) != rank_) home = geometry_.placement().homes[variable].home(rank_);
  return home;
}

const TileSet* CommunicationPattern::locate(int worker) {
  Located& slot = located_[worker % located_.size()];
  if (slot.step != step_ || slot.worker != worker)
    slot.has_work = geometry_.locate(stage_, values_, worker, slot.tile_set);
  slot.step = step_;
  slot.worker = worker;
  return slot.has_work ? &slot.tile_set : nullptr;
}

const Region* CommunicationPattern::own_region(int footprint, bool is_return) const {
  if (!has_work_) return nullptr;
  const TileSet::Reach& reach = mine_.footprints[footprint];
  if (is_return) return reach.is_written ? &reach.written : nullptr;
  return !reach.is_used ? nullptr : subcomm(footprint) != 0 ? &collectives_[footprint].own_box : &reach.box;
}

void CommunicationPattern::visit_homes(int footprint, const Region& region, bool are_members, bool is_collective,
                                       const Visit& visit) {
  const int variable = plan_.stages[stage_].footprints[footprint].variable;
  find_homes(geometry_.placement().homes[variable], region, shares_, std::max(query_.most, least_sampled_homes));
  for (const Share& share : shares_) {
    const auto takes_part = [&] {
      return is_member(footprint, share.rank) ||
             enters(collectives_[footprint], footprint, geometry_.placement().homes[variable].home(share.rank).value());
    };
    if (share.rank != rank_ && (is_collective && takes_part()) == are_members)
      visit({footprint, share.rank, share.rank, &region, share.elements, share.weight});
  }
}

const std::vector<int>* CommunicationPattern::neighbours() {
  if (neighbours_.empty()) return nullptr;
  auto& [rank, workers] = neighbours_[query_.formula];
  if (std::exchange(rank, rank_) != rank_) workers = search_.find_for_all_steps(query_);
  return workers ? &*workers : nullptr;
}

void CommunicationPattern::visit_users(int footprint, bool is_return, bool is_collective, const Visit& visit) {
  const Footprint& used = plan_.stages[stage_].footprints[footprint];
  const std::optional<Region>& home = home_of(used.variable);
  if (!home || !search_.has_work()) return;
  query_.footprint = &used;
  query_.formula = is_return ? used.written : used.box;
  query_.home = &*home;
  std::copy_n(own_box_.begin(), plan_.grid_dims(), query_.but_for.begin());
  const auto offer = [&](int worker, double weight) {
    const TileSet* theirs = locate(worker);
    if (theirs == nullptr) return;
    const TileSet::Reach& reach = theirs->footprints[footprint];
    if (!(is_return ? reach.is_written : reach.is_used)) return;
    const Region& region = is_return ? reach.written : reach.box;
    const std::int64_t elements = overlap(region, *home);
    if (elements == 0) return;
    const Collective* entered = is_return ? nullptr : entered_broadcast(footprint, worker, *home);
    if (entered == nullptr) return visit({footprint, geometry_.rank_of(worker), rank_, &region, elements, weight});
    // A sample seldom has the last member.
    if (weight == 1 && worker != entered->last_member) return;
    for (int g = 0; g < plan_.grid_dims(); ++g) {
      if (has_dim(entered->dims, g)) worker = geometry_.moved(worker, g, static_cast<int>(own_box_[g].lo));
    }
    visit({footprint, geometry_.rank_of(worker), rank_, &entered->shared, overlap(entered->shared, *home),
           weight == 1 ? 1 : weight / plan_.grid.ranks_along(entered->dims), true});
  };
  others_first_ = -1;
  if (const std::vector<int>* workers = is_collective ? nullptr : neighbours()) {
    for (const int worker : *workers) offer(worker, 1);
    return;
  }
  for (int g = 0; g < plan_.grid_dims() && is_collective; ++g) {
    if (has_dim(subcomm(footprint), g)) query_.but_for[g] = query_.within[g];
  }
  search_.find(query_, std::cref(offer));
}

void CommunicationPattern::for_each_transfer(Opcode opcode, int footprint, const Visit& visit) {
  const Footprint& moved = plan_.stages[stage_].footprints[footprint];
  if (moved.is_kept && is_later_step_ && opcode != Opcode::copy) return;
  const bool is_return = opcode > Opcode::kernel;
  // A reduction's collective is on the way back, and any other on the way out.
  const bool is_collective = subcomm(footprint) != 0 && is_return == (moved.reduction != Reduction::none);
  const Region* own = own_region(footprint, is_return);
  const auto visit_own_home = [&](const Region& region) {
    const std::optional<Region>& home = home_of(moved.variable);
    if (const std::int64_t elements = home ? overlap(region, *home) : 0; elements > 0)
      visit({footprint, rank_, rank_, &region, elements});
  };
  switch (opcode) {
    case Opcode::send:
    case Opcode::receive_back:
      return visit_users(footprint, is_return, is_collective, visit);
    case Opcode::receive:
    case Opcode::send_back:
      if (own != nullptr) visit_homes(footprint, *own, false, is_collective, visit);
      return;
    case Opcode::copy:
    case Opcode::copy_back:
      if (own != nullptr && !(is_return && is_collective)) visit_own_home(*own);
      return;
    case Opcode::broadcast:
    case Opcode::reduce:
      if (!is_collective) return;
      visit_own_home(collectives_[footprint].shared);
      return visit_homes(footprint, collectives_[footprint].shared, true, true, visit);
    case Opcode::clear:
    case Opcode::kernel:
      return;
  }
}

}  // namespace loopcast

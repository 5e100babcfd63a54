#include "mapper/comm/partners.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace loopcast {
namespace {

/// A look at so few workers takes less time than narrowing them further.
constexpr std::int64_t few_workers = 3;
/// Beyond this a product might overflow, and nothing is concluded.
constexpr std::int64_t largest_index = std::int64_t{1} << 40;
constexpr Interval anywhere{-unbounded, unbounded};

bool is_moderate(const Interval& range) {
  return range.lo > -largest_index && range.hi < largest_index;
}

Interval common(const Interval& first, const Interval& second) {
  return {std::max(first.lo, second.lo), std::min(first.hi, second.hi)};
}

/// Keeps the coordinates of a cyclic fold that have some of these processors, or of any a multiple of `period` away.
void keep_cyclic(Interval& coordinates, const Axis& fold, const Interval& processors, std::int64_t period) {
  if (!fold.cuts.empty()) {
    const Span start = fold.span(fold.coordinate_of(processors.lo));
    if (period != start.period || processors.size() > period - start.block) return;
    const int first = fold.coordinate_of(processors.lo);
    const int count = ((fold.coordinate_of(processors.hi - 1) - first + fold.parts) % fold.parts) + 1;
    const Span kept = narrowed({coordinates.lo, coordinates.hi, count, fold.parts, first}, coordinates);
    coordinates = {kept.lo, kept.hi};
    return;
  }
  const std::int64_t first = floor_div(processors.lo - fold.phase, fold.block);
  const std::int64_t count = floor_div(processors.hi - 1 - fold.phase, fold.block) - first + 1;
  if (period % fold.block != 0 || count >= period / fold.block) return;
  const Span kept = narrowed({coordinates.lo, coordinates.hi, count, period / fold.block, first}, coordinates);
  coordinates = {kept.lo, kept.hi};
}

/// Keeps the coordinates that have some of these processors.
void keep_holders(Interval& coordinates, const Axis& fold, const Interval& processors) {
  if (processors.empty()) {
    coordinates = {};
  } else if (fold.block > 0) {
    keep_cyclic(coordinates, fold, processors, fold.span(0).period);
  } else {
    coordinates = common(coordinates, {fold.coordinate_of(processors.lo), fold.coordinate_of(processors.hi - 1) + 1});
  }
}

/// A range around the processors of some coordinates.
Interval processors_of(const Axis& fold, const Interval& coordinates) {
  return {fold.span(static_cast<int>(coordinates.lo)).lo, fold.span(static_cast<int>(coordinates.hi - 1)).hi};
}

std::int64_t workers_in(const CoordinateBox& box, int grid_dims) {
  std::int64_t workers = 1;
  for (int g = 0; g < grid_dims; ++g) workers *= box[g].size();
  return workers;
}

/// Whether a formula's box can only grow with its block, as it does unless it is that of a far read.
bool grows_with_block(const BoxFormula& formula, const LoweredPlan& plan) {
  const auto all_grow = [&](const std::vector<Linear>& forms, std::int64_t sign) {
    return std::ranges::all_of(forms, [&](const Linear& form) {
      return std::ranges::all_of(form.terms, [&](const auto& term) {
        const int bound = term.first - plan.lo_position(0);
        return bound < 0 || (sign * term.second > 0) == (bound % 2 == 1);
      });
    });
  };
  return std::ranges::all_of(formula.parts, [&](const BoxFormula::Part& part) {
    return all_grow(part.conditions, 1) && std::ranges::all_of(part.sides, [&](const Bounds& side) {
             return all_grow(side.lower, -1) && all_grow(side.upper, 1);
           });
  });
}

}  // namespace

PartnerSearch::PartnerSearch(const Geometry& geometry) : geometry_(geometry), plan_(geometry.lowered()) {
  for (const BoxFormula& formula : plan_.formulas) grows_with_block_.push_back(grows_with_block(formula, plan_));
}

bool is_inside(const CoordinateBox& inner, const CoordinateBox& outer, int grid_dims) {
  for (int g = 0; g < grid_dims; ++g) {
    if (inner[g].lo < outer[g].lo || inner[g].hi > outer[g].hi) return false;
  }
  return grid_dims > 0;
}

CoordinateBox box_along(const Geometry& geometry, int worker, GridDims dims) {
  CoordinateBox box;
  for (int g = 0; g < geometry.lowered().grid_dims(); ++g) {
    const int own = geometry.coordinate(worker, g);
    box[g] = has_dim(dims, g) ? Interval{0, geometry.lowered().grid.parts[g]} : Interval{own, own + 1};
  }
  return box;
}

void PartnerSearch::turn_to(int stage, const Vector& values) {
  const LoweredStage& lowered = plan_.stages[stage];
  stage_ = stage;
  values_ = values;
  const bool is_lagged = plan_.grid.lag_of(lowered.flow) > 0;
  step_position_ = is_lagged ? plan_.step_position(lowered.depth - 1) : -1;
  if (is_lagged) values_[step_position_] -= lowered.delay;
  has_work_ = is_lagged || geometry_.find_reach(stage, values_, 0, -1, reach_.data());
}

int PartnerSearch::unknown_at(int position) const {
  return position >= plan_.lo_position(0) ? 1 + position - plan_.lo_position(0) : position == step_position_ ? 0 : -1;
}

bool PartnerSearch::is_ignored(const Linear& form) const {
  return ignores_steps_ && std::ranges::any_of(form.terms, [&](const auto& term) {
           return term.first >= plan_.step_position(0) && term.first < plan_.lo_position(0);
         });
}

std::int64_t PartnerSearch::greatest(const Linear& form, std::int64_t sign, const Unknowns& given) const {
  std::int64_t sum = sign * form.constant;
  for (const auto& [position, coefficient] : form.terms) {
    const int unknown = unknown_at(position);
    const std::int64_t factor = sign * coefficient;
    sum += factor * (unknown < 0 ? values_[position] : factor > 0 ? given[unknown].hi - 1 : given[unknown].lo);
  }
  return sum;
}

bool PartnerSearch::require(const Linear& form, std::int64_t sign, std::int64_t least, const Unknowns& given,
                            Unknowns& found) const {
  if (is_ignored(form)) return true;
  // With all others at their best, an unknown may fall short of its own best by the slack.
  const std::int64_t slack = greatest(form, sign, given) - least;
  if (slack < 0) return false;
  for (const auto& [position, coefficient] : form.terms) {
    const int unknown = unknown_at(position);
    if (unknown < 0) continue;
    const std::int64_t room = std::abs(coefficient) == 1 ? slack : slack / std::abs(coefficient);
    Interval& range = found[unknown];
    if (sign * coefficient > 0) {
      range.lo = std::max(range.lo, given[unknown].hi - 1 - room);
    } else {
      range.hi = std::min(range.hi, given[unknown].lo + room + 1);
    }
  }
  return true;
}

bool PartnerSearch::find_active_parts(const BoxFormula& formula, const Unknowns& given) {
  active_.clear();
  for (const BoxFormula::Part& part : formula.parts) {
    Unknowns& found = active_.emplace_back(&part, given).second;
    if (!std::ranges::all_of(part.conditions, [&](const Linear& test) { return require(test, 1, 0, given, found); }))
      active_.pop_back();
  }
  return !active_.empty();
}

bool PartnerSearch::meet(const Interval* target, int rank, const Unknowns& given, Unknowns& found) {
  Unknowns& some = some_;
  Unknowns& own = own_;
  const auto some_part_allows = [&](const auto& holds) {
    bool is_possible = false;
    for (const auto& [part, allowed] : active_) {
      std::copy_n(allowed.begin(), unknowns(), own.begin());
      if (!holds(*part)) continue;
      for (int u = 0; u < unknowns(); ++u)
        some[u] = is_possible ? Interval{std::min(some[u].lo, own[u].lo), std::max(some[u].hi, own[u].hi)} : own[u];
      is_possible = true;
    }
    for (int u = 0; u < unknowns(); ++u) found[u] = common(found[u], some[u]);
    return is_possible;
  };
  if (rank == 0) return some_part_allows([](const BoxFormula::Part&) { return true; });
  for (int d = 0; d < rank; ++d) {
    const auto starts_in_time = [&](const BoxFormula::Part& part) {
      return std::ranges::all_of(part.sides[d].lower, [&](const Linear& bound) {
        return require(bound, -1, (1 - target[d].hi) * bound.divisor, given, own);
      });
    };
    const auto lasts_until = [&](const BoxFormula::Part& part) {
      return std::ranges::all_of(part.sides[d].upper, [&](const Linear& bound) {
        return require(bound, 1, target[d].lo * bound.divisor, given, own);
      });
    };
    if (target[d].hi < largest_index && !some_part_allows(starts_in_time)) return false;
    if (target[d].lo > -largest_index && !some_part_allows(lasts_until)) return false;
  }
  return true;
}

bool PartnerSearch::narrow_reach(const CoordinateBox& box, const Unknowns& given, Unknowns& found,
                                 CoordinateBox& reach) {
  const std::vector<Axis>& folds = geometry_.placement().folds[stage_];
  if (!find_active_parts(plan_.formulas[plan_.stages[stage_].reach], given)) return false;
  CoordinateBox& processors = target_;
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    processors[g] = processors_of(folds[g], box[g]);
    reach[g] = {unbounded, -unbounded};
    for (const auto& entry : active_) {
      Interval side = anywhere;
      for (const Linear& bound : entry.first->sides[g].lower) {
        if (!is_ignored(bound)) side.lo = std::max(side.lo, ceil_div(-greatest(bound, -1, given), bound.divisor));
      }
      for (const Linear& bound : entry.first->sides[g].upper) {
        if (!is_ignored(bound)) side.hi = std::min(side.hi, floor_div(greatest(bound, 1, given), bound.divisor) + 1);
      }
      reach[g] = {std::min(reach[g].lo, side.lo), std::max(reach[g].hi, side.hi)};
    }
  }
  return meet(processors.data(), plan_.grid_dims(), given, found);
}

bool PartnerSearch::narrow_to_home(const Query& query, const CoordinateBox& reach, Unknowns& given, Unknowns& found,
                                   CoordinateBox& box) {
  const Placement& placement = geometry_.placement();
  const std::vector<Axis>& folds = placement.folds[stage_];
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    const Interval processors = common(reach[g], processors_of(folds[g], box[g]));
    if (processors.empty()) return false;
    if (!is_moderate(processors)) return true;
    found[1 + (2 * g)] = given[1 + (2 * g)] = processors;
    found[2 + (2 * g)] = given[2 + (2 * g)] = {processors.lo + 1, processors.hi + 1};
  }
  const Region& home = *query.home;
  CoordinateBox& target = target_;
  for (std::size_t d = 0; d < home.size(); ++d) target[d] = {home[d].lo, home[d].hi};
  if (!find_active_parts(plan_.formulas[query.formula], given) ||
      !meet(target.data(), static_cast<int>(home.size()), given, found))
    return false;

  for (int g = 0; g < plan_.grid_dims(); ++g) {
    // A block's lo is one of its processors, and so is its hi - 1.
    const Interval& lo = found[1 + (2 * g)];
    const Interval& hi = found[2 + (2 * g)];
    keep_holders(box[g], folds[g], {std::max(lo.lo, hi.lo - 1), given[1 + (2 * g)].hi});
    keep_holders(box[g], folds[g], {given[1 + (2 * g)].lo, std::min(lo.hi, hi.hi - 1)});
  }
  for (std::size_t d = 0; d < home.size(); ++d) {
    const std::optional<Footprint::Tie>& tie = query.footprint->ties[d];
    if (!tie || folds[tie->grid_dim].parts == 1) continue;
    const Axis& fold = folds[tie->grid_dim];
    const std::int64_t offset = tie->offset.offset(placement.sizes);
    Interval& coordinates = box[tie->grid_dim];
    keep_holders(coordinates, fold, common(reach[tie->grid_dim], {home[d].lo - offset, home[d].hi - offset}));
    if (home[d].block == 0) continue;
    keep_cyclic(coordinates, fold, {home[d].phase - offset, home[d].phase - offset + home[d].block},
                std::gcd(home[d].period, fold.span(0).period));
  }
  return true;
}

Interval PartnerSearch::lags(const CoordinateBox& box, int grid_dim) const {
  const int flow = plan_.stages[stage_].flow[grid_dim];
  const int threads = plan_.grid.threads_along(grid_dim);
  const int workers = plan_.grid.workers_along(grid_dim);
  const Interval places{box[grid_dim].lo * threads, box[grid_dim].hi * threads};
  return flow == 0 ? Interval{0, 1} : flow > 0 ? places : Interval{workers - places.hi, workers - places.lo};
}

void PartnerSearch::narrow_to_steps(const Interval& steps, CoordinateBox& box) const {
  const CoordinateBox before = box;
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    const int flow = plan_.stages[stage_].flow[g];
    if (flow == 0) continue;
    std::int64_t least = values_[step_position_] - (steps.hi - 1);
    std::int64_t most = values_[step_position_] - steps.lo;
    for (int other = 0; other < plan_.grid_dims(); ++other) {
      if (other == g) continue;
      least -= lags(before, other).hi - 1;
      most -= lags(before, other).lo;
    }
    const int last = plan_.grid.workers_along(g) - 1;
    const int threads = plan_.grid.threads_along(g);
    box[g] = common(box[g], {floor_div(flow > 0 ? least : last - most, threads),
                             floor_div(flow > 0 ? most : last - least, threads) + 1});
  }
}

std::int64_t PartnerSearch::narrow(const Query& query, CoordinateBox& box) {
  ++narrowings_;
  const int dims = plan_.grid_dims();
  Unknowns& given = given_;
  Unknowns& found = found_;
  CoordinateBox reach = reach_;
  if (step_position_ >= 0) {
    given[0] = {values_[step_position_], values_[step_position_] + 1};
    for (int g = 0; g < dims; ++g) given[0] = {given[0].lo - (lags(box, g).hi - 1), given[0].hi - lags(box, g).lo};
  }
  found[0] = given[0];
  if ((step_position_ >= 0 || ignores_steps_) && !narrow_reach(box, given, found, reach)) return 0;
  for (int g = 0; g < dims; ++g) keep_holders(box[g], geometry_.placement().folds[stage_][g], reach[g]);
  if (workers_in(box, dims) == 0) return 0;
  if (query.footprint != nullptr && !narrow_to_home(query, reach, given, found, box)) return 0;
  if (step_position_ >= 0) narrow_to_steps(found[0], box);
  return is_inside(box, query.but_for, dims) ? 0 : workers_in(box, dims);
}

void PartnerSearch::enumerate(const Query& query, CoordinateBox box, int grid_dim, int worker, double weight,
                              const Visit& visit) const {
  if (grid_dim == plan_.grid_dims()) {
    if (!is_inside(box, query.but_for, grid_dim)) visit(worker, weight);
    return;
  }
  const Interval side = box[grid_dim];
  for (auto c = static_cast<int>(side.lo); c < side.hi; ++c) {
    box[grid_dim] = {c, c + 1};
    enumerate(query, box, grid_dim + 1, (worker * plan_.grid.parts[grid_dim]) + c, weight, visit);
  }
}

void PartnerSearch::search(const Query& query, const CoordinateBox& box, int most, double weight, const Visit& visit) {
  const int dims = plan_.grid_dims();
  if (workers_in(box, dims) <= std::min<std::int64_t>(most, few_workers))
    return enumerate(query, box, 0, 0, weight, visit);
  const auto g = std::max_element(box.begin(), box.begin() + dims,
                                  [](const Interval& a, const Interval& b) { return a.size() < b.size(); }) -
                 box.begin();
  std::array halves{box, box};
  halves[0][g].hi = halves[1][g].lo = std::midpoint(box[g].lo, box[g].hi);
  const std::array sizes{static_cast<double>(narrow(query, halves[0])), static_cast<double>(narrow(query, halves[1]))};
  const double all = sizes[0] + sizes[1];
  if (all <= most || sizes[0] == 0 || sizes[1] == 0) {
    if (sizes[0] > 0) search(query, halves[0], most, weight, visit);
    if (sizes[1] > 0) search(query, halves[1], most, weight, visit);
  } else if (most == 1) {
    draw_ = std::fmod(draw_ + 0.6180339887, 1.0);
    const int taken = draw_ * all < sizes[0] ? 0 : 1;
    search(query, halves[taken], 1, weight * all / sizes[taken], visit);
  } else {
    const int first = std::clamp(static_cast<int>(std::lround(most * sizes[0] / all)), 1, most - 1);
    search(query, halves[0], first, weight, visit);
    search(query, halves[1], most - first, weight, visit);
  }
}

bool PartnerSearch::hull_meets(const Query& query, const CoordinateBox& processors) {
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    if (processors[g].empty()) return false;
    values_[plan_.lo_position(g)] = processors[g].lo;
    values_[plan_.lo_position(g) + 1] = processors[g].hi;
  }
  if (!geometry_.evaluate(query.formula, values_, target_.data())) return false;
  for (std::size_t d = 0; d < query.home->size(); ++d) {
    if (overlap((*query.home)[d], Span{target_[d].lo, target_[d].hi}) == 0) return false;
  }
  return true;
}

bool PartnerSearch::is_plainly_futile(const Query& query) {
  if (query.footprint == nullptr || step_position_ >= 0 || !grows_with_block_[query.formula]) return false;
  if (!hull_meets(query, reach_)) return true;
  if (plan_.grid.block > 0 || query.but_for[0].empty()) return false;
  // Each other worker lies before or after the unwanted ones along some dimension.
  CoordinateBox slab = reach_;
  for (int g = 0; g < plan_.grid_dims(); ++g) {
    const Interval unwanted = processors_of(geometry_.placement().folds[stage_][g], query.but_for[g]);
    for (const Interval side : {Interval{all_processors.lo, unwanted.lo}, Interval{unwanted.hi, all_processors.hi}}) {
      slab[g] = common(reach_[g], side);
      if (hull_meets(query, slab)) return false;
    }
    slab[g] = common(reach_[g], unwanted);
  }
  return true;
}

std::optional<std::vector<int>> PartnerSearch::find_for_all_steps(const Query& query) {
  constexpr std::int64_t most_neighbours = 9;
  CoordinateBox box = query.within;
  const int step_position = std::exchange(step_position_, -1);
  ignores_steps_ = true;
  const std::int64_t workers = narrow(query, box);
  ignores_steps_ = false;
  step_position_ = step_position;
  if (workers > most_neighbours) return std::nullopt;
  std::vector<int> found;
  if (workers > 0) enumerate(query, box, 0, 0, 1, [&](int worker, double) { found.push_back(worker); });
  return found;
}

void PartnerSearch::find(const Query& query, const Visit& visit) {
  if (!has_work_ || is_plainly_futile(query)) return;
  CoordinateBox box = query.within;
  if (workers_in(box, plan_.grid_dims()) <= few_workers || narrow(query, box) > 0)
    search(query, box, query.most, 1, visit);
}

}  // namespace loopcast

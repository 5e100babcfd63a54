#include "jit/schedule/precedences.hpp"

#include <isl/lp.h>

#include <algorithm>
#include <set>

namespace loopcast::tiling {
namespace {

/// A distance below this is taken to grow with the sizes.
constexpr std::int64_t furthest_back = -64;

isl::space parameters_of(const Tile& tile) {
  isl::space space = isl::space::unit(tile.instances.ctx());
  for (const std::string& name : tile.parameters) {
    space = space.add_param(isl::manage(isl_id_alloc(space.ctx().get(), name.c_str(), nullptr)));
  }
  return space;
}

}  // namespace

Part part_of(const Tile& tile) {
  const isl::space parameters = parameters_of(tile);
  Part part;
  tile.instances.foreach_set([&](const isl::set& instances) {
    if (instances.is_empty()) return;
    part.emplace(statement_index(isl_set_get_tuple_name(instances.get())),
                 isl_call(isl_set_align_params, instances, parameters).coalesce());
  });
  return part;
}

Precedences precedences_of(const Tile& tile) {
  const isl::space parameters = parameters_of(tile);
  Precedences precedences;
  for (int index = 0; index < std::ssize(tile.conflicts); ++index) {
    const Conflict& conflict = tile.conflicts[index];
    if (conflict.is_reorderable) continue;
    for (const isl::basic_set& pairs :
         basic_sets_of(isl_call(isl_set_align_params, conflict.pairs.wrap(), parameters))) {
      const bool is_known = std::ranges::any_of(precedences, [&](const Precedence& other) {
        return (conflict.commutes || !tile.conflicts[other.conflict].commutes) &&
               isl_basic_set_plain_is_equal(other.pairs.get(), pairs.get()) == isl_bool_true;
      });
      if (!is_known) precedences.push_back({conflict.source.statement, conflict.sink.statement, index, pairs});
    }
  }
  return precedences;
}

Precedences among(const Precedences& precedences, const Part& part) {
  Precedences kept;
  for (const Precedence& precedence : precedences) {
    if (part.contains(precedence.from) && part.contains(precedence.to)) kept.push_back(precedence);
  }
  return kept;
}

Precedences tied_by(const Precedences& precedences, const ScheduleRow& row) {
  Precedences tied;
  for (Precedence precedence : precedences) {
    const isl::aff distance = difference_on(precedence.pairs.space(), row.at(precedence.from), row.at(precedence.to));
    precedence.pairs = precedence.pairs.intersect(isl_call(isl_aff_zero_basic_set, distance));
    if (!precedence.pairs.is_empty()) tied.push_back(precedence);
  }
  return tied;
}

std::optional<std::int64_t> least_distance(const Precedence& precedence, const isl::aff& from, const isl::aff& to) {
  const isl::aff distance = difference_on(precedence.pairs.space(), from, to);
  const isl::val least = isl::manage(isl_basic_set_min_lp_val(precedence.pairs.get(), distance.get()));
  if (least.is_nan()) return -furthest_back;  // there are no pairs
  if (least.lt(furthest_back)) return std::nullopt;
  return to_int64(least.min(-furthest_back).ceil());
}

std::vector<Part> components_of(const Part& part, const Precedences& precedences) {
  std::map<int, std::set<int>> ancestors;
  for (const auto& [statement, instances] : part) ancestors[statement] = {statement};
  for (const Precedence& precedence : precedences) ancestors[precedence.to].insert(precedence.from);
  for (const auto& [middle, earlier] : ancestors) {
    for (auto& [statement, own] : ancestors) {
      if (statement != middle && own.contains(middle)) own.insert(earlier.begin(), earlier.end());
    }
  }
  std::vector<Part> components;
  for (Part rest = part; !rest.empty();) {
    // The first statement whose remaining ancestors all descend from it too.
    const int first = std::ranges::find_if(rest, [&](const auto& entry) {
                        return std::ranges::all_of(ancestors[entry.first], [&](int ancestor) {
                          return !rest.contains(ancestor) || ancestors[ancestor].contains(entry.first);
                        });
                      })->first;
    components.emplace_back();
    for (const int member : ancestors[first]) components.back().insert(rest.extract(member));
  }
  return components;
}

std::optional<std::map<int, std::int64_t>> RowSearch::shifts_for(const Gaps& gaps, std::size_t statements) {
  // Bellman and Ford's method for shift[to] + gap >= shift[from].
  std::map<int, std::int64_t> shifts;
  for (std::size_t round = 0; round <= statements; ++round) {
    bool has_changed = false;
    for (const auto& [ends, gap] : gaps) {
      const std::int64_t needed = shifts[ends.first] - gap;
      if (shifts[ends.second] >= needed) continue;
      shifts[ends.second] = needed;
      has_changed = true;
    }
    if (!has_changed) return shifts;
  }
  return std::nullopt;
}

bool RowSearch::add(int statement, const isl::aff& function) {
  ScheduleRow functions = functions_;
  functions.emplace(statement, function);
  Gaps gaps = gaps_;
  for (const Precedence& precedence : *precedences_) {
    if (precedence.from != statement && precedence.to != statement) continue;
    if (!functions.contains(precedence.from) || !functions.contains(precedence.to)) continue;
    const auto least = least_distance(precedence, functions.at(precedence.from), functions.at(precedence.to));
    if (!least) return false;
    const auto [gap, is_new] = gaps.emplace(std::pair(precedence.from, precedence.to), *least);
    if (!is_new && *least >= gap->second) continue;
    gap->second = *least;
    if (!shifts_for(gaps, functions.size())) return false;
  }
  functions_ = std::move(functions);
  gaps_ = std::move(gaps);
  return true;
}

bool RowSearch::touches(int statement) const {
  return std::ranges::any_of(*precedences_, [&](const Precedence& precedence) {
    return (precedence.from == statement && has(precedence.to)) || (precedence.to == statement && has(precedence.from));
  });
}

ScheduleRow RowSearch::row(int anchor) const {
  std::map<int, std::int64_t> shifts = shifts_for(gaps_, functions_.size()).value();
  ScheduleRow row;
  for (const auto& [statement, function] : functions_) {
    row.emplace(statement, function.add_constant(shifts[statement] - shifts[anchor]));
  }
  return row;
}

}  // namespace loopcast::tiling

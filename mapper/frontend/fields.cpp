#include "mapper/frontend/fields.hpp"

#include <algorithm>
#include <map>
#include <set>

namespace loopcast::frontend {
namespace {

constexpr long most_fields = 64;
constexpr long least_constant_field = 16;
constexpr long largest_offset = 1L << 40;

isl::aff first_piece(const isl::pw_aff& function) {
  isl::aff first = function.domain().space().zero_aff_on_domain();
  function.foreach_piece([&](const isl::set&, const isl::multi_aff& piece) { first = piece.at(0); });
  return first;
}

isl::val coefficient(const isl::aff& function, int size) {
  return isl::manage(isl_aff_get_coefficient_val(function.get(), isl_dim_param, size));
}

/// How many whole lengths a subscript has, by the first size in the length, or else by its least value.
isl::val estimated_field(const Touch& touch, const isl::aff& length) {
  const isl::aff subscript = first_piece(touch.subscripts[0].affine);
  for (int size = 0; size < isl_aff_dim(length.get(), isl_dim_param); ++size) {
    if (!coefficient(length, size).is_zero())
      return coefficient(subscript, size).div(coefficient(length, size)).floor();
  }
  return touch.points.min_val(subscript).div(length.constant_val()).floor();
}

/// The field of each touch, if all stay within theirs, and some sweep goes through a later one.
std::optional<std::vector<long>> fields_of(const std::vector<Touch*>& touches, const isl::pw_aff& length) {
  std::vector<long> fields;
  bool has_later_sweep = false;
  for (const Touch* touch : touches) {
    const isl::pw_aff& subscript = touch->subscripts[0].affine;
    const isl::pw_aff here = length.insert_domain(touch->points.space());
    const isl::val estimate = estimated_field(*touch, length.as_aff());
    if (!estimate.is_int() || estimate.is_neg() || estimate.gt(most_fields)) return std::nullopt;
    const auto lies_in = [&](long field) {
      return touch->points.is_subset(
          subscript.ge_set(here.scale(field)).intersect(subscript.lt_set(here.scale(field + 1))));
    };
    // The last element of a field, n - 1, looks like the start of the next.
    fields.push_back(estimate.num_si() - (lies_in(estimate.num_si()) ? 0 : 1));
    if (fields.back() < 0 || !lies_in(fields.back())) return std::nullopt;
    has_later_sweep |= fields.back() > 0 && has_counters(subscript);
  }
  return has_later_sweep ? std::optional(fields) : std::nullopt;
}

/// Among the distances between the starts of sweeps of constant length, the most frequent that can hold them.
std::optional<long> constant_length(const std::vector<Touch*>& touches) {
  std::set<long> starts;
  long longest = 0;
  for (const Touch* touch : touches) {
    if (!has_counters(touch->subscripts[0].affine)) continue;
    const isl::set reached = touch->points.apply(touch->subscripts[0].affine.as_map());
    const isl::val first = reached.dim_min_val(0);
    const isl::val last = reached.dim_max_val(0);
    if (!first.is_int() || !last.is_int() || first.is_neg() || last.gt(largest_offset)) return std::nullopt;
    starts.insert(first.num_si());
    longest = std::max(longest, last.num_si() - first.num_si() + 1);
  }
  std::map<long, int> counts;
  for (const long first : starts) {
    for (auto second = starts.lower_bound(first + longest); second != starts.end(); ++second) ++counts[*second - first];
  }
  if (counts.empty() || longest < least_constant_field) return std::nullopt;
  return std::ranges::max_element(counts, {}, [](const auto& entry) { return entry.second; })->first;
}

/// What the subscripts multiply, and the sizes that they add.
std::vector<isl::pw_aff> possible_lengths(const std::vector<Touch*>& touches, const AffineReader& reader) {
  Positions added;
  for (const Touch* touch : touches) added.merge(reader.sizes_in(touch->subscripts[0].affine));
  const isl::set everywhere = isl::set::universe(reader.sizes());
  if (added.empty()) {
    const std::optional<long> length = constant_length(touches);
    return length ? std::vector{constant_on(everywhere, *length)} : std::vector<isl::pw_aff>{};
  }
  std::vector<isl::pw_aff> lengths = reader.factors();
  for (int size = 0; size < std::ssize(reader.size_positions()); ++size) {
    lengths.emplace_back(isl_call(isl_aff_param_on_domain_space_id, reader.sizes(),
                                  isl_space_get_dim_id(reader.sizes().get(), isl_dim_param, size)));
  }
  std::erase_if(lengths, [&](const isl::pw_aff& length) {
    return length.involves_locals() || !std::ranges::includes(added, reader.sizes_in(length));
  });
  return lengths;
}

}  // namespace

std::optional<isl::pw_aff> split_fields(const std::vector<Touch*>& touches, AffineReader& reader) {
  for (const isl::pw_aff& length : possible_lengths(touches, reader)) {
    const std::optional<std::vector<long>> fields = fields_of(touches, length);
    if (!fields) continue;
    for (std::size_t at = 0; at < touches.size(); ++at) {
      Touch& touch = *touches[at];
      isl::pw_aff& subscript = touch.subscripts[0].affine;
      subscript = subscript.sub(length.insert_domain(touch.points.space()).scale((*fields)[at]));
      touch.subscripts.insert(touch.subscripts.begin(), {constant_on(touch.points, (*fields)[at])});
    }
    reader.hazards.push_back({length.le_set(constant_on(length.domain(), 0)), reader.sizes_in(length)});
    return length;
  }
  return std::nullopt;
}

}  // namespace loopcast::frontend

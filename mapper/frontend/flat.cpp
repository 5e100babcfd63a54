#include "mapper/frontend/flat.hpp"

#include <algorithm>
#include <iterator>
#include <set>

#include "mapper/frontend/fields.hpp"
#include "mapper/ir/rows.hpp"

namespace loopcast::frontend {
namespace {

using Factors = std::multiset<int>;

/// With shorter rows an array is better left flat: `a[2 * i + 1]` is a stride, not a matrix.
constexpr long least_constant_row = 8;

isl::pw_aff on(const isl::set& points, const isl::pw_aff& of_sizes) {
  return of_sizes.insert_domain(points.space());
}

isl::set outside_row(const isl::pw_aff& column, const isl::pw_aff& length, const isl::set& points) {
  const isl::pw_aff here = column.intersect_domain(points);
  return here.lt_set(constant_on(points, 0)).unite(here.ge_set(length));
}

/// How many whole rows hide in the column, as one does in `a[i * n + j + n]`.
long carry_of(const isl::pw_aff& column, const isl::pw_aff& length, const isl::set& points,
              const AffineReader& reader) {
  const Positions sizes = reader.sizes_in(length);
  const auto is_free_of_length = [&](const isl::pw_aff& function) {
    return std::ranges::none_of(reader.sizes_in(function), [&](int size) { return sizes.contains(size); });
  };
  if (!sizes.empty() && is_free_of_length(column)) return 0;
  long best = 0;
  for (const long carry : {0, 1, -1, 2, -2, 3, -3, 4, -4}) {
    const isl::pw_aff rest = column.sub(length.scale(carry));
    if (outside_row(rest, length, points).is_empty()) return carry;
    if (!sizes.empty() && is_free_of_length(rest)) best = carry;
  }
  return best;
}

/// Strides that are products of sizes, each a multiple of the one before: 1, n, n * m.
std::vector<Factors> strides_of(const std::vector<Touch*>& touches) {
  std::set<Factors> found = {{}};
  for (const Touch* touch : touches) {
    for (const Product& product : touch->subscripts[0].products) {
      if (has_counters(product.times)) found.insert(product.factors);
    }
  }
  std::vector<Factors> strides(found.begin(), found.end());
  std::ranges::stable_sort(strides, {}, &Factors::size);
  return strides;
}

Factors quotient_of(const Factors& whole, const Factors& part) {
  Factors rest;
  std::ranges::set_difference(whole, part, std::inserter(rest, rest.end()));
  return rest;
}

std::optional<std::vector<isl::pw_aff>> recover_from_products(const std::vector<Touch*>& touches,
                                                              AffineReader& reader) {
  const std::vector<Factors> strides = strides_of(touches);
  if (strides.size() < 2 || strides.size() + touches[0]->subscripts.size() - 1 > max_array_rank) return std::nullopt;
  std::vector<isl::pw_aff> lengths;  // innermost first, as the subscripts below
  for (std::size_t level = 1; level < strides.size(); ++level) {
    if (strides[level].size() != level || !std::ranges::includes(strides[level], strides[level - 1]))
      return std::nullopt;
    lengths.push_back(reader.factor(*quotient_of(strides[level], strides[level - 1]).begin()));
    reader.hazards.push_back(
        {lengths.back().le_set(constant_on(lengths.back().domain(), 0)), reader.sizes_in(lengths.back())});
  }
  Positions cure;
  for (const isl::pw_aff& length : lengths) cure.merge(reader.sizes_in(length));
  for (Touch* touch : touches) {
    std::vector<isl::pw_aff> subscripts(strides.size(), constant_on(touch->points, 0));
    subscripts[0] = touch->subscripts[0].affine;
    for (const Product& product : touch->subscripts[0].products) {
      std::size_t level = strides.size() - 1;
      while (!std::ranges::includes(product.factors, strides[level])) --level;
      const Factors rest = quotient_of(product.factors, strides[level]);
      if (rest.size() > 1) return std::nullopt;
      subscripts[level] = subscripts[level].add(
          rest.empty() ? product.times : product.times.mul(on(touch->points, reader.factor(*rest.begin()))));
    }
    for (std::size_t level = 0; level < lengths.size(); ++level) {
      const isl::pw_aff length = on(touch->points, lengths[level]);
      const long carry = carry_of(subscripts[level], length, touch->points, reader);
      subscripts[level] = subscripts[level].sub(length.scale(carry));
      subscripts[level + 1] = subscripts[level + 1].add_constant(carry);
      reader.hazards.push_back({outside_row(subscripts[level], length, touch->points), cure});
    }
    touch->subscripts.erase(touch->subscripts.begin());
    for (const isl::pw_aff& subscript : subscripts) touch->subscripts.insert(touch->subscripts.begin(), {subscript});
  }
  std::ranges::reverse(lengths);
  return lengths;
}

/// The coefficients of counters in first subscripts that mix several.
std::set<long> constant_strides_of(const std::vector<Touch*>& touches) {
  std::set<long> strides;
  for (const Touch* touch : touches) {
    touch->subscripts[0].affine.foreach_piece([&](const isl::set&, const isl::multi_aff& function) {
      const isl::aff part = function.at(0);
      std::set<long> magnitudes;
      for (int at = 0; at < isl_aff_dim(part.get(), isl_dim_in); ++at) {
        const isl::val magnitude = isl::manage(isl_aff_get_coefficient_val(part.get(), isl_dim_in, at)).abs();
        if (magnitude.is_int() && magnitude.is_pos() && magnitude.lt(1L << 40)) magnitudes.insert(magnitude.num_si());
      }
      if (magnitudes.size() > 1) strides.insert(std::next(magnitudes.begin()), magnitudes.end());
    });
  }
  return strides;
}

/// Splits the first subscript of every touch into a row and a column, unless a column is sure to leave its row.
bool split_rows(const std::vector<Touch*>& touches, long length, AffineReader& reader) {
  std::vector<std::pair<isl::pw_aff, isl::pw_aff>> parts;
  std::vector<Hazard> hazards;
  for (const Touch* touch : touches) {
    const isl::pw_aff& subscript = touch->subscripts[0].affine;
    const isl::pw_aff extent = constant_on(touch->points, length);
    isl::pw_aff row = row_of(subscript, length);
    row = row.add_constant(carry_of(subscript.sub(row.scale(length)), extent, touch->points, reader));
    parts.emplace_back(row, subscript.sub(row.scale(length)));
    const isl::set outside = outside_row(parts.back().second, extent, touch->points);
    if (outside.is_empty()) continue;
    if (touch->points.params().is_subset(outside.params())) return false;
    hazards.push_back({outside, reader.all_sizes()});
  }
  for (std::size_t at = 0; at < touches.size(); ++at) {
    std::vector<Index>& subscripts = touches[at]->subscripts;
    subscripts[0].affine = parts[at].second;
    subscripts.insert(subscripts.begin(), {parts[at].first});
  }
  reader.hazards.insert(reader.hazards.end(), hazards.begin(), hazards.end());
  return true;
}

}  // namespace

std::vector<isl::pw_aff> recover_dimensions(const std::vector<Touch*>& touches, bool is_flat, AffineReader& reader) {
  Positions cure;
  bool has_later_products = false;
  for (const Touch* touch : touches) {
    for (const Index& subscript : touch->subscripts) {
      cure.merge(reader.sizes_in(subscript.products));
      has_later_products |= &subscript != touch->subscripts.data() && !subscript.products.empty();
    }
  }
  std::vector<isl::pw_aff> lengths;
  if (!cure.empty()) {
    const auto found = has_later_products ? std::nullopt : recover_from_products(touches, reader);
    if (!found) throw NotAffine{"it has a product of variables", cure};
    lengths = *found;
  }
  const auto has_room = [&] { return is_flat && std::ssize(touches[0]->subscripts) < max_array_rank; };
  for (bool was_split = cure.empty(); was_split && has_room();) {
    was_split = false;
    const std::set<long> strides = constant_strides_of(touches);
    for (const long length : strides) {
      // Beside other strides, a short one is that of a block or a cell within a row.
      const long least = strides.size() == 1 && lengths.empty() ? least_constant_row : max_components + 1;
      was_split = length >= least && split_rows(touches, length, reader);
      if (!was_split) continue;
      lengths.insert(lengths.begin(), constant_on(isl::set::universe(reader.sizes()), length));
      break;
    }
  }
  if (const std::optional<isl::pw_aff> field = has_room() ? split_fields(touches, reader) : std::nullopt)
    lengths.insert(lengths.begin(), *field);
  return lengths;
}

}  // namespace loopcast::frontend

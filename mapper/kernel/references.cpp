#include "mapper/kernel/references.hpp"

#include <algorithm>

namespace loopcast::tiling {
namespace {

std::vector<isl::pw_aff> subscripts_of(const Access& access, int rank) {
  std::vector<isl::pw_aff> subscripts;
  if (rank == 0) return subscripts;
  const isl::pw_multi_aff element = access.relation.as_pw_multi_aff();
  for (int d = 0; d < rank; ++d) {
    const isl::pw_aff subscript = element.at(d).coalesce();
    const bool has_pieces = isl_pw_aff_n_piece(subscript.get()) > 1;
    if (has_pieces) {
      subscripts.push_back(subscript.gist(subscript.domain().coalesce()));
    } else {
      subscripts.emplace_back(access.relation.space().domain().zero_aff_on_domain());
      subscript.foreach_piece([&](const isl::set&, const isl::multi_aff& piece) { subscripts.back() = piece.at(0); });
    }
  }
  return subscripts;
}

/// Whether the subscript takes many values along the counter, as `i / 2` does and `i % 2` does not.
bool sweeps(const isl::pw_aff& subscript, int counter, std::size_t counters) {
  constexpr std::int64_t common_period = 840;
  Direction step(counters);
  step[counter] = common_period;
  return slope_of(subscript, step) != 0;
}

/// Whether at every instance each subscript of `read` lies between 0 and that of `other`. If the other element is in
/// an argument's array, then so is this one.
bool lies_before(const isl::set& domain, const Access& read, const Access& other) {
  isl::map lower = isl::map::universe(read.relation.space().range().map_from_set());
  for (int place = 0; place < static_cast<int>(lower.range_tuple_dim()); ++place) {
    lower = isl_call(isl_map_order_ge, lower, isl_dim_in, place, isl_dim_out, place);
    lower = isl_call(isl_map_lower_bound_si, lower, isl_dim_out, place, 0);
  }
  return domain.is_subset(read.relation.domain()) && read.relation.is_subset(other.relation.apply_range(lower));
}

bool is_positive_constant(const Expr& expression) {
  return expression.op == Expr::Op::constant && expression.value.integer > 0;
}

}  // namespace

std::vector<Reference> references_of(const Program& program, const std::map<AccessId, int>& footprint_of, int index) {
  const Statement& statement = program.statements[index];
  std::vector<Reference> references;
  for (const Access& access : statement.accesses) {
    const Variable& variable = program.variables[access.variable];
    const auto footprint = footprint_of.find({index, static_cast<int>(references.size())});
    references.push_back({footprint == footprint_of.end() ? -1 : footprint->second, variable.type,
                          subscripts_of(access, variable.rank),
                          !access.is_conditional && statement.domain.is_subset(access.relation.domain())});
    for (int counter = 0; counter < std::ssize(statement.loops); ++counter) {
      const auto is_swept = [&](const isl::pw_aff& subscript) {
        return sweeps(subscript, counter, statement.loops.size());
      };
      if (std::ranges::any_of(references.back().subscripts, is_swept)) references.back().swept_by.push_back(counter);
    }
  }
  // `a[i] < b ? a[i] : b` reads a[i] under a condition, but also without one.
  for (std::size_t a = 0; a < references.size(); ++a) {
    for (std::size_t b = 0; b < references.size() && !references[a].is_certain; ++b) {
      const Access& doubtful = statement.accesses[a];
      const Access& other = statement.accesses[b];
      if (references[b].is_certain && references[a].footprint == references[b].footprint &&
          doubtful.variable == other.variable && doubtful.relation.is_subset(other.relation)) {
        references[a] = references[b];
      }
    }
  }
  for (std::size_t a = 0; a < references.size(); ++a) {
    const Access& read = statement.accesses[a];
    if (references[a].is_certain || read.is_write || program.variables[read.variable].parameter < 0) continue;
    for (std::size_t b = 0; b < references.size() && !references[a].is_certain; ++b) {
      references[a].is_certain = references[b].is_certain && statement.accesses[b].variable == read.variable &&
                                 lies_before(statement.domain, read, statement.accesses[b]);
    }
  }
  return references;
}

std::optional<std::int64_t> stride_of(const Reference& reference, const Direction& step) {
  std::optional<std::int64_t> slope = 0;
  for (const isl::pw_aff& subscript : reference.subscripts) {
    if (slope != 0) return std::nullopt;
    slope = slope_of(subscript, step);
  }
  return slope;
}

bool moves_evenly(const Reference& reference, const Direction& step) {
  return std::ranges::any_of(reference.subscripts,
                             [&](const isl::pw_aff& subscript) { return slope_of(subscript, step).value_or(0) != 0; });
}

bool is_same_element(const Reference& first, const Reference& second) {
  return first.footprint == second.footprint &&
         std::ranges::equal(first.subscripts, second.subscripts, [](const isl::pw_aff& left, const isl::pw_aff& right) {
           return isl_pw_aff_plain_is_equal(left.get(), right.get()) == isl_bool_true;
         });
}

isl::pw_aff unnamed(const isl::pw_aff& function) {
  return isl_call(isl_pw_aff_reset_tuple_id, function, isl_dim_in);
}

std::optional<Direction> offset_between(const Reference& first, const Reference& second) {
  if (first.footprint != second.footprint) return std::nullopt;
  Direction offset;
  for (std::size_t place = 0; place < first.subscripts.size(); ++place) {
    const isl::pw_aff difference = unnamed(first.subscripts[place]).sub(unnamed(second.subscripts[place]));
    if (!difference.isa_aff() || !difference.as_aff().is_cst()) return std::nullopt;
    offset.push_back(to_int64(difference.as_aff().constant_val()));
  }
  return offset;
}

bool is_harmless(const Expr& expression, const std::vector<Reference>& references) {
  if (expression.op == Expr::Op::load) return references[expression.id].is_certain;
  const bool is_division = expression.op == Expr::Op::divide || expression.op == Expr::Op::remainder;
  if (is_division && !is_floating(expression.type) && !is_positive_constant(expression.operands[1])) return false;
  return std::ranges::all_of(expression.operands,
                             [&](const Expr& operand) { return is_harmless(operand, references); });
}

}  // namespace loopcast::tiling

#include "mapper/ir/affine.hpp"

#include <algorithm>
#include <cstdlib>

namespace loopcast {
namespace {

Subscripts subscripts_of(const Access& access, int rank) {
  Subscripts subscripts(rank);
  if (rank == 0) return subscripts;
  bool is_first = true;
  const isl::pw_multi_aff formula = access.relation.as_pw_multi_aff();
  // On a face where z = n - 1, isl writes either, as it happens. All pieces are brought to one form.
  const isl::set face =
      formula.n_piece() > 1 ? isl::set(formula.domain().affine_hull()) : formula.space().domain().universe_set();
  formula.foreach_piece([&](const isl::set& /*where*/, const isl::multi_aff& found) {
    const isl::multi_aff piece = found.gist(face);
    for (int d = 0; d < rank; ++d) {
      const std::optional<Affine> subscript = from_isl(piece.at(d));
      subscripts[d] = is_first || subscripts[d] == subscript ? subscript : std::nullopt;
    }
    is_first = false;
  });
  return subscripts;
}

void append_term(std::string& text, std::int64_t coefficient, const std::string& name) {
  if (coefficient == 0) return;
  if (!text.empty()) text += coefficient < 0 ? " - " : " + ";
  if (text.empty() && coefficient < 0) text = "-";
  if (std::abs(coefficient) != 1 || name.empty()) text += std::to_string(std::abs(coefficient));
  text += name;
}

}  // namespace

std::optional<Affine> from_isl(const isl::aff& function) {
  const auto count = [&](isl_dim_type type) { return isl_aff_dim(function.get(), type); };
  const auto coefficients = [&](isl_dim_type type) {
    Vector found;
    for (int k = 0; k < count(type); ++k)
      found.push_back(to_int64(isl_call(isl_aff_get_coefficient_val, function.get(), type, k)));
    return found;
  };
  if (!isl_call(isl_aff_get_denominator_val, function.get()).is_one() || !is_zero(coefficients(isl_dim_div))) {
    return std::nullopt;
  }
  return Affine{coefficients(isl_dim_in), coefficients(isl_dim_param), to_int64(function.constant_val())};
}

Affine add_multiple(const Affine& first, std::int64_t factor, const Affine& second) {
  return {add_multiple(first.linear, factor, second.linear), add_multiple(first.sizes, factor, second.sizes),
          first.constant + (factor * second.constant)};
}

Affine scaled(const Affine& function, std::int64_t factor) {
  return add_multiple(function, factor - 1, function);
}

SubscriptTable::SubscriptTable(const Program& program) {
  for (const Statement& statement : program.statements) {
    table_.emplace_back();
    for (const Access& access : statement.accesses) {
      table_.back().push_back(subscripts_of(access, program.variables[access.variable].rank));
    }
  }
}

std::optional<Affine> compose(const Affine& of_indices, const Subscripts& subscripts, std::size_t depth) {
  Affine result{Vector(depth), of_indices.sizes, of_indices.constant};
  for (std::size_t d = 0; d < subscripts.size(); ++d) {
    if (of_indices.linear[d] == 0) continue;
    if (!subscripts[d]) return std::nullopt;
    result = add_multiple(result, of_indices.linear[d], *subscripts[d]);
  }
  return result;
}

isl::aff to_isl(const Affine& function, const isl::space& space) {
  isl::aff result = space.zero_aff_on_domain().add_constant(isl::val(space.ctx(), function.constant));
  const auto set = [&](isl_dim_type type, const Vector& coefficients) {
    for (int k = 0; k < std::ssize(coefficients); ++k) {
      if (coefficients[k] == 0) continue;
      result = isl_call(isl_aff_set_coefficient_val, result, type, k, isl::val(space.ctx(), coefficients[k]));
    }
  };
  set(isl_dim_in, function.linear);
  set(isl_dim_param, function.sizes);
  return result;
}

std::string to_text(const Affine& function, const std::vector<std::string>& names,
                    const std::vector<std::string>& sizes) {
  std::string text;
  for (std::size_t k = 0; k < names.size(); ++k) append_term(text, function.linear[k], names[k]);
  for (std::size_t k = 0; k < sizes.size(); ++k) append_term(text, function.sizes[k], sizes[k]);
  append_term(text, function.constant, "");
  return text.empty() ? "0" : text;
}

bool belongs_to(AccessId access, const Accumulation& accumulation) {
  return access.statement == accumulation.statement &&
         (access.access == accumulation.read || access.access == accumulation.write);
}

bool is_written(const Program& program, int variable) {
  return std::ranges::any_of(program.statements, [&](const Statement& statement) {
    return std::ranges::any_of(statement.accesses,
                               [&](const Access& access) { return access.variable == variable && access.is_write; });
  });
}

std::vector<AccessId> accesses_of(const Program& program, int statement) {
  std::vector<AccessId> ids;
  for (int a = 0; a < std::ssize(program.statements[statement].accesses); ++a) ids.push_back({statement, a});
  return ids;
}

}  // namespace loopcast

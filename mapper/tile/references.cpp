#include "mapper/tile/references.hpp"

#include <algorithm>

namespace loopcast {
namespace {

std::vector<isl::pw_aff> subscripts_of(const Access& access, int rank) {
  std::vector<isl::pw_aff> subscripts;
  if (rank == 0) return subscripts;
  const isl::pw_multi_aff element = access.relation.as_pw_multi_aff();
  for (int d = 0; d < rank; ++d) {
    const isl::pw_aff subscript = element.at(d).coalesce();
    const bool has_pieces = isl_pw_aff_n_piece(subscript.get()) > 1;
    subscripts.push_back(has_pieces ? subscript.gist(subscript.domain().coalesce()) : subscript);
  }
  return subscripts;
}

std::vector<Reference> references_of(const Program& program, const Tile& tile, int index) {
  const Statement& statement = program.statements[index];
  std::vector<Reference> references;
  for (const Access& access : statement.accesses) {
    const Variable& variable = program.variables[access.variable];
    const auto window = tile.window_of.find({index, static_cast<int>(references.size())});
    references.push_back({window == tile.window_of.end() ? -1 : window->second, variable.type,
                          subscripts_of(access, variable.rank),
                          !access.is_conditional && statement.domain.is_subset(access.relation.domain())});
  }
  // `a[i] < b ? a[i] : b` reads a[i] under a condition, but also without one.
  for (std::size_t a = 0; a < references.size(); ++a) {
    for (std::size_t b = 0; b < references.size() && !references[a].is_certain; ++b) {
      const Access& doubtful = statement.accesses[a];
      const Access& other = statement.accesses[b];
      if (references[b].is_certain && references[a].window == references[b].window &&
          doubtful.variable == other.variable && doubtful.relation.is_subset(other.relation)) {
        references[a] = references[b];
      }
    }
  }
  return references;
}

bool is_positive_constant(const Expr& expression) {
  return expression.op == Expr::Op::constant && expression.value.integer > 0;
}

}  // namespace

References find_references(const Program& program, const Tile& tile) {
  References references;
  tile.instances.foreach_set([&](const isl::set& instances) {
    const int index = statement_index(isl_set_get_tuple_name(instances.get()));
    references[index] = references_of(program, tile, index);
  });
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

bool is_harmless(const Expr& expression, const std::vector<Reference>& references) {
  if (expression.op == Expr::Op::load) return references[expression.id].is_certain;
  const bool divides = expression.op == Expr::Op::divide || expression.op == Expr::Op::remainder;
  if (divides && !is_floating(expression.type) && !is_positive_constant(expression.operands[1])) return false;
  return std::ranges::all_of(expression.operands,
                             [&](const Expr& operand) { return is_harmless(operand, references); });
}

}  // namespace loopcast

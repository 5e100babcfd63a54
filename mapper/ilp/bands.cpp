#include "mapper/ilp/bands.hpp"

#include <algorithm>
#include <map>

#include "mapper/ilp/row_problem.hpp"

namespace loopcast {
namespace {

/// With more vectors s than this to choose from, branching on them costs more than it finds.
constexpr std::size_t most_free_choices = 6;

/// One s for the rank condition: the sum of the basis, each vector turned to run with the source's loops.
Vector forward_direction(const Statement& statement, const Matrix& basis) {
  Vector directions;
  for (const Loop& loop : statement.loops) directions.push_back(loop.direction);
  Vector sum(directions.size());
  for (const Vector& free : basis) sum = add_multiple(sum, dot(free, directions) < 0 ? -1 : 1, free);
  return sum;
}

std::optional<Row> find_row(const Program& program, const std::vector<int>& statements,
                            const std::vector<DependencePolyhedron>& dependences, const std::vector<Row>& known) {
  std::map<int, Matrix> lacking;
  std::size_t most = 0;
  for (const int s : statements) {
    lacking[s] = null_space(linear_parts(known, s), program.statements[s].loops.size());
    most = std::max(most, lacking[s].size());
  }
  if (most == 0) return std::nullopt;
  std::erase_if(lacking, [&](const auto& entry) { return entry.second.size() < most; });

  RowProblem forward(program, statements, false);
  for (const DependencePolyhedron& dependence : dependences) forward.require_forward(dependence, 1);
  RowProblem fixed_choice = forward;
  for (const auto& [s, basis] : lacking)
    fixed_choice.require_growth(s, forward_direction(program.statements[s], basis));
  if (std::optional<Row> row = fixed_choice.solve()) return row;
  if (lacking.size() * most > most_free_choices) return std::nullopt;
  for (const auto& [s, basis] : lacking) forward.require_rank(s, basis);
  return forward.solve();
}

/// The programme shifts statements against each other to shorten dependences. But then the blocks of their steps
/// differ, and so do their footprints. So the shifts stay only if they are needed.
Row without_needless_shifts(const Row& row, const std::vector<DependencePolyhedron>& dependences) {
  Row plain = row;
  for (Affine& function : plain.statements) function.constant = 0;
  for (const DependencePolyhedron& dependence : dependences) {
    for (const Generator& generator : dependence.generators) {
      if (generator.distance(plain.statements[dependence.source], plain.statements[dependence.sink]) < 0) return row;
    }
  }
  return plain;
}

}  // namespace

std::vector<Row> find_band(const Program& program, const std::vector<int>& statements,
                           const std::vector<DependencePolyhedron>& dependences, std::vector<Row> known) {
  std::vector<Row> band;
  while (const std::optional<Row> row = find_row(program, statements, dependences, known)) {
    band.push_back(without_needless_shifts(*row, dependences));
    known.push_back(*row);
  }
  return band;
}

isl::map pairs_where(const isl::map& pairs, const Row& row, Comparison compare) {
  const isl::space space = pairs.space();
  const auto value = [&](const isl::id& name, const isl::multi_aff& end) {
    return to_isl(row.statements[statement_index(name.name())], end.space().range()).pullback(end);
  };
  const isl::aff at_source = value(pairs.domain_tuple_id(), space.domain_map_multi_aff());
  const isl::aff at_sink = value(pairs.range_tuple_id(), space.range_map_multi_aff());
  return pairs.intersect((at_source.*compare)(at_sink).unwrap());
}

isl::multi_union_pw_aff band_of(const Program& program, const std::vector<int>& statements,
                                const std::vector<Row>& rows) {
  std::optional<isl::multi_union_pw_aff> band;
  for (const Row& row : rows) {
    std::optional<isl::union_pw_aff> member;
    for (const int s : statements) {
      const isl::union_pw_aff part = to_isl(row.statements[s], program.statements[s].domain.space());
      member = member ? member->union_add(part) : part;
    }
    const isl::multi_union_pw_aff next(member.value());
    band = band ? band->flat_range_product(next) : next;
  }
  return band.value();
}

}  // namespace loopcast

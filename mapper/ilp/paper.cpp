#include "mapper/ilp/paper.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "mapper/dependences/components.hpp"
#include "mapper/ilp/bands.hpp"
#include "mapper/ilp/row_problem.hpp"
#include "support/refusal.hpp"

namespace loopcast {
namespace {

/// The linear parts of the first `count` subscripts, if they are all affine.
std::optional<Matrix> access_matrix(const Subscripts& subscripts, std::size_t count) {
  Matrix matrix;
  for (std::size_t d = 0; d < count; ++d) {
    if (!subscripts[d]) return std::nullopt;
    matrix.push_back(subscripts[d]->linear);
  }
  return matrix;
}

/// Whether z-phi > 0: the row puts every sink strictly after its source. With `either_way`, |z-phi| > 0.
bool is_carried(const DependencePolyhedron& dependence, const Row& row, bool either_way) {
  return std::ranges::all_of(dependence.generators, [&](const Generator& generator) {
    const std::int64_t distance =
        generator.distance(row.statements[dependence.source], row.statements[dependence.sink]);
    return generator.scale == 0 || distance > 0 || (either_way && distance < 0);
  });
}

/// The sets that the procedure carries from row to row.
class Procedure {
 public:
  Procedure(const Program& program, const std::vector<Dependence>& dependences, const PaperWeights& weights)
      : program_(program), weights_(weights), subscripts_(program), statements_(program.statements.size()) {
    std::iota(statements_.begin(), statements_.end(), 0);
    for (const Dependence& dependence : dependences) {
      auto& kind = dependence.kind == Dependence::Kind::input ? reuses_ : orders_;
      std::ranges::move(polyhedra_of(dependence.pairs, program.sizes.size()), std::back_inserter(kind));
    }
  }

  /// Steps 1 to 4 for one row, of which `rows_left` remain with this one. Returns false if there is none.
  bool add_row(std::size_t rows_left, bool is_allocation) {
    RowProblem problem(program_, statements_, is_allocation);
    for (const DependencePolyhedron& dependence : orders_) problem.require_forward(dependence, weights_.dependence);
    for (const DependencePolyhedron& dependence : reuses_) problem.prefer_close(dependence, weights_.reuse);
    for (const int s : statements_) {
      const Matrix lacking = null_space(linear_parts(rows_, s), program_.statements[s].loops.size());
      if (lacking.size() == rows_left) problem.require_rank(s, lacking);
      for (const AccessId access : accesses_of(program_, s)) {
        if (is_allocation) add_alignment(problem, access);
        add_space_locality(problem, access);
      }
    }
    const std::optional<Row> row = problem.solve();
    if (!row) return false;
    rows_.push_back(*row);
    if (!is_allocation)
      std::erase_if(orders_, [&](const auto& dependence) { return is_carried(dependence, *row, false); });
    std::erase_if(reuses_, [&](const auto& dependence) { return is_carried(dependence, *row, true); });
    return true;
  }

  [[nodiscard]] const std::vector<Row>& rows() const { return rows_; }

 private:
  void add_alignment(RowProblem& problem, AccessId access) const {
    const auto raised = weights_.arrays.find(program_.variables[access_of(program_, access).variable].name);
    const double weight = weights_.alignment * (raised == weights_.arrays.end() ? 1 : raised->second);
    problem.prefer_aligned(access, subscripts_[access], {weight, weight, weight});
  }

  /// Theorem 1 asks for as many independent rows as F-tilde has, all constant on its kernel, as early as possible.
  /// Once they are fixed, the access stays within one row of its array.
  void add_space_locality(RowProblem& problem, AccessId access) const {
    const Subscripts& subscripts = subscripts_[access];
    const std::optional<Matrix> leading =
        subscripts.empty() ? std::nullopt : access_matrix(subscripts, subscripts.size() - 1);
    if (!leading) return;
    const std::size_t depth = program_.statements[access.statement].loops.size();
    const Matrix within_row = null_space(*leading, depth);
    Matrix found = linear_parts(rows_, access.statement);
    std::erase_if(found, [&](const Vector& row) { return !is_spanned(row, *leading); });
    if (null_space(found, depth).size() > within_row.size()) {
      problem.prefer_constant_along(access.statement, within_row, weights_.space_locality);
    }
  }

  const Program& program_;
  const PaperWeights& weights_;
  SubscriptTable subscripts_;
  std::vector<int> statements_;
  std::vector<DependencePolyhedron> orders_;
  std::vector<DependencePolyhedron> reuses_;
  std::vector<Row> rows_;
};

/// The paper lets a sink tie with its source in every row. This constant row puts such statements in order.
Row order_ties(const Program& program, const std::vector<Dependence>& dependences, const std::vector<Row>& rows) {
  std::vector<std::pair<int, int>> ties;
  for (const Dependence& dependence : dependences) {
    if (dependence.kind == Dependence::Kind::input) continue;
    isl::map tied = dependence.pairs;
    for (const Row& row : rows) tied = pairs_where(tied, row, &isl::aff::eq_set);
    if (!tied.is_empty()) ties.emplace_back(dependence.source.statement, dependence.sink.statement);
  }
  Row order;
  for (const Statement& statement : program.statements)
    order.statements.push_back(Affine::zero(statement.loops.size(), program.sizes.size()));
  std::int64_t turn = 0;
  for (const std::vector<int>& component : ordered_components(static_cast<int>(program.statements.size()), ties)) {
    if (component.size() > 1) {
      throw Refusal(fmt::format(
          "the paper's procedure has no solution for {}: the statements on lines {} and {} tie in every row, and each "
          "must run before the other\n  leave the method open, so that the stepwise form can be used",
          program.name, program.statements[component[0]].place.line, program.statements[component[1]].place.line));
    }
    order.statements[component[0]].constant = turn++;
  }
  return order;
}

/// { J -> J + step } on a statement's space.
isl::map translation(const Statement& statement, const Vector& step) {
  const isl::space space = statement.domain.space();
  isl::multi_aff moved = space.identity_multi_aff_on_domain();
  for (int d = 0; d < std::ssize(step); ++d) moved = moved.set_at(d, moved.at(d).add_constant(step[d]));
  return moved.as_map();
}

}  // namespace

Mapping map_by_paper(const Program& program, const std::vector<Dependence>& dependences, int grid_dims,
                     const PaperWeights& weights) {
  int depth = 0;
  for (const Statement& statement : program.statements)
    depth = std::max(depth, static_cast<int>(statement.loops.size()));
  if (grid_dims >= depth) {
    throw Refusal(fmt::format(
        "the paper's procedure needs more loops than grid dimensions, but {} is {} deep and the grid has {}\n"
        "  ask for fewer grid dimensions, or leave the method open",
        program.name, depth, grid_dims));
  }
  Procedure procedure(program, dependences, weights);
  for (int row = 0; row < depth; ++row) {
    if (procedure.add_row(depth - row, row < grid_dims)) continue;
    throw Refusal(fmt::format(
        "the paper's procedure has no solution for {}: no affine row {} was found that keeps all remaining dependences "
        "going forward and raises the rank\n  leave the method open, so that the stepwise form can be used",
        program.name, row + 1));
  }
  const std::vector<Row>& rows = procedure.rows();
  Mapping mapping{{rows.begin(), rows.begin() + grid_dims}, {rows.begin() + grid_dims, rows.end()}};
  mapping.schedule.push_back(order_ties(program, dependences, rows));
  return mapping;
}

bool is_shared_along(const Affine& allocation, Matrix element, const Matrix& time) {
  element.insert(element.end(), time.begin(), time.end());
  return !is_spanned(allocation.linear, element);
}

bool can_broadcast(const Program& program, const std::vector<Dependence>& dependences, const Mapping& mapping,
                   AccessId access, const Subscripts& subscripts) {
  const Statement& statement = program.statements[access.statement];
  const std::optional<Matrix> matrix = access_matrix(subscripts, subscripts.size());
  if (access_of(program, access).is_write || !matrix) return false;
  const Matrix same_element = null_space(*matrix, statement.loops.size());

  // { reader -> the write that it sees }. It is empty for an array that is only read, which is the theorem's case a.
  isl::union_map writer = isl::union_map::empty(program.context.ctx());
  for (const Dependence& dependence : dependences) {
    if (dependence.kind == Dependence::Kind::flow && dependence.sink == access)
      writer = writer.unite(dependence.pairs.reverse());
  }
  isl::set with_all_neighbours = statement.domain;
  for (const Vector& step : same_element) {
    for (const Row& row : mapping.schedule) {
      if (dot(row.statements[access.statement].linear, step) != 0) return false;
    }
    const isl::map next =
        translation(statement, step).intersect_domain(statement.domain).intersect_range(statement.domain);
    with_all_neighbours = with_all_neighbours.intersect(next.domain());
    if (!isl::union_map(next).apply_range(writer).is_equal(writer.intersect_domain(next.domain()))) return false;
  }
  return !same_element.empty() && !with_all_neighbours.is_empty();
}

}  // namespace loopcast

#include "mapper/allocation/allocation.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "mapper/dependences/components.hpp"
#include "mapper/ilp/row_problem.hpp"

namespace loopcast {
namespace {

/// Weights are scaled to this range, which lp_solve's tolerances can tell apart.
constexpr double least_weight = 1;
constexpr double greatest_weight = 4096;
/// A write that is away from its home is fetched and sent back, and may bind ranks to an order.
constexpr double write_factor = 3;
/// The box around a triangle or a tetrahedron has fewer points than this for each of its instances.
constexpr double most_box_per_instance = 8;

/// Statements of one loop body that pass a temporary back and forth. It is small, but apart they would exchange it in
/// every iteration.
Partition recurrences_through_temporaries(const Analysis& analysis) {
  const Program& program = analysis.program;
  std::set<std::tuple<int, int, int>> arcs;
  for (const Conflict& conflict : analysis.conflicts.value())
    arcs.emplace(conflict.source.statement, conflict.sink.statement, access_of(program, conflict.source).variable);
  Partition together(static_cast<int>(program.statements.size()));
  for (const auto& [from, to, variable] : arcs) {
    const Statement& first = program.statements[from];
    const Statement& second = program.statements[to];
    if (program.variables[variable].parameter < 0 && arcs.contains({to, from, variable}) &&
        first.position != second.position && first.loops.size() == second.loops.size() &&
        shared_depth(first, second) == std::ssize(first.loops))
      together.join(from, to);
  }
  return together;
}

class AllocationSearch {
 public:
  AllocationSearch(const Analysis& analysis, const WorkEstimate& workload,
                   const std::map<std::string, double>& array_weights)
      : analysis_(analysis), program_(analysis.program), workload_(workload), statements_(program_.statements.size()) {
    std::iota(statements_.begin(), statements_.end(), 0);
    Partition together = recurrences_through_temporaries(analysis);
    for (const int s : statements_) leaders_.push_back(together.find(s));
    double greatest = 1;
    for (const int s : statements_) {
      for (const AccessId id : accesses_of(program_, s)) {
        const Access& access = access_of(program_, id);
        const Variable& variable = program_.variables[access.variable];
        double elements = workload.elements_touched(analysis.subscripts[id], s, {});
        const WorkEstimate::Work& work = workload.statements[s];
        for (std::size_t d = 0; d < work.counters.size(); ++d) {
          if (!indexes_data(s, d)) elements *= static_cast<double>(work.counters[d].size());
        }
        // Those are estimates from a box, far too high for a statement on its diagonal.
        double bytes =
            std::min(elements, most_box_per_instance * work.instances) * static_cast<double>(size_of(variable.type));
        if (access.is_write) bytes *= write_factor;
        if (const auto raised = array_weights.find(variable.name); raised != array_weights.end())
          bytes *= raised->second;
        weights_[id] = bytes;
        greatest = std::max(greatest, bytes);
      }
    }
    bytes_ = weights_;
    for (auto& entry : weights_) entry.second = least_weight + (entry.second / greatest * greatest_weight);
  }

  /// The next row. Arrays follow the operations, or stay unplaced.
  [[nodiscard]] std::optional<Row> place_operations(const std::vector<Row>& rows, const AllocationGoal& goal) const {
    const Vector& wanted = goal.heaviest[rows.size()];
    const double ranks_left =
        std::pow(goal.ranks, 1 - (static_cast<double>(rows.size()) / static_cast<double>(goal.heaviest.size())));
    RowProblem problem = aligned_problem(weights_);
    for (const int s : statements_) {
      const WorkEstimate::Work& work = workload_.statements[s];
      const auto depth = static_cast<int>(work.counters.size());
      const Matrix known = linear_parts(rows, s);
      Vector unused(depth);
      for (int d = 0; d < depth; ++d) {
        const bool is_free = std::ranges::all_of(known, [&](const Vector& row) { return row[d] == 0; });
        const bool is_whole = goal.whole_loops.contains({s, d});
        if (is_whole) problem.fix_coefficient(s, d, 0, 0);
        if (s == workload_.heaviest) problem.fix_coefficient(s, d, wanted[d], wanted[d]);
        if (is_free && !is_whole && indexes_data(s, d) && work.counters[d].size() > 1) unused[d] = 1;
      }
      if (work.is_heavy(ranks_left) && s != workload_.heaviest && !is_zero(unused)) problem.require_growth(s, unused);
    }
    for (int v = 0; v < std::ssize(program_.variables); ++v) problem.limit_array(v, unused_dimensions(rows, v), false);
    return problem.solve();
  }

  /// The next row. Operations follow the arrays.
  [[nodiscard]] std::optional<Row> follow_arrays(const std::vector<Row>& rows,
                                                 const std::vector<int>& dimensions) const {
    RowProblem problem = aligned_problem(weights_);
    for (int v = 0; v < std::ssize(program_.variables); ++v) {
      const bool is_given = dimensions[v] >= 0;
      problem.limit_array(v, is_given ? std::vector{dimensions[v]} : unused_dimensions(rows, v), is_given);
    }
    return problem.solve();
  }

  /// Solves a row again with its operations fixed, under the rank condition on the arrays that it left unplaced.
  [[nodiscard]] std::optional<Row> spread_arrays(const std::vector<Row>& rows, const Row& row) const {
    const std::int64_t grid_dims = std::ssize(rows);
    RowProblem problem = aligned_problem(weights_);
    for (const int s : statements_) problem.fix_statement(s, row.statements[s]);
    bool is_needed = false;
    for (int v = 0; v < std::ssize(program_.variables); ++v) {
      const Vector& placed = row.arrays[v].linear;
      std::vector<int> dimensions = unused_dimensions(rows, v);
      std::int64_t longest = 0;
      for (const int d : dimensions) longest = std::max(longest, workload_.variables[v][d].size());
      // A short dimension cannot be spread over many ranks, so it is taken only if all are short.
      std::erase_if(dimensions, [&](int d) {
        return workload_.variables[v][d].size() < std::min<std::int64_t>(longest, 32 * grid_dims);
      });
      if (!is_zero(placed)) dimensions = {static_cast<int>(std::ranges::find(placed, 1) - placed.begin())};
      is_needed = is_needed || (is_zero(placed) && !dimensions.empty());
      problem.limit_array(v, dimensions, !dimensions.empty());
    }
    return is_needed ? problem.solve() : row;
  }

  /// Solves a row again with its arrays and its heavy statements fixed. A light statement may have been placed for
  /// arrays that were spread only later, or by weights that vanish beside those of the others.
  [[nodiscard]] std::optional<Row> follow_homes(const Row& row, const AllocationGoal& goal) const {
    const auto is_stray = [&](int s) {
      return !workload_.statements[s].is_heavy(1) && is_zero(row.statements[s].linear) &&
             std::ranges::any_of(accesses_of(program_, s), [&](AccessId id) {
               const std::optional<Affine> distance = misalignment(analysis_, row, id);
               const Access& access = access_of(program_, id);
               return distance && !is_zero(distance->linear) &&
                      (access.is_write || program_.variables[access.variable].rank > 1);
             });
    };
    std::set<int> strays;
    for (const int s : statements_) {
      if (is_stray(s)) strays.insert(leaders_[s]);
    }
    if (strays.empty()) return row;
    std::map<AccessId, double> weights = bytes_;
    for (const int s : statements_) {
      double greatest = 1;
      for (const AccessId id : accesses_of(program_, s)) greatest = std::max(greatest, bytes_.at(id));
      for (const AccessId id : accesses_of(program_, s))
        weights[id] = least_weight + (bytes_.at(id) / greatest * greatest_weight);
    }
    RowProblem problem = aligned_problem(weights);
    for (const int s : statements_) {
      if (!strays.contains(leaders_[s]) || workload_.statements[s].is_heavy(1))
        problem.fix_statement(s, row.statements[s]);
    }
    for (const auto& [s, loop] : goal.whole_loops) problem.fix_coefficient(s, loop, 0, 0);
    // A probe stays where it reads, and does not wander along its record with time.
    for (const int s : strays) {
      for (int d = 0; d < std::ssize(row.statements[s].linear); ++d) {
        const auto counts_time_in = [&](int other) {
          return d < shared_depth(program_.statements[s], program_.statements[other]) &&
                 workload_.statements[other].is_heavy(1) && !workload_.statements[other].indexes_data[d];
        };
        const std::int64_t given = row.statements[s].linear[d];
        if (std::ranges::any_of(statements_, counts_time_in)) problem.fix_coefficient(s, d, given, given);
      }
    }
    for (int v = 0; v < std::ssize(program_.variables); ++v) problem.fix_array(v, row.arrays[v]);
    return problem.solve();
  }

 private:
  /// In the statement, or in one that it runs with.
  [[nodiscard]] bool indexes_data(int statement, std::size_t loop) const {
    return std::ranges::any_of(statements_, [&](int other) {
      return leaders_[other] == leaders_[statement] && workload_.statements[other].indexes_data[loop];
    });
  }

  [[nodiscard]] RowProblem aligned_problem(const std::map<AccessId, double>& weights) const {
    RowProblem problem(program_, statements_, true);
    for (const int s : statements_) {
      if (leaders_[s] != s) problem.keep_together(leaders_[s], s);
    }
    // A fixed distance moves only a halo. The references of a stencil differ in nothing else, and count once.
    std::set<std::tuple<int, int, bool, Subscripts>> seen;
    for (const auto& [id, weight] : weights) {
      Subscripts shape = analysis_.subscripts[id];
      for (std::optional<Affine>& subscript : shape) {
        if (subscript) subscript->constant = 0;
      }
      const Access& access = access_of(program_, id);
      const double far = seen.emplace(id.statement, access.variable, access.is_write, shape).second ? weight : 0;
      problem.prefer_aligned(id, analysis_.subscripts[id], {far, far / 2, weight / (access.is_write ? 16 : 64)});
    }
    return problem;
  }

  [[nodiscard]] std::vector<int> unused_dimensions(const std::vector<Row>& rows, int variable) const {
    std::vector<int> unused;
    for (int d = 0; d < program_.variables[variable].rank; ++d) {
      if (std::ranges::all_of(rows, [&](const Row& row) { return row.arrays[variable].linear[d] == 0; }))
        unused.push_back(d);
    }
    return unused;
  }

  const Analysis& analysis_;
  const Program& program_;
  const WorkEstimate& workload_;
  std::vector<int> statements_;
  std::vector<int> leaders_;          ///< by statement, the one that it runs with
  std::map<AccessId, double> bytes_;  ///< that each access would move
  std::map<AccessId, double> weights_;
};

}  // namespace

std::vector<Matrix> placement_choices(const Analysis& analysis, const WorkEstimate& workload, int grid_dims) {
  const WorkEstimate::Work& work = workload.statements[workload.heaviest];
  const std::size_t depth = work.counters.size();
  std::vector<int> loops;
  for (int d = 0; d < std::ssize(work.counters); ++d) {
    if (work.indexes_data[d] && work.counters[d].size() > 1) loops.push_back(d);
  }
  // The longest few, in source order.
  constexpr std::size_t most_loops = 4;
  std::ranges::stable_sort(loops, std::greater{}, [&](int d) { return work.counters[d].size(); });
  loops.resize(std::min(loops.size(), most_loops));
  // A few fields or directions are no match for the cells.
  const auto length = [&](int d) { return work.counters[d].size(); };
  while (loops.size() > 2 && length(loops.back()) <= max_components && 4 * length(loops.back()) <= length(loops[1]))
    loops.pop_back();
  std::ranges::sort(loops);
  Matrix functions;
  for (const int d : loops) functions.push_back(unit_vector(depth, d));
  for (const AccessId id : accesses_of(analysis.program, workload.heaviest)) {
    for (const std::optional<Affine>& subscript : analysis.subscripts[id]) {
      if (!subscript || !access_of(analysis.program, id).is_write || functions.size() > most_loops) continue;
      const bool is_skewed = std::ssize(subscript->linear) - std::ranges::count(subscript->linear, 0) > 1;
      if (is_skewed && std::ranges::count(functions, subscript->linear) == 0) functions.push_back(subscript->linear);
    }
  }

  std::vector<Matrix> choices;
  for (unsigned subset = 1; subset < 1U << functions.size(); ++subset) {
    Matrix choice;
    for (std::size_t k = 0; k < functions.size(); ++k) {
      if ((subset >> k & 1U) != 0) choice.push_back(functions[k]);
    }
    if (std::ssize(choice) == grid_dims && null_space(choice, depth).size() + grid_dims == depth)
      choices.push_back(choice);
  }
  return choices;
}

std::optional<Mapping> find_allocation(const Analysis& analysis, const WorkEstimate& workload,
                                       const AllocationGoal& goal) {
  const AllocationSearch search(analysis, workload, goal.array_weights);
  std::vector<Row> rows;
  while (rows.size() < goal.heaviest.size()) {
    const std::optional<Row> row = search.place_operations(rows, goal);
    if (!row) return std::nullopt;
    rows.push_back(*row);
  }
  for (Row& row : rows) row = search.spread_arrays(rows, row).value_or(row);
  for (Row& row : rows) row = search.follow_homes(row, goal).value_or(row);
  return Mapping{rows};
}

std::optional<Mapping> allocation_by_owners(const Analysis& analysis, const WorkEstimate& workload,
                                            const std::vector<std::vector<int>>& dimensions) {
  const AllocationSearch search(analysis, workload, {});
  std::vector<Row> rows;
  for (const std::vector<int>& given : dimensions) {
    const std::optional<Row> row = search.follow_arrays(rows, given);
    if (!row) return std::nullopt;
    rows.push_back(*row);
  }
  for (Row& row : rows) row = search.spread_arrays(rows, row).value_or(row);
  return Mapping{rows};
}

bool keeps_pace(const Analysis& analysis, const WorkEstimate& workload, const Row& row, AccessId access) {
  const Affine& operation = row.statements[access.statement];
  const int variable = access_of(analysis.program, access).variable;
  std::optional<Affine> element = compose(row.arrays[variable], analysis.subscripts[access], operation.linear.size());
  const auto loop = static_cast<std::size_t>(std::ranges::find(operation.linear, 1) - operation.linear.begin());
  if (!element || loop == operation.linear.size() || operation.linear != unit_vector(operation.linear.size(), loop))
    return false;
  const std::int64_t reached = workload.range(access.statement, *element).size();
  const std::int64_t scale = std::exchange(element->linear[loop], 0);
  return scale > 1 && workload.range(access.statement, *element).size() <= 2 * scale &&
         10 * reached >= 9 * range_on(workload.variables[variable], row.arrays[variable], workload.sizes).size();
}

std::optional<Affine> misalignment(const Analysis& analysis, const Row& row, AccessId access) {
  const Affine& operation = row.statements[access.statement];
  const std::optional<Affine> element = compose(row.arrays[access_of(analysis.program, access).variable],
                                                analysis.subscripts[access], operation.linear.size());
  if (!element) return std::nullopt;
  return add_multiple(operation, -1, *element);
}

}  // namespace loopcast

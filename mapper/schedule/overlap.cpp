#include "mapper/schedule/overlap.hpp"

#include <algorithm>

#include "mapper/allocation/allocation.hpp"
#include "mapper/ilp/row_problem.hpp"

namespace loopcast {
namespace {

std::vector<DependencePolyhedron> flows_within(const Program& program, const PieceGraph& step,
                                               const std::vector<Conflict>& conflicts,
                                               const std::set<int>& unrepeated) {
  std::vector<DependencePolyhedron> flows;
  for (const Piece& from : step.pieces) {
    for (const Piece& to : step.pieces) {
      std::optional<isl::map> pairs;
      for (const Conflict& conflict : conflicts) {
        if (conflict.source.statement != from.statement || conflict.sink.statement != to.statement) continue;
        if (conflict.is_reorderable && unrepeated.contains(from.statement)) continue;
        if (access_of(program, conflict.source).is_write && !access_of(program, conflict.sink).is_write) {
          pairs = pairs ? pairs->unite(conflict.pairs) : conflict.pairs;
        }
      }
      if (!pairs) continue;
      const isl::map inside = pairs->coalesce().intersect_domain(from.instances).intersect_range(to.instances);
      std::ranges::move(polyhedra_by_level(inside, program.sizes.size()), std::back_inserter(flows));
    }
  }
  return flows;
}

/// How far from its home a statement writes, if that is a constant.
std::optional<std::int64_t> write_distance(const Decomposition& decomposition, const Row& row, int statement) {
  std::int64_t farthest = 0;
  for (const AccessId id : accesses_of(decomposition.program(), statement)) {
    if (!access_of(decomposition.program(), id).is_write) continue;
    const std::optional<Affine> distance = misalignment(*decomposition.analysis, row, id);
    if (!distance || !is_zero(distance->linear) || !is_zero(distance->sizes)) return std::nullopt;
    farthest = std::max(farthest, std::abs(distance->constant));
  }
  return farthest;
}

bool shares_what_it_writes(const Program& program, int statement, const std::vector<int>& others) {
  return std::ranges::any_of(program.statements[statement].accesses, [&](const Access& access) {
    return access.is_write && std::ranges::any_of(others, [&](int other) {
             return other != statement &&
                    std::ranges::count(program.statements[other].accesses, access.variable, &Access::variable) > 0;
           });
  });
}

}  // namespace

std::optional<Height> find_height(const Program& program, const std::vector<int>& statements,
                                  const std::vector<DependencePolyhedron>& dependences, const Row& allocation,
                                  const WorkEstimate& workload, int loop) {
  RowProblem problem(program, statements, false);
  problem.share_coefficient(loop);
  for (const DependencePolyhedron& dependence : dependences) problem.require_to_outrun(dependence, allocation);
  std::map<int, Box> short_loops;
  for (const int s : statements) {
    Box& box = short_loops[s] = Box(program.statements[s].loops.size());
    for (int d = 0; d < std::ssize(box); ++d) {
      if (d == loop) continue;
      const isl::val least = program.statements[s].domain.dim_min_val(d);
      const isl::val most = program.statements[s].domain.dim_max_val(d);
      if (least.is_int() && most.is_int() && !workload.statements[s].indexes_data[d]) {
        box[d] = {to_int64(least), to_int64(most) + 1};
      } else {
        problem.fix_coefficient(s, d, 0, 0);
      }
    }
  }
  std::optional<Row> row = problem.solve();
  if (!row) return std::nullopt;
  Height height{*row, std::abs(row->statements[statements[0]].linear[loop]), {}, unbounded};
  for (const int s : statements) {
    height.start[s] = range_on(short_loops[s], row->statements[s], workload.sizes);
    height.bottom = std::min(height.bottom, height.start[s].lo);
  }
  return height;
}

std::optional<DeepGhosts> find_deep_ghosts(const Decomposition& decomposition, const PieceGraph& step,
                                           const std::vector<Conflict>& conflicts, const WorkEstimate& workload,
                                           int loop, std::int64_t time_depth) {
  const Program& program = decomposition.program();
  const std::vector<int> statements = step.statements();
  DeepGhosts found;
  for (int p = 0; p < std::ssize(step.pieces); ++p) {
    const int s = step.pieces[p].statement;
    if (std::ranges::all_of(decomposition.mapping.allocation,
                            [&](const Row& row) { return write_distance(decomposition, row, s).has_value(); }))
      continue;
    if (!step.subgraph({p}).is_parallel() || shares_what_it_writes(program, s, statements)) return std::nullopt;
    found.unrepeated.insert(s);
  }
  const std::vector<DependencePolyhedron> flows = flows_within(program, step, conflicts, found.unrepeated);
  for (const Row& row : decomposition.mapping.allocation) {
    const std::optional<Height> height = find_height(program, statements, flows, row, workload, loop);
    if (!height) return std::nullopt;
    std::int64_t top = -unbounded;
    for (const auto& [s, values] : height->start)
      top = std::max(top, values.hi - 1 + write_distance(decomposition, row, s).value_or(0));
    top += height->slope * (time_depth - 1);
    Overlap overlap{height->row, height->slope * time_depth, top - height->bottom};
    for (Affine& function : overlap.shrink.statements) {
      function = scaled(function, -1);
      function.constant += top;
    }
    found.overlaps.push_back(overlap);
  }
  return found;
}

}  // namespace loopcast

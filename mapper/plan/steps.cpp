#include "mapper/plan/steps.hpp"

#include <isl/schedule.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <numeric>

#include "mapper/plan/overlap.hpp"
#include "mapper/plan/pieces.hpp"
#include "mapper/plan/step_rows.hpp"
#include "mapper/search/allocation.hpp"
#include "mapper/search/bands.hpp"

namespace loopcast {
namespace {

/// A remote window is sliced to about the first size, and may reach the second to stay deep enough for a register tile.
constexpr double small_window_bytes = 4 << 20;
constexpr double large_window_bytes = 16 << 20;
constexpr std::int64_t deep_slice = 256;

using Nodes = std::vector<StepNode>;

/// A row by which instances are classed as before, in or after the block of the current step.
struct Divider {
  Row row;
  std::int64_t origin = 0;
  unsigned pins = 0;  ///< the grid dimension that it is the allocation row of
};

class StepCutter {
 public:
  StepCutter(Plan& plan, const std::vector<Conflict>& conflicts, const Profile& profile, const StepChoices& choices)
      : plan_(plan),
        program_(plan.program()),
        conflicts_(conflicts),
        profile_(profile),
        choices_(choices),
        rows_(plan, profile) {}

  /// `loops` source loops are fixed by the steps around the graph, which follow the rows `path`.
  Nodes cut(const PieceGraph& graph, int loops, const std::vector<Row>& path) {
    Nodes nodes;
    std::vector<int> open;  // pieces that will share a stage
    const auto close = [&] {
      if (!open.empty()) nodes.push_back(stage(graph.subgraph(open), path));
      open.clear();
    };
    const std::vector<std::vector<int>> components = graph.components();
    for (auto next = components.begin(); next != components.end();) {
      std::vector<int> members = *next++;
      while (next != components.end() && can_follow_in_pipeline(graph, members, *next, path)) {
        members.insert(members.end(), next->begin(), next->end());
        ++next;
      }
      const PieceGraph component = graph.subgraph(members);
      const bool is_parallel = component.is_parallel();
      const std::optional<Slicing> slicing = is_parallel ? find_slicing(component, path) : std::nullopt;
      if (is_parallel && !slicing) {
        if (!can_join(graph, open, members)) close();
        open.insert(open.end(), members.begin(), members.end());
        continue;
      }
      close();
      nodes.push_back(slicing ? loop(component, slicing->row, 0, slicing->length, loops, path)
                              : cut_cycle(component, loops, path));
    }
    close();
    return nodes;
  }

  /// The components from the first to the last that use `Plan::in_rounds` run in a loop over rounds.
  Nodes cut_in_rounds(const PieceGraph& graph) {
    const std::vector<std::vector<int>> components = graph.components();
    const auto uses_rounds = [&](const std::vector<int>& members) {
      return std::ranges::any_of(members, [&](int p) {
        return std::ranges::any_of(program_.statements[graph.pieces[p].statement].accesses, [&](const Access& access) {
          return std::ranges::count(plan_.in_rounds, access.variable) > 0;
        });
      });
    };
    const auto joined = [&](auto first, auto last) {
      std::vector<int> members;
      for (; first != last; ++first) members.insert(members.end(), first->begin(), first->end());
      return graph.subgraph(members);
    };
    const auto first = std::ranges::find_if(components, uses_rounds);
    const auto last = std::find_if(components.rbegin(), components.rend(), uses_rounds).base();
    const PieceGraph inside = joined(first, last);
    if (std::ranges::any_of(inside.edges, [](const Edge& edge) { return (edge.down & 1U) != 0; }))
      throw Unplannable("a dependence runs against the rounds");
    Nodes nodes = cut(joined(components.begin(), first), 0, {});
    nodes.push_back(loop(inside, scaled(plan_.mapping.allocation[0], 1), 0, plan_.round_length, 0, {}));
    std::ranges::move(cut(joined(last, components.end()), 0, {}), std::back_inserter(nodes));
    return nodes;
  }

  /// A pipeline in which a rank's tiles are `length` long along `row`.
  StepNode pipeline(const PieceGraph& graph, const std::vector<int>& flow, const Row& row, std::vector<Row> path) {
    int lag = 0;
    for (std::size_t g = 0; g < flow.size(); ++g)
      lag += flow[g] == 0 ? 0 : plan_.grid.workers_along(static_cast<int>(g)) - 1;
    const std::int64_t extent = rows_.extent_of(graph, row);
    const double bytes = largest_remote_window(graph, path).first;
    std::int64_t length = rows_.pipeline_length(graph, row, lag);
    if (bytes > small_window_bytes) length = std::min(length, slice_length(bytes, extent));
    length = std::max<std::int64_t>(1, std::llround(static_cast<double>(length) * choices_.pipeline_factor));
    if (choices_.length > 0) length = choices_.length;

    const int coordinate = static_cast<int>(path.size());
    path.push_back(row);
    const StepNode leaf = stage(graph.within_step(row, 0, length, coordinate), path);
    plan_.stages.back().flow = flow;
    plan_.stages.back().reductions.clear();
    return {.coordinate = coordinate, .lag = lag, .body = {leaf}};
  }

 private:
  struct Slicing {
    Row row;
    std::int64_t length = 0;
  };

  StepNode stage(const PieceGraph& graph, const std::vector<Row>& path) {
    Stage made{.depth = static_cast<int>(path.size()), .rows = path, .reductions = graph.reductions()};
    for (const Piece& piece : graph.pieces) {
      const auto [entry, is_new] = made.instances.try_emplace(piece.statement, piece.instances);
      if (!is_new) entry->second = entry->second.unite(piece.instances).coalesce();
    }
    plan_.stages.push_back(std::move(made));
    return {.stage = static_cast<int>(plan_.stages.size()) - 1};
  }

  StepNode loop(const PieceGraph& graph, const Row& row, std::int64_t origin, std::int64_t length, int loops,
                std::vector<Row> path) {
    const int coordinate = static_cast<int>(path.size());
    path.push_back(row);
    return {.coordinate = coordinate, .body = cut(graph.within_step(row, origin, length, coordinate), loops, path)};
  }

  /// A stage has one block of virtual processors for all its statements, so they should span about the same ones.
  [[nodiscard]] bool span_alike(const PieceGraph& graph, const std::vector<int>& open,
                                const std::vector<int>& members) const {
    if (graph.pieces[open[0]].pinned != graph.pieces[members[0]].pinned) return false;
    for (const Row& row : plan_.mapping.allocation) {
      const std::int64_t first = rows_.extent_of(graph.subgraph(open), row);
      const std::int64_t second = rows_.extent_of(graph.subgraph(members), row);
      if (std::min(first, second) > 1 && std::abs(first - second) > 8 + (std::max(first, second) / 16)) return false;
    }
    return true;
  }

  [[nodiscard]] bool can_join(const PieceGraph& graph, std::vector<int> open, const std::vector<int>& members) const {
    if (open.empty()) return true;
    if (!span_alike(graph, open, members)) return false;
    open.insert(open.end(), members.begin(), members.end());
    return graph.subgraph(open).is_parallel();
  }

  /// Whether light parallel work can use what a pipeline's tiles leave in the cache, and cost it none of its steps.
  [[nodiscard]] bool can_follow_in_pipeline(const PieceGraph& graph, std::vector<int> members,
                                            const std::vector<int>& next, const std::vector<Row>& path) const {
    const PieceGraph before = graph.subgraph(members);
    if (plan_.grid.block > 0 || before.is_parallel() || !before.flow() || !span_alike(graph, members, next))
      return false;
    const PieceGraph follower = graph.subgraph(next);
    members.insert(members.end(), next.begin(), next.end());
    const PieceGraph both = graph.subgraph(members);
    if (both.edges.size() == before.edges.size() + follower.edges.size() || both.flow() != before.flow() ||
        !follower.is_parallel() || !follower.reductions().empty() ||
        rows_.most_instances(follower) > 2 * rows_.most_instances(before) || find_slicing(follower, path))
      return false;
    const Row row = rows_.for_pipeline(both, rows_.band_beyond(both, path));
    const std::int64_t extent = rows_.extent_of(before, row);
    return extent > 1 && extent >= rows_.extent_of(before, rows_.for_pipeline(before, rows_.band_beyond(before, path)));
  }

  /// The bytes that a rank would fetch in one step for the hungriest access, and that access.
  [[nodiscard]] std::pair<double, AccessId> largest_remote_window(const PieceGraph& graph,
                                                                  const std::vector<Row>& path) const {
    std::pair<double, AccessId> largest{0, {}};
    for (const int s : graph.statements()) {
      for (const AccessId id : accesses_of(program_, s)) {
        const Subscripts& subscripts = plan_.analysis->subscripts[id];
        Matrix fixed = linear_parts(path, s);
        const double elements = profile_.footprint(subscripts, s, fixed);
        double bytes =
            elements * static_cast<double>(size_of(program_.variables[access_of(program_, id).variable].type));
        bool is_remote = false;
        for (int g = 0; g < plan_.grid_dims(); ++g) {
          const Row& row = plan_.mapping.allocation[g];
          const std::optional<Affine> distance = misalignment(*plan_.analysis, row, id);
          is_remote = is_remote || (plan_.grid.parts[g] > 1 && (!distance || !is_zero(distance->linear)));
          if (profile_.footprint(subscripts, s, {row.statements[s].linear}) < profile_.footprint(subscripts, s, {}))
            bytes /= plan_.grid.parts[g];
        }
        if (is_remote && elements > 1 && bytes > largest.first) largest = {bytes, id};
      }
    }
    return largest;
  }

  static std::int64_t slice_length(double bytes, std::int64_t extent) {
    const auto length_for = [&](double wanted) {
      return static_cast<std::int64_t>(
          std::bit_floor(static_cast<std::uint64_t>(std::max(1.0, wanted / bytes * static_cast<double>(extent)))));
    };
    return std::clamp(deep_slice, length_for(small_window_bytes), length_for(large_window_bytes));
  }

  [[nodiscard]] std::optional<Slicing> find_slicing(const PieceGraph& graph, const std::vector<Row>& path) const {
    double bytes = 0;
    AccessId access;
    std::tie(bytes, access) = largest_remote_window(graph, path);
    if (bytes <= (choices_.length > 0 ? 0 : small_window_bytes) || graph.pieces[0].pinned != 0) return std::nullopt;
    const int s = access.statement;
    const Subscripts& subscripts = plan_.analysis->subscripts[access];
    std::optional<Slicing> best;
    const double whole = profile_.footprint(subscripts, s, linear_parts(path, s));
    bool has_one_home = false;
    for (const Row& row : rows_.band_beyond(graph, path)) {
      Matrix fixed = linear_parts(path, s);
      fixed.push_back(row.statements[s].linear);
      if (has_one_home || profile_.footprint(subscripts, s, fixed) >= whole) continue;
      best = {row, choices_.length > 0 ? choices_.length : slice_length(bytes, rows_.extent_of(graph, row))};
      // The best slice lies on one home, which need not pack it.
      has_one_home = std::ranges::any_of(plan_.mapping.allocation, [&](const Row& allocation) {
        const std::optional<Affine> home =
            compose(allocation.arrays[access_of(program_, access).variable], subscripts, fixed[0].size());
        return home && is_spanned(home->linear, fixed);
      });
    }
    return best;
  }

  /// The outermost source loop that the steps have not fixed, in the direction in which it runs.
  [[nodiscard]] std::optional<Row> source_loop(const PieceGraph& graph, int depth) const {
    const Statement& first = program_.statements[graph.pieces[0].statement];
    Row row = scaled(plan_.mapping.allocation[0], 0);
    for (const int s : graph.statements()) {
      if (shared_depth(first, program_.statements[s]) <= depth) return std::nullopt;
      row.statements[s].linear[depth] = first.loops[depth].direction;
    }
    return row;
  }

  /// A block of b values of -v starts at 1 - b, so that it holds the same instances as a block of v.
  [[nodiscard]] std::vector<Divider> allocation_dividers(const std::vector<int>& directions,
                                                         std::int64_t length) const {
    std::vector<Divider> dividers;
    for (int g = 0; g < plan_.grid_dims(); ++g) {
      if (directions[g] != 0)
        dividers.push_back(
            {scaled(plan_.mapping.allocation[g], directions[g]), directions[g] < 0 ? 1 - length : 0, 1U << g});
    }
    return dividers;
  }

  /// Splits each component that crosses ranks by the next divider, until none does. Absent if that fails.
  [[nodiscard]] std::optional<PieceGraph> divide(PieceGraph graph, const std::vector<Divider>& dividers,
                                                 std::int64_t length, int coordinate) const {
    for (std::size_t next = 0;; ++next) {
      std::vector<std::pair<int, Piece>> parts;
      bool is_done = true;
      for (const std::vector<int>& members : graph.components()) {
        const bool is_parallel = graph.subgraph(members).is_parallel();
        if (!is_parallel && next == dividers.size()) return std::nullopt;
        is_done = is_done && is_parallel;
        for (const int p : members) {
          const Piece& piece = graph.pieces[p];
          if (is_parallel) {
            parts.emplace_back(p, piece);
            continue;
          }
          const Divider& by = dividers[next];
          const isl::aff place = place_in_step(piece, by.row, by.origin, length, coordinate);
          for (const auto& [side, pins] :
               {std::pair(between(place, {}, -1), 0U), std::pair(between(place, 0, length - 1), by.pins),
                std::pair(between(place, length, {}), 0U)}) {
            const Piece part{piece.statement, piece.instances.intersect(side), piece.pinned | pins};
            if (!part.instances.is_empty()) parts.emplace_back(p, part);
          }
        }
      }
      if (is_done) return graph;
      graph = graph.refined(parts);
    }
  }

  std::optional<StepNode> try_blocked(const PieceGraph& graph, const Row& time, std::int64_t origin,
                                      std::int64_t length, const std::vector<Divider>& dividers, int loops,
                                      std::vector<Row> path) {
    const int coordinate = static_cast<int>(path.size());
    const std::optional<PieceGraph> divided =
        divide(graph.within_step(time, origin, length, coordinate), dividers, length, coordinate);
    if (!divided) return std::nullopt;
    path.push_back(time);
    return StepNode{.coordinate = coordinate, .body = cut(*divided, loops, path)};
  }

  std::optional<StepNode> try_cyclic_blocks(const PieceGraph& graph, const std::vector<int>& flow,
                                            const std::vector<Row>& band, int loops, const std::vector<Row>& path) {
    const std::int64_t length = plan_.grid.block;
    for (const Row& time : band) {
      std::vector<Divider> dividers = allocation_dividers(flow, length);
      const std::int64_t origin = dividers.empty() ? 0 : dividers[0].origin;
      for (const Row& other : band) {
        if (&other != &time) dividers.push_back({other, origin});
      }
      if (std::optional<StepNode> node = try_blocked(graph, time, origin, length, dividers, loops, path)) return node;
    }
    return std::nullopt;
  }

  /// With cyclic blocks, a pipeline takes one block for each rank at a time.
  StepNode pipeline_in_rounds(const PieceGraph& graph, const std::vector<int>& flow, const Row& row,
                              std::vector<Row> path, std::size_t next = 0) {
    const std::vector<Divider> rounds = allocation_dividers(flow, plan_.grid.block);
    if (plan_.grid.block == 0 || next == rounds.size()) return pipeline(graph, flow, row, path);
    const int g = std::countr_zero(rounds[next].pins);
    const std::int64_t length = plan_.grid.block * plan_.grid.workers_along(g);
    const int coordinate = static_cast<int>(path.size());
    path.push_back(rounds[next].row);
    const PieceGraph round = graph.within_step(rounds[next].row, flow[g] < 0 ? 1 - length : 0, length, coordinate);
    return {.coordinate = coordinate, .body = {pipeline_in_rounds(round, flow, row, path, next + 1)}};
  }

  StepNode cut_cycle(const PieceGraph& graph, int loops, std::vector<Row> path) {
    if (const std::optional<std::vector<int>> flow = graph.flow()) {
      const std::vector<Row> band = rows_.band_beyond(graph, path);
      if (plan_.grid.block > 0) {
        if (std::optional<StepNode> node = try_cyclic_blocks(graph, *flow, band, loops, path)) return *node;
      }
      return pipeline_in_rounds(graph, *flow, rows_.for_pipeline(graph, band), path);
    }
    const std::optional<Row> time = source_loop(graph, loops);
    if (!time) throw Unplannable("a cycle of dependences has no loop around it");
    const int coordinate = static_cast<int>(path.size());
    if (choices_.time_depth > 0 && plan_.grid.block == 0) {
      const PieceGraph steps = graph.within_step(*time, 0, choices_.time_depth, coordinate);
      if (const auto ghosts = find_deep_ghosts(plan_, steps, conflicts_, profile_, loops, choices_.time_depth)) {
        path.push_back(*time);
        const StepNode leaf = stage(steps, path);
        Stage& made = plan_.stages.back();
        made.overlaps = ghosts->overlaps;
        made.unrepeated = ghosts->unrepeated;
        std::erase_if(made.reductions,
                      [&](int a) { return !made.unrepeated.contains(program_.accumulations[a].statement); });
        return {.coordinate = coordinate, .body = {leaf}};
      }
    }
    // Where the counter names a row or column, dependences often turn there: split around it.
    const auto indexes_data = [&](int s) -> bool { return profile_.statements[s].indexes_data[loops]; };
    if (std::ranges::any_of(graph.statements(), indexes_data)) {
      const std::vector<int> directions(plan_.grid_dims(),
                                        program_.statements[graph.pieces[0].statement].loops[loops].direction);
      if (auto node = try_blocked(graph, *time, 0, 1, allocation_dividers(directions, 1), loops + 1, path))
        return *node;
    }
    return loop(graph, *time, 0, 1, loops + 1, path);
  }

  Plan& plan_;
  const Program& program_;
  const std::vector<Conflict>& conflicts_;
  const Profile& profile_;
  StepChoices choices_;
  StepRows rows_;
};

}  // namespace

void cut_into_steps(Plan& plan, const std::vector<Conflict>& conflicts, const Profile& profile,
                    const StepChoices& choices) {
  plan.choices = choices;
  StepCutter cutter(plan, conflicts, profile, choices);
  const PieceGraph graph(plan.program(), conflicts, plan.mapping.allocation);
  plan.steps = plan.in_rounds.empty() ? cutter.cut(graph, 0, {}) : cutter.cut_in_rounds(graph);
  if (choices.time_depth > 0 &&
      std::ranges::all_of(plan.stages, [](const Stage& stage) { return stage.overlaps.empty(); })) {
    throw Unplannable("no loop allows deep ghosts");
  }
}

void cut_into_pipeline(Plan& plan, const std::vector<Conflict>& conflicts, const Profile& profile,
                       const StepChoices& choices) {
  const Program& program = plan.program();
  const Mapping& mapping = plan.mapping;
  const PieceGraph graph(program, conflicts, mapping.allocation);
  plan.steps = {
      StepCutter(plan, conflicts, profile, choices).pipeline(graph, graph.flow().value(), mapping.schedule[0], {})};

  // A rank takes its virtual processors in turn at each time, and statements that tie come last.
  std::vector<Row> rows = mapping.schedule;
  rows.insert(rows.end() - 1, mapping.allocation.begin(), mapping.allocation.end());
  plan.fixed_order =
      isl_call(isl_schedule_insert_partial_schedule, isl::schedule::from_domain(source_order(program).domain()),
               band_of(program, graph.statements(), rows));
}

}  // namespace loopcast

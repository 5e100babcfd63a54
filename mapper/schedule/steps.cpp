#include "mapper/schedule/steps.hpp"

#include <isl/schedule.h>

#include <algorithm>
#include <bit>
#include <numeric>

#include "mapper/ilp/bands.hpp"
#include "mapper/schedule/chains.hpp"
#include "mapper/schedule/overlap.hpp"
#include "mapper/schedule/pieces.hpp"
#include "mapper/schedule/seams.hpp"
#include "mapper/schedule/step_rows.hpp"

namespace loopcast {
namespace {

using Nodes = std::vector<StepNode>;

/// A row by which instances are classed as before, in or after the block of the current step.
struct Divider {
  Row row;
  std::int64_t origin = 0;
  unsigned pins = 0;  ///< the grid dimension that it is the allocation row of
};

class StepCutter {
 public:
  StepCutter(const Decomposition& decomposition, const WorkEstimate& workload)
      : decomposition_(decomposition),
        program_(decomposition.program()),
        workload_(workload),
        choices_(decomposition.choices),
        rows_(decomposition, workload) {}

  std::vector<Stage> stages;  ///< of the nodes that it has made
  bool has_passes = false;    ///< some pipeline runs once for every few time steps
  bool has_seams = false;

  /// `loops` source loops are fixed by the steps around the graph, which follow the rows `path`.
  Nodes cut(const PieceGraph& graph, int loops, const std::vector<Row>& path) {
    Nodes nodes;
    std::vector<int> open;  // pieces that will share a stage
    const auto close = [&] {
      if (!open.empty()) nodes.push_back(stage(graph.subgraph(open), path));
      open.clear();
    };
    const bool has_one_block = decomposition_.grid.block == 0;
    const std::vector<Members> groups = has_one_block ? with_followers(graph, rows_, path) : graph.components();
    for (std::size_t next = 0; next < groups.size(); ++next) {
      const Members& members = groups[next];
      const PieceGraph component = graph.subgraph(members);
      const bool is_parallel = component.is_parallel();
      const std::optional<Slicing> slicing = is_parallel ? rows_.find_slicing(component, path) : std::nullopt;
      if (is_parallel && !slicing) {
        if (!can_join(graph, open, members)) {
          // The `sum = 0` before a loop must not part the loop's statements, which would then pass over memory twice.
          const auto has_loops = [&](int p) { return !program_.statements[graph.pieces[p].statement].loops.empty(); };
          std::vector<int> rest(std::ranges::find_if(open, has_loops), open.end());
          if (rest.size() == open.size() || !can_join(graph, rest, members)) rest.clear();
          open.resize(open.size() - rest.size());
          close();
          open = std::move(rest);
        }
        open.insert(open.end(), members.begin(), members.end());
        continue;
      }
      close();
      if (has_one_block && !is_parallel && component.flow() && rows_.outgrows_cache(component, path)) {
        if (const std::optional<Chain> chain = find_chain(graph, std::span(groups).subspan(next), rows_, path)) {
          nodes.push_back(pipeline(graph, chain->links, chain->row, path));
          next += chain->groups - 1;
          continue;
        }
      }
      nodes.push_back(slicing ? loop(component, slicing->row, 0, slicing->length, loops, path)
                              : cut_cycle(component, loops, path));
    }
    close();
    return nodes;
  }

  /// The components from the first to the last that use `in_rounds` run in a loop over rounds.
  Nodes cut_in_rounds(const PieceGraph& graph) {
    const std::vector<std::vector<int>> components = graph.components();
    const auto uses_rounds = [&](const std::vector<int>& members) {
      return std::ranges::any_of(members, [&](int p) {
        return std::ranges::any_of(program_.statements[graph.pieces[p].statement].accesses, [&](const Access& access) {
          return std::ranges::count(decomposition_.in_rounds, access.variable) > 0;
        });
      });
    };
    const auto part = [&](auto first, auto last) { return graph.subgraph(joined({first, last})); };
    const auto first = std::ranges::find_if(components, uses_rounds);
    const auto last = std::find_if(components.rbegin(), components.rend(), uses_rounds).base();
    const PieceGraph inside = part(first, last);
    if (std::ranges::any_of(inside.edges, [](const Edge& edge) { return (edge.down & 1U) != 0; }))
      throw Unplannable("a dependence runs against the rounds");
    Nodes nodes = cut(part(components.begin(), first), 0, {});
    nodes.push_back(
        loop(inside, scaled(decomposition_.mapping.allocation[0], 1), 0, decomposition_.round_length, 0, {}));
    std::ranges::move(cut(part(last, components.end()), 0, {}), std::back_inserter(nodes));
    return nodes;
  }

  /// One loop along `row` for a pipeline, and for any that follow it in a chain.
  StepNode pipeline(const PieceGraph& graph, const std::vector<Members>& chain, const Row& row, std::vector<Row> path) {
    const std::vector<Pipeline> pipelines = pipelines_of(graph, chain, decomposition_, rows_);
    std::vector<PieceGraph> links;
    for (const Members& link : chain) links.push_back(graph.subgraph(link));
    const std::int64_t length = rows_.pipeline_length(links, row, path);
    StepNode node{.coordinate = static_cast<int>(path.size())};
    path.push_back(row);
    for (std::size_t k = 0; k < links.size(); ++k) {
      node.body.push_back(stage(links[k].within_step(row, 0, length, node.coordinate), path));
      stages.back().kind = pipelines[k];
      stages.back().reductions.clear();
    }
    return node;
  }

  StepNode pipeline(const PieceGraph& graph, const Row& row, const std::vector<Row>& path) {
    Members all(graph.pieces.size());
    std::iota(all.begin(), all.end(), 0);
    return pipeline(graph, {all}, row, path);
  }

 private:
  StepNode stage(const PieceGraph& graph, const std::vector<Row>& path) {
    Stage made{.rows = path, .reductions = graph.reductions()};
    for (const Piece& piece : graph.pieces) {
      const auto [entry, is_new] = made.instances.try_emplace(piece.statement, piece.instances);
      if (!is_new) entry->second = entry->second.unite(piece.instances).coalesce();
    }
    stages.push_back(std::move(made));
    return {.stage = static_cast<int>(stages.size()) - 1};
  }

  StepNode loop(const PieceGraph& graph, const Row& row, std::int64_t origin, std::int64_t length, int loops,
                std::vector<Row> path) {
    const int coordinate = static_cast<int>(path.size());
    path.push_back(row);
    return {.coordinate = coordinate, .body = cut(graph.within_step(row, origin, length, coordinate), loops, path)};
  }

  [[nodiscard]] bool can_join(const PieceGraph& graph, std::vector<int> open, const std::vector<int>& members) const {
    if (open.empty()) return true;
    if (!rows_.span_alike(graph.subgraph(open), graph.subgraph(members))) return false;
    open.insert(open.end(), members.begin(), members.end());
    return graph.subgraph(open).is_parallel();
  }

  /// The outermost source loop that the steps have not fixed, in the direction in which it runs.
  [[nodiscard]] std::optional<Row> source_loop(const PieceGraph& graph, int depth) const {
    const Statement& first = program_.statements[graph.pieces[0].statement];
    Row row = scaled(decomposition_.mapping.allocation[0], 0);
    for (const int s : graph.statements()) {
      if (shared_depth(first, program_.statements[s]) <= depth) return std::nullopt;
      row.statements[s].linear[depth] = first.loops[depth].direction;
    }
    return row;
  }

  /// The outermost loop, if the blocks are skewed along it and a pipeline is to take only some of its iterations at a
  /// time.
  [[nodiscard]] std::optional<Row> skewing_loop(const PieceGraph& graph) const {
    const int s = decomposition_.heaviest;
    const Vector& processor = decomposition_.mapping.allocation[0].statements[s].linear;
    const bool is_skewed = !processor.empty() && processor[0] != 0 && !workload_.statements[s].indexes_data[0];
    return is_skewed && choices_.time_depth > 0 ? source_loop(graph, 0) : std::nullopt;
  }

  /// A block of b values of -v starts at 1 - b, so that it holds the same instances as a block of v.
  [[nodiscard]] std::vector<Divider> allocation_dividers(const std::vector<int>& directions,
                                                         std::int64_t length) const {
    std::vector<Divider> dividers;
    for (int g = 0; g < decomposition_.grid_dims(); ++g) {
      if (directions[g] != 0)
        dividers.push_back(
            {scaled(decomposition_.mapping.allocation[g], directions[g]), directions[g] < 0 ? 1 - length : 0, 1U << g});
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
    const std::int64_t length = decomposition_.grid.block;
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
    const std::vector<Divider> rounds = allocation_dividers(flow, decomposition_.grid.block);
    if (decomposition_.grid.block == 0 || next == rounds.size()) return pipeline(graph, row, path);
    const int g = std::countr_zero(rounds[next].pins);
    const std::int64_t length = decomposition_.grid.block * decomposition_.grid.workers_along(g);
    const int coordinate = static_cast<int>(path.size());
    path.push_back(rounds[next].row);
    const PieceGraph round = graph.within_step(rounds[next].row, flow[g] < 0 ? 1 - length : 0, length, coordinate);
    return {.coordinate = coordinate, .body = {pipeline_in_rounds(round, flow, row, path, next + 1)}};
  }

  std::optional<StepNode> try_deep_ghosts(const PieceGraph& graph, int loops, const std::vector<Row>& path) {
    const std::optional<DeepGhosts> ghosts = find_deep_ghosts(
        decomposition_, graph, *decomposition_.analysis->conflicts, workload_, loops, choices_.time_depth);
    if (!ghosts) return std::nullopt;
    StepNode leaf = stage(graph, path);
    Stage& made = stages.back();
    made.kind = *ghosts;
    std::erase_if(made.reductions, [&](int a) { return made.repeats(program_.accumulations[a].statement); });
    return leaf;
  }

  /// With deep ghosts for all of the graph, or else for all but its seams.
  std::optional<StepNode> try_time_steps_at_once(const PieceGraph& graph, const Row& time, int loops,
                                                 std::vector<Row> path) {
    const int coordinate = static_cast<int>(path.size());
    const PieceGraph steps = graph.within_step(time, 0, choices_.time_depth, coordinate);
    path.push_back(time);
    if (const std::optional<StepNode> all = try_deep_ghosts(steps, loops, path))
      return StepNode{.coordinate = coordinate, .body = {*all}};
    const std::optional<CoreAndRims> parts =
        choices_.parts_seams ? part_at_seams(decomposition_, steps, workload_, loops, choices_.time_depth, coordinate)
                             : std::nullopt;
    const std::optional<StepNode> core = parts ? try_deep_ghosts(parts->core, loops, path) : std::nullopt;
    if (!core) return std::nullopt;
    has_seams = true;
    return StepNode{.coordinate = coordinate, .body = {*core, loop(parts->rims, time, 0, 1, loops + 1, path)}};
  }

  StepNode cut_cycle(const PieceGraph& graph, int loops, const std::vector<Row>& path) {
    if (const std::optional<std::vector<int>> flow = graph.flow()) {
      if (const std::optional<Row> time = path.empty() ? skewing_loop(graph) : std::nullopt) {
        has_passes = true;
        return loop(graph, *time, 0, choices_.time_depth, loops, path);
      }
      const std::vector<Row> band = rows_.band_beyond(graph, path);
      if (decomposition_.grid.block > 0) {
        if (std::optional<StepNode> node = try_cyclic_blocks(graph, *flow, band, loops, path)) return *node;
      }
      return pipeline_in_rounds(graph, *flow, rows_.for_pipeline(graph, band), path);
    }
    const std::optional<Row> time = source_loop(graph, loops);
    if (!time) throw Unplannable("a cycle of dependences has no loop around it");
    if (choices_.time_depth > 0 && decomposition_.grid.block == 0) {
      if (std::optional<StepNode> node = try_time_steps_at_once(graph, *time, loops, path)) return *node;
    }
    // Where the counter names a row or column, dependences often turn there: split around it.
    const auto indexes_data = [&](int s) -> bool { return workload_.statements[s].indexes_data[loops]; };
    if (std::ranges::any_of(graph.statements(), indexes_data)) {
      const std::vector<int> directions(decomposition_.grid_dims(),
                                        program_.statements[graph.pieces[0].statement].loops[loops].direction);
      if (const std::int64_t block = decomposition_.grid.block; block > 1) {
        // The pivots of a step must lie within one block.
        const std::int64_t length = choices_.length > 0 && block % choices_.length == 0 ? choices_.length : block;
        const std::vector<Divider> dividers = allocation_dividers(directions, length);
        if (auto node = try_blocked(graph, *time, dividers[0].origin, length, dividers, loops, path)) return *node;
      }
      if (auto node = try_blocked(graph, *time, 0, 1, allocation_dividers(directions, 1), loops + 1, path))
        return *node;
    }
    return loop(graph, *time, 0, 1, loops + 1, path);
  }

  const Decomposition& decomposition_;
  const Program& program_;
  const WorkEstimate& workload_;
  StepChoices choices_;
  StepRows rows_;
};

}  // namespace

Schedule cut_into_steps(Decomposition decomposition, const WorkEstimate& workload) {
  Schedule schedule{std::move(decomposition)};
  const Program& program = schedule.program();
  const Mapping& mapping = schedule.mapping;
  const PieceGraph graph(program, schedule.analysis->conflicts.value(), mapping.allocation);
  StepCutter cutter(schedule, workload);
  if (!mapping.schedule.empty()) {
    schedule.steps = {cutter.pipeline(graph, mapping.schedule[0], {})};
  } else {
    schedule.steps = schedule.in_rounds.empty() ? cutter.cut(graph, 0, {}) : cutter.cut_in_rounds(graph);
  }
  schedule.stages = std::move(cutter.stages);
  schedule.choices.parts_seams = cutter.has_seams;
  if (schedule.choices.time_depth > 0 && !cutter.has_passes &&
      std::ranges::none_of(schedule.stages, &Stage::deep_ghosts))
    throw Unplannable("no loop allows deep ghosts");
  if (!schedule.papers_order) return schedule;
  // A rank takes its virtual processors in turn at each time, and statements that tie come last.
  std::vector<Row> rows = mapping.schedule;
  rows.insert(rows.end() - 1, mapping.allocation.begin(), mapping.allocation.end());
  schedule.fixed_order =
      isl_call(isl_schedule_insert_partial_schedule, isl::schedule::from_domain(source_order(program).domain()),
               band_of(program, graph.statements(), rows));
  return schedule;
}

Schedule on_one_rank(std::shared_ptr<const Analysis> analysis) {
  Schedule schedule{{std::move(analysis)}};
  const Program& program = schedule.program();
  if (program.statements.empty()) return schedule;
  Stage& whole = schedule.stages.emplace_back();
  for (int s = 0; s < std::ssize(program.statements); ++s) whole.instances.emplace(s, program.statements[s].domain);
  schedule.steps = {{.stage = 0}};
  if (!schedule.analysis->conflicts) schedule.fixed_order = source_order(program);
  return schedule;
}

}  // namespace loopcast

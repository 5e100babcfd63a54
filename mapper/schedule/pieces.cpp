#include "mapper/schedule/pieces.hpp"

#include <algorithm>
#include <set>

#include "mapper/dependences/components.hpp"
#include "mapper/ilp/bands.hpp"

namespace loopcast {

PieceGraph::PieceGraph(const Program& program, const std::vector<Conflict>& conflicts,
                       const std::vector<Row>& allocation)
    : allocation_(&allocation) {
  for (int s = 0; s < std::ssize(program.statements); ++s) pieces.push_back({s, program.statements[s].domain});
  std::map<std::tuple<int, int, int, std::vector<int>>, isl::map> merged;
  for (const Conflict& conflict : conflicts) {
    std::vector<int> observed;
    for (int a = 0; a < std::ssize(program.accumulations); ++a) {
      const Accumulation& accumulation = program.accumulations[a];
      if (belongs_to(conflict.source, accumulation) || belongs_to(conflict.sink, accumulation)) observed.push_back(a);
    }
    const int within = conflict.is_reorderable ? observed.front() : -1;
    if (conflict.is_reorderable) observed.clear();
    const auto [entry, is_new] =
        merged.try_emplace({conflict.source.statement, conflict.sink.statement, within, observed}, conflict.pairs);
    if (!is_new) entry->second = entry->second.unite(conflict.pairs);
  }
  constexpr unsigned most_coalesced = 12;  // it takes quadratic time
  const unsigned all = (1U << allocation.size()) - 1;
  for (const auto& [key, pairs] : merged) {
    add({std::get<0>(key), std::get<1>(key), pairs.n_basic_map() > most_coalesced ? pairs : pairs.coalesce(),
         std::get<2>(key), std::get<3>(key), all, all});
  }
}

void PieceGraph::add(Edge edge) {
  if (edge.pairs.is_empty()) return;
  const unsigned in_one_block = pieces[edge.from].pinned & pieces[edge.to].pinned;
  for (std::size_t g = 0; g < allocation_->size(); ++g) {
    const unsigned bit = 1U << g;
    const auto test = [&](unsigned& direction, Comparison compare) {
      if ((direction & bit) == 0) return;
      if ((in_one_block & bit) != 0 || pairs_where(edge.pairs, (*allocation_)[g], compare).is_empty())
        direction &= ~bit;
    };
    test(edge.up, &isl::aff::lt_set);
    test(edge.down, &isl::aff::gt_set);
  }
  edges.push_back(std::move(edge));
}

PieceGraph PieceGraph::refined(const std::vector<std::pair<int, Piece>>& parts) const {
  PieceGraph graph(allocation_);
  for (const auto& part : parts) graph.pieces.push_back(part.second);
  for (const Edge& edge : edges) {
    for (int from = 0; from < std::ssize(parts); ++from) {
      if (parts[from].first != edge.from) continue;
      const isl::map leaving = edge.pairs.intersect_domain(graph.pieces[from].instances);
      for (int to = 0; to < std::ssize(parts); ++to) {
        if (parts[to].first != edge.to) continue;
        graph.add({from, to, leaving.intersect_range(graph.pieces[to].instances), edge.accumulation, edge.observes,
                   edge.up, edge.down});
      }
    }
  }
  return graph;
}

PieceGraph PieceGraph::subgraph(const std::vector<int>& members) const {
  PieceGraph graph(allocation_);
  std::vector<int> place(pieces.size(), -1);
  for (const int member : members) {
    place[member] = static_cast<int>(graph.pieces.size());
    graph.pieces.push_back(pieces[member]);
  }
  for (const Edge& edge : edges) {
    if (place[edge.from] < 0 || place[edge.to] < 0) continue;
    graph.edges.push_back(edge);
    graph.edges.back().from = place[edge.from];
    graph.edges.back().to = place[edge.to];
  }
  return graph;
}

PieceGraph PieceGraph::within_step(const Row& row, std::int64_t origin, std::int64_t length, int coordinate) const {
  std::vector<std::pair<int, Piece>> parts;
  for (int p = 0; p < std::ssize(pieces); ++p) {
    Piece part = pieces[p];
    part.instances =
        part.instances.intersect(between(place_in_step(part, row, origin, length, coordinate), 0, length - 1));
    parts.emplace_back(p, part);
  }
  return refined(parts);
}

std::vector<std::vector<int>> PieceGraph::components() const {
  std::vector<std::pair<int, int>> arcs;
  for (const Edge& edge : edges) arcs.emplace_back(edge.from, edge.to);
  return ordered_components(static_cast<int>(pieces.size()), arcs);
}

std::vector<int> PieceGraph::statements() const {
  std::set<int> found;
  for (const Piece& piece : pieces) found.insert(piece.statement);
  return {found.begin(), found.end()};
}

std::vector<int> PieceGraph::reductions() const {
  std::set<int> found;
  for (const Edge& edge : edges) {
    if (edge.accumulation >= 0 && edge.crosses()) found.insert(edge.accumulation);
  }
  return {found.begin(), found.end()};
}

bool PieceGraph::is_parallel() const {
  // While ranks accumulate apart, the cell has no value that another access could use.
  const std::vector<int> apart = reductions();
  return std::ranges::all_of(edges, [&](const Edge& edge) {
    return edge.accumulation >= 0 ||
           (!edge.crosses() && std::ranges::find_first_of(edge.observes, apart) == edge.observes.end());
  });
}

std::optional<std::vector<int>> PieceGraph::flow() const {
  unsigned up = 0;
  unsigned down = 0;
  for (const Edge& edge : edges) {
    up |= edge.up;
    down |= edge.down;
  }
  if ((up & down) != 0) return std::nullopt;
  std::vector<int> directions;
  for (std::size_t g = 0; g < allocation_->size(); ++g)
    directions.push_back(static_cast<int>(up >> g & 1U) - static_cast<int>(down >> g & 1U));
  return directions;
}

isl::aff place_in_step(const Piece& piece, const Row& row, std::int64_t origin, std::int64_t length, int coordinate) {
  const isl::aff step = parameter_on(piece.instances.space(), step_name(coordinate));
  const isl::aff value = to_isl(row.statements[piece.statement], isl_call(isl_aff_get_domain_space, step.get()));
  return value.add_constant(-origin).sub(step.scale(length));
}

isl::set between(const isl::aff& value, std::optional<std::int64_t> least, std::optional<std::int64_t> most) {
  const isl::aff zero = value.scale(0);
  isl::set points = zero.eq_set(zero);
  if (least) points = points.intersect(value.ge_set(zero.add_constant(*least)));
  if (most) points = points.intersect(value.le_set(zero.add_constant(*most)));
  return points;
}

}  // namespace loopcast

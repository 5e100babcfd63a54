#include "mapper/schedule/seams.hpp"

#include <array>

#include "mapper/ilp/bands.hpp"
#include "mapper/schedule/overlap.hpp"

namespace loopcast {
namespace {

/// Whatever wraps around lies this near an end.
constexpr int margin = 8;

/// Where the virtual processors of one grid dimension end, in terms of the sizes.
class Ends {
 public:
  Ends(const Decomposition& decomposition, const Row& row) : row_(row) {
    const isl::set& domain = decomposition.program().statements[decomposition.heaviest].domain;
    const isl::set processors = domain.apply(to_isl(row.statements[decomposition.heaviest], domain.space()).as_map());
    // Any piece will do: ends in the wrong place only fail to take the far conflicts away.
    const auto take = [](std::optional<isl::aff>& end, const isl::pw_aff& bound) {
      bound.foreach_piece([&](const isl::set& /*where*/, const isl::multi_aff& value) { end = value.at(0); });
    };
    take(first_, isl_call(isl_set_dim_min, processors, 0));
    take(last_, isl_call(isl_set_dim_max, processors, 0));
  }

  /// How far an instance lies from the margin at each end.
  [[nodiscard]] std::array<isl::aff, 2> distances(int statement, const isl::space& space) const {
    const isl::aff processor = to_isl(row_.statements[statement], space);
    const auto on_space = [&](const std::optional<isl::aff>& end) {
      return isl_call(isl_pw_aff_insert_domain, isl::pw_aff(end.value()), space).as_aff();
    };
    return {processor.sub(on_space(first_)).add_constant(-margin),
            on_space(last_).sub(processor).add_constant(-margin)};
  }

 private:
  const Row& row_;
  std::optional<isl::aff> first_;
  std::optional<isl::aff> last_;
};

}  // namespace

std::optional<CoreAndRims> part_at_seams(const Decomposition& decomposition, const PieceGraph& step,
                                         const WorkEstimate& workload, int loop, std::int64_t time_depth,
                                         int coordinate) {
  const Program& program = decomposition.program();
  std::vector<Ends> ends;
  for (const Row& row : decomposition.mapping.allocation) ends.emplace_back(decomposition, row);
  // If the core holds the sink of a conflict, it must hold the source too. So it shrinks as fast as conflicts reach.
  std::vector<DependencePolyhedron> conflicts;
  for (const Edge& edge : step.edges) {
    const int sink = step.pieces[edge.to].statement;
    isl::map pairs = edge.pairs;
    for (const Ends& each : ends) {
      for (const isl::aff& distance : each.distances(sink, program.statements[sink].domain.space()))
        pairs = pairs.intersect_range(between(distance, 0, {}));
    }
    std::ranges::move(polyhedra_by_level(pairs, program.sizes.size()), std::back_inserter(conflicts));
  }
  std::vector<Piece> cores = step.pieces;
  std::vector<std::pair<int, Piece>> rims;
  for (std::size_t g = 0; g < ends.size(); ++g) {
    const std::optional<Height> height =
        find_height(program, step.statements(), conflicts, decomposition.mapping.allocation[g], workload, loop);
    if (!height) return std::nullopt;
    for (int p = 0; p < std::ssize(cores); ++p) {
      Piece& core = cores[p];
      const isl::aff retreat = place_in_step(core, height->row, height->bottom, height->slope * time_depth, coordinate);
      for (const isl::aff& distance :
           ends[g].distances(core.statement, program.statements[core.statement].domain.space())) {
        const isl::aff room = isl::pw_aff(distance).sub(retreat).as_aff();
        const isl::set rim = core.instances.intersect(between(room, {}, -1));
        if (!rim.is_empty()) rims.emplace_back(p, Piece{core.statement, rim});
        core.instances = core.instances.intersect(between(room, 0, {}));
      }
    }
  }
  std::vector<std::pair<int, Piece>> inside;
  for (int p = 0; p < std::ssize(cores); ++p) {
    if (!cores[p].instances.is_empty()) inside.emplace_back(p, cores[p]);
  }
  if (inside.empty() || rims.empty()) return std::nullopt;
  return CoreAndRims{step.refined(inside), step.refined(rims)};
}

}  // namespace loopcast

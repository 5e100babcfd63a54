#include "mapper/transform/dataflow.hpp"

#include <algorithm>
#include <utility>

namespace loopcast::passes {

std::optional<Dataflow> find_dataflow_in_bodies(const Program& program, const Accesses& accesses) {
  if (accesses.empty() || program.variables[access_of(program, accesses[0]).variable].rank > 0) return std::nullopt;
  Dataflow dataflow;
  std::optional<AccessId> last;  // write, before the statement at hand
  std::optional<AccessId> pending;
  for (const AccessId id : accesses) {
    if (pending && pending->statement != id.statement) last = std::exchange(pending, std::nullopt);
    const Access& access = access_of(program, id);
    if (access.is_write) pending = id;
    if (access.is_write && !access.is_conditional) continue;
    if (!last) return std::nullopt;
    const Statement& writer = program.statements[last->statement];
    const Statement& reader = program.statements[id.statement];
    const auto depth = static_cast<int>(writer.loops.size());
    if (std::ssize(reader.loops) != depth || shared_depth(writer, reader) < depth || writer.position == reader.position)
      return std::nullopt;
    const isl::set readers = access.relation.domain();
    const isl::map pairs = together(writer, reader, depth).intersect_range(readers);
    if (!pairs.domain().is_subset(access_of(program, *last).relation.domain())) return std::nullopt;
    if (!readers.is_empty()) dataflow.flows.push_back({*last, id, pairs});
  }
  return dataflow;
}

Dataflow find_dataflow(const Program& program, const Accesses& accesses) {
  if (std::optional<Dataflow> plain = find_dataflow_in_bodies(program, accesses)) return std::move(*plain);
  Program part{.isl = program.isl, .context = program.context};
  isl::union_map reads = isl::union_map::empty(program.isl->get());
  isl::union_map writes = reads;
  const auto is_read = [](const Access& access) { return !access.is_write || access.is_conditional; };
  for (const AccessId id : accesses) {
    const Statement& statement = program.statements[id.statement];
    if (part.statements.empty() || part.statements.back().name != statement.name) {
      part.statements.push_back({statement.name, {}, statement.loops, statement.domain, statement.position});
    }
    const Access& access = access_of(program, id);
    if (access.is_write) writes = writes.unite(access.relation);
    if (is_read(access)) reads = reads.unite(access.relation);
  }
  const isl::union_flow found =
      isl::union_access_info(reads).set_must_source(writes).set_schedule(source_order(part)).compute_flow();
  const isl::union_map sources = found.full_must_dependence();  // { write -> [read -> element] }
  const isl::union_map sourceless = found.may_no_source();

  Dataflow dataflow;
  for (const AccessId read : accesses) {
    const Access& access = access_of(program, read);
    if (!is_read(access)) continue;
    if (!sourceless.is_disjoint(access.relation)) dataflow.exposed.push_back(read);
    sources.intersect_range(isl::union_set(access.relation.wrap()))
        .range_factor_domain()
        .foreach_map([&](const isl::map& pairs) {
          const int writer = statement_index(pairs.domain_tuple_id().name());
          const auto write = std::ranges::find_if(
              accesses, [&](AccessId id) { return id.statement == writer && access_of(program, id).is_write; });
          if (!pairs.is_empty()) dataflow.flows.push_back({*write, read, pairs});
        });
  }
  return dataflow;
}

int depth_within(const Flow& flow, int most) {
  int depth = 0;
  while (depth < most && flow.pairs.is_subset(isl_call(isl_map_equate, isl::map::universe(flow.pairs.space()),
                                                       isl_dim_in, depth, isl_dim_out, depth))) {
    ++depth;
  }
  return depth;
}

std::size_t split_by_source(Program& program, AccessId read, const std::vector<Flow>& flows, const ServeRead& serve) {
  const Statement reader = program.statements[read.statement];
  std::vector<Statement> pieces;
  isl::set rest = reader.domain;
  for (const Flow& flow : flows) {
    if (flow.read != read) continue;
    flow.pairs.reverse().as_pw_multi_aff().foreach_piece([&](const isl::set& instances, const isl::multi_aff& source) {
      Statement piece = reader;
      serve(piece, flow, source.as_map());
      pieces.push_back(restricted(piece, instances));
      rest = rest.subtract(instances);
    });
  }
  if (!rest.is_empty()) pieces.push_back(restricted(reader, rest.coalesce()));
  program.statements[read.statement].body.clear();
  program.statements.insert(program.statements.end(), pieces.begin(), pieces.end());
  settle(program);
  return pieces.size();
}

}  // namespace loopcast::passes

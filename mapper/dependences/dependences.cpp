#include "mapper/dependences/dependences.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <tuple>

#include "mapper/ir/affine.hpp"

namespace loopcast {
namespace {

/// The accesses of one variable. Each has a tuple name of its own, so that isl's answer tells them apart.
struct NamedAccesses {
  std::map<std::string, AccessId> ids;
  isl::union_map reads;
  isl::union_map sure_writes;
  isl::union_map possible_writes;
  isl::union_map times;
};

/// { instance -> (position[0], direction * counter 0, position[1], ...) }, padded with zeros to `depth` loops.
isl::map source_time(const Statement& statement, std::size_t depth) {
  const isl::space space = statement.domain.space();
  isl::aff_list time(space.ctx(), static_cast<int>((2 * depth) + 1));
  for (std::size_t d = 0; d <= depth; ++d) {
    Affine counter{Vector(statement.loops.size())};
    time = time.add(to_isl({.constant = d < statement.position.size() ? statement.position[d] : 0}, space));
    if (d < statement.loops.size()) counter.linear[d] = statement.loops[d].direction;
    if (d < depth) time = time.add(to_isl(counter, space));
  }
  return isl::multi_aff(space.add_unnamed_tuple(time.size()), time).as_map();
}

NamedAccesses name_accesses(const Program& program, int variable) {
  const isl::union_map none = isl::union_map::empty(program.context.ctx());
  NamedAccesses named{{}, none, none, none, none};
  std::size_t depth = 0;
  for (const Statement& statement : program.statements) depth = std::max(depth, statement.loops.size());
  for (int s = 0; s < std::ssize(program.statements); ++s) {
    for (const AccessId id : accesses_of(program, s)) {
      const Access& access = access_of(program, id);
      if (access.variable != variable) continue;
      const std::string name = fmt::format("_{}_{}", s, id.access);
      named.ids[name] = id;
      isl::union_map& writes = access.is_conditional ? named.possible_writes : named.sure_writes;
      isl::union_map& kind = access.is_write ? writes : named.reads;
      kind = kind.unite(access.relation.intersect_params(program.context).set_domain_tuple(name));
      named.times = named.times.unite(source_time(program.statements[s], depth).set_domain_tuple(name));
    }
  }
  return named;
}

}  // namespace

std::vector<Dependence> find_dependences(const Program& program) {
  std::vector<Dependence> found;
  for (int variable = 0; variable < std::ssize(program.variables); ++variable) {
    const NamedAccesses named = name_accesses(program, variable);
    const auto add = [&](Dependence::Kind kind, const isl::union_access_info& question) {
      question.set_schedule_map(named.times).compute_flow().may_dependence().foreach_map([&](const isl::map& pairs) {
        const AccessId source = named.ids.at(pairs.domain_tuple_id().name());
        const AccessId sink = named.ids.at(pairs.range_tuple_id().name());
        found.push_back({kind, source, sink,
                         pairs.set_domain_tuple(program.statements[source.statement].name)
                             .set_range_tuple(program.statements[sink.statement].name)
                             .coalesce()});
      });
    };
    const isl::union_access_info reads(named.reads);
    const isl::union_access_info writes(named.sure_writes.unite(named.possible_writes));
    add(Dependence::Kind::flow, reads.set_must_source(named.sure_writes).set_may_source(named.possible_writes));
    add(Dependence::Kind::anti, writes.set_may_source(named.reads).set_kill(named.sure_writes));
    add(Dependence::Kind::output, writes.set_must_source(named.sure_writes).set_may_source(named.possible_writes));
    add(Dependence::Kind::input, reads.set_must_source(named.reads));
  }
  // isl lists its answer in the order of a hash table, which may differ between ranks.
  std::ranges::sort(found, {}, [](const Dependence& one) { return std::tuple(one.kind, one.source, one.sink); });
  return found;
}

}  // namespace loopcast

#include "mapper/transform/expand.hpp"

#include <algorithm>
#include <set>

#include "mapper/transform/passes.hpp"
#include "support/region.hpp"

namespace loopcast::passes {
namespace {

/// How the elements of an access spread as its loops run.
struct Spread {
  std::set<int> loops{};  ///< that move it
  int dimensions = 0;     ///< along which it moves
};

/// A subscript such as `t % 2` only cycles, and does not count.
Spread spread_of(const Access& access) {
  Spread spread;
  const isl::pw_multi_aff function = access.relation.as_pw_multi_aff();
  const int depth = static_cast<int>(access.relation.domain_tuple_dim());
  for (int dimension = 0; dimension < static_cast<int>(access.relation.range_tuple_dim()); ++dimension) {
    bool moves = false;
    function.foreach_piece([&](const isl::set&, const isl::multi_aff& piece) {
      const isl::aff subscript = piece.at(dimension);
      if (subscript.involves_locals() && isl::set::universe(piece.space().domain()).max_val(subscript).is_int()) return;
      for (int loop = 0; loop < depth; ++loop) {
        if (isl_aff_involves_dims(subscript.get(), isl_dim_in, loop, 1) != isl_bool_true) continue;
        spread.loops.insert(loop);
        moves = true;
      }
    });
    spread.dimensions += moves ? 1 : 0;
  }
  return spread;
}

/// Whether two iterations of the loop, in one run of it, write the same element.
bool rewrites(const Program& program, AccessId write, int loop) {
  const isl::map written = per_iteration(program, write, loop + 1);
  isl::map pairs = written.apply_range(written.reverse());
  for (int outer = 0; outer < loop; ++outer)
    pairs = isl_call(isl_map_equate, pairs, isl_dim_in, outer, isl_dim_out, outer);
  return !isl_call(isl_map_order_lt, pairs, isl_dim_in, loop, isl_dim_out, loop).is_empty();
}

isl::map expanded(const Program& program, AccessId id, const std::vector<int>& loops) {
  return isl_call(isl_map_flat_range_product, counters_of(program.statements[id.statement], loops),
                  access_of(program, id).relation);
}

/// Whether the element that is written, with the counters of the other loops, already tells the loop's counter.
bool is_implied(const Program& program, const Accesses& accesses, const std::vector<int>& others, int loop) {
  std::optional<isl::map> counters;
  for (const AccessId id : accesses) {
    if (!access_of(program, id).is_write) continue;
    const isl::map part =
        counters_of(program.statements[id.statement], {loop})
            .apply_domain(isl_call(isl_map_reset_tuple_id, expanded(program, id, others), isl_dim_out));
    counters = counters ? counters->unite(part) : part;
  }
  return !counters || counters->is_single_valued();
}

/// Whether all inner loops of this one use scratch that its iterations share. They then run one after another, and a
/// copy of a scalar for each would only be more to stream through.
bool is_held_by_scratch(const Program& program, const Statement& anchor, int loop) {
  const Accesses inside = accesses_between(program, anchor, loop, anchor.position[loop], anchor.position[loop]);
  std::set<int> scratch;
  for (const AccessId id : inside) {
    const Access& access = access_of(program, id);
    if (access.is_write && access.is_conditional && program.variables[access.variable].parameter < 0 &&
        program.variables[access.variable].rank > 0 && !follows(access, loop))
      scratch.insert(access.variable);
  }
  const auto is_shared = [&](const Access& access) { return scratch.contains(access.variable); };
  return !scratch.empty() && std::ranges::all_of(inside, [&](AccessId id) {
    const Statement& statement = program.statements[id.statement];
    return std::ssize(statement.loops) <= loop + 1 || std::ranges::any_of(statement.accesses, is_shared);
  });
}

}  // namespace

std::vector<int> loops_worth_expanding(const Program& program, const Accesses& accesses, int first, int end) {
  const Statement& anchor = program.statements[accesses[0].statement];
  const int variable = access_of(program, accesses[0]).variable;
  std::map<AccessId, Spread> spreads;
  const auto spread = [&](AccessId id) -> const Spread& {
    if (!spreads.contains(id)) spreads[id] = spread_of(access_of(program, id));
    return spreads[id];
  };
  const auto arrays_in = [&](int loop) {
    Accesses inside = accesses_between(program, anchor, loop, anchor.position[loop], anchor.position[loop]);
    std::erase_if(inside, [&](AccessId id) {
      return access_of(program, id).variable == variable ||
             program.variables[access_of(program, id).variable].rank == 0;
    });
    return inside;
  };

  std::vector<int> loops;
  for (int loop = end; loop-- > first;) {
    if (is_implied(program, accesses, loops, loop)) continue;
    if (std::ranges::any_of(arrays_in(loop), [&](AccessId id) { return spread(id).loops.contains(loop); })) {
      loops.insert(loops.begin(), loop);
    }
  }
  // A time loop may index a source or a gauge. It is known by writing the same data again and again, and is left out
  // if the copies would otherwise have more dimensions than the data.
  for (auto loop = loops.begin(); loop != loops.end();) {
    const Accesses inside = arrays_in(*loop);
    const int rank = program.variables[variable].rank + static_cast<int>(loops.size());
    const bool is_time = std::ranges::none_of(inside, [&](AccessId id) { return spread(id).dimensions >= rank; }) &&
                         std::ranges::any_of(inside, [&](AccessId id) {
                           return access_of(program, id).is_write && rewrites(program, id, *loop);
                         });
    loop = is_time || rank > max_array_rank ? loops.erase(loop) : loop + 1;
  }
  return loops;
}

void expand(Program& program, const Accesses& accesses, const std::vector<int>& loops, int variable) {
  for (const AccessId id : accesses) {
    access_of(program, id).relation = expanded(program, id, loops);
    access_of(program, id).variable = variable;
  }
  program.variables[variable].rank += static_cast<int>(loops.size());
}

void expand_scalars(Program& program, const PrivateDepths& depths) {
  // All are decided first, so that one expansion does not make a loop seem to index data.
  std::map<int, std::vector<int>> chosen;
  for (const auto& [variable, depth] : depths) {
    const Accesses accesses = accesses_of(program, variable);
    if (accesses.empty()) continue;
    chosen[variable] = loops_worth_expanding(program, accesses, 0, depth);
    std::erase_if(chosen[variable], [&](int loop) {
      return loop > 0 && is_held_by_scratch(program, program.statements[accesses[0].statement], loop);
    });
  }
  for (const auto& [variable, loops] : chosen) expand(program, accesses_of(program, variable), loops, variable);
  if (!chosen.empty()) settle(program);
}

}  // namespace loopcast::passes

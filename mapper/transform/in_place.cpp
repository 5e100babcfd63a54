#include <algorithm>

#include "mapper/transform/expand.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

bool is_lone_assignment(const Statement& statement, int depth) {
  return std::ssize(statement.loops) == depth && statement.body.size() == 1 && !statement.body[0].guard;
}

/// Whether the scalar can live in the cell that `store` writes, from its first access in an iteration to its last.
bool can_live_in(const Program& program, const Accesses& accesses, AccessId store, int depth) {
  const Statement& storing = program.statements[store.statement];
  const auto position = [&](AccessId id) { return program.statements[id.statement].position[depth]; };
  const isl::map cell = per_iteration(program, store, depth);
  for (const AccessId id : accesses) {
    // After the store the cell still holds the scalar only if that was a plain copy.
    const bool is_kept = storing.body[0].value.op == Expr::Op::load && !access_of(program, id).is_write;
    if (position(id) > position(store) && !is_kept) return false;
    if (!per_iteration(program, id, depth).domain().is_subset(cell.domain())) return false;
  }
  const int first = position(accesses.front());
  return std::ranges::all_of(
      accesses_between(program, storing, depth, first, position(accesses.back())), [&](AccessId other) {
        const Access& access = access_of(program, other);
        if (other == store || access.variable != access_of(program, store).variable) return true;
        const bool is_before =
            position(other) == first && is_lone_assignment(program.statements[other.statement], depth);
        if (!access.is_write && (is_before || position(other) > position(store))) return true;
        return per_iteration(program, other, depth).is_disjoint(cell);
      });
}

void move_to(Program& program, const Accesses& accesses, AccessId store, int depth) {
  const isl::map cell = per_iteration(program, store, depth);
  for (const AccessId id : accesses) {
    Access& access = access_of(program, id);
    access.relation = counters_of(program.statements[id.statement], first_loops(depth))
                          .intersect_domain(access.relation.domain())
                          .apply_range(cell)
                          .coalesce();
    access.variable = access_of(program, store).variable;
  }
  for (const AccessId id : accesses) {
    Statement& statement = program.statements[id.statement];
    std::erase_if(statement.body, [&](const Assignment& copy) {
      if (copy.access < 0 || copy.value.op != Expr::Op::load) return false;
      const Access& from = statement.accesses[copy.value.id];
      const Access& to = statement.accesses[copy.access];
      return from.variable == to.variable && from.relation.is_equal(to.relation);
    });
    tidy(statement);
  }
  settle(program);
}

}  // namespace

void accumulate_in_place(Program& program, const PrivateDepths& depths) {
  for (const auto& [variable, depth] : depths) {
    const Accesses accesses = accesses_of(program, variable);
    if (depth == 0 || accesses.empty()) continue;
    for (const AccessId use : accesses) {
      const Statement& statement = program.statements[use.statement];
      if (access_of(program, use).is_write || !is_lone_assignment(statement, depth)) continue;
      const AccessId store{use.statement, statement.body[0].access};
      const Variable& target = program.variables[access_of(program, store).variable];
      if (target.rank == 0 || target.type != program.variables[variable].type ||
          !can_live_in(program, accesses, store, depth))
        continue;
      // Iterations that could have had their own copies must not come to share a cell.
      const isl::map copies = counters_of(statement, loops_worth_expanding(program, accesses, 0, depth));
      if (!access_of(program, store).relation.apply_domain(copies).is_injective()) continue;
      move_to(program, accesses, store, depth);
      break;
    }
  }
}

}  // namespace loopcast::passes

#include <algorithm>

#include "mapper/ir/fold.hpp"
#include "mapper/ir/naming.hpp"
#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

/// Cheap enough to compute again at each use.
bool is_cheap(const Expr& value) {
  constexpr int most_operations = 2;
  int operations = 0;
  bool is_plain = true;
  for_each_node(value, [&](const Expr& node) {
    const bool is_arithmetic = node.op == Op::add || node.op == Op::subtract || node.op == Op::multiply;
    operations += is_arithmetic ? 1 : 0;
    is_plain &= is_arithmetic || node.op <= Op::load || node.op == Op::cast || node.op == Op::negate;
  });
  return is_plain && operations <= most_operations;
}

/// Whether the first access is the scalar's only write, and all that it reads stays as it is until the last use.
bool is_stable_copy(const Program& program, const Accesses& accesses, int depth) {
  const int defining = accesses[0].statement;
  const Statement& definition = program.statements[defining];
  if (std::ssize(definition.loops) != depth || definition.body.size() != 1 || definition.body[0].guard ||
      definition.body[0].access != accesses[0].access || !is_cheap(definition.body[0].value)) {
    return false;
  }
  const isl::set defined = per_iteration(program, accesses[0], depth).domain();
  for (auto use = accesses.begin() + 1; use != accesses.end(); ++use) {
    if (access_of(program, *use).is_write || !per_iteration(program, *use, depth).domain().is_subset(defined))
      return false;
  }
  const int last = program.statements[accesses.back().statement].position[depth];
  for (const AccessId later : accesses_between(program, definition, depth, definition.position[depth] + 1, last)) {
    if (!access_of(program, later).is_write) continue;
    for (int read = 0; read < std::ssize(definition.accesses); ++read) {
      if (definition.accesses[read].variable == access_of(program, later).variable &&
          !per_iteration(program, {defining, read}, depth).is_disjoint(per_iteration(program, later, depth))) {
        return false;
      }
    }
  }
  return true;
}

}  // namespace

void forward_copies(Program& program, const PrivateDepths& depths) {
  for (const auto& [variable, depth] : depths) {
    const Accesses accesses = accesses_of(program, variable);
    if (depth == 0 || accesses.empty() || !is_stable_copy(program, accesses, depth)) continue;
    Statement& definition = program.statements[accesses[0].statement];
    for (auto use = accesses.begin() + 1; use != accesses.end(); ++use) {
      Statement& user = program.statements[use->statement];
      substitute(definition, user, use->access, counters_of(user, first_loops(depth)).set_range_tuple(definition.name));
    }
    definition.body.clear();
    for (const AccessId id : accesses) tidy(program.statements[id.statement]);
    settle(program);
  }
}

}  // namespace loopcast::passes

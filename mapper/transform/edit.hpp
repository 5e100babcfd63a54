#pragma once

// What the passes share, to look at a program and to change it.

#include <functional>
#include <vector>

#include "mapper/ir/program.hpp"

namespace loopcast::passes {

using Accesses = std::vector<AccessId>;

/// In source order.
Accesses accesses_of(const Program& program, int variable);

inline Access& access_of(Program& program, AccessId id) {
  return program.statements[id.statement].accesses[id.access];
}

/// How many loops surround all the accesses.
int common_depth(const Program& program, const Accesses& accesses);

/// 0, 1, ..., count - 1
std::vector<int> first_loops(int count);

/// { instance -> the counters of these loops }
isl::map counters_of(const Statement& statement, const std::vector<int>& loops);

/// { counters of the `depth` outer loops -> an element that the access touches in that iteration }
isl::map per_iteration(const Program& program, AccessId id, int depth);

/// The accesses in the body of the `depth` outer loops of `anchor`, from the position `first` there to `last`.
Accesses accesses_between(const Program& program, const Statement& anchor, int depth, int first, int last);

/// Frees `count` positions after that of `anchor` at this depth.
void make_room(Program& program, const Statement& anchor, int depth, int count);

/// { instance of `first` -> instance of `second` in the same iteration of the `depth` outer loops }
isl::map together(const Statement& first, const Statement& second, int depth);

/// Whether a subscript of the access changes with the counter of this loop.
bool follows(const Access& access, int loop);

/// Gives a statement other counters. `old` is { new instance -> old instance }. The caller sees to its loops.
void change_counters(Statement& statement, const isl::multi_aff& old);

/// Makes two loops of the one at this depth around `anchor`: counter = length * outer + inner, with 0 <= inner <
/// length.
void strip_mine(Program& program, const Statement& anchor, int depth, long length);

/// Adds an access to the statement, and gives its number.
int add_access(Statement& statement, int variable, bool is_write, const isl::map& relation);
/// The same for a read, as an expression.
Expr add_load(const Program& program, Statement& statement, int variable, const isl::map& relation);

/// Calls `visit` on each node of the guard and the value.
void for_each_node(const Assignment& assignment, const std::function<void(const Expr&)>& visit);
/// How many nodes of the assignment are this operation with this id.
int count_uses(const Assignment& assignment, Expr::Op op, int id);

/// Puts the value that `definition` stores in the place of the user's read `use`. `iteration` is { user's instance ->
/// definition's }. The user's other accesses keep their numbers.
void substitute(const Statement& definition, Statement& user, int use, const isl::map& iteration);

/// Folds what the domain makes constant, lets equal reads share an access, and drops what is then unused.
void tidy(Statement& statement);

/// The statement on a part of its domain.
Statement restricted(Statement statement, const isl::set& instances);

/// Cuts each of the disjoint pieces into the parts within and outside `cut`.
void cut_pieces(std::vector<isl::set>& pieces, const isl::set& cut);

/// Restores the invariants of a program: drops statements that do nothing, sorts the rest and names them.
void settle(Program& program);

void remove_unused_temporaries(Program& program);

}  // namespace loopcast::passes

#include "mapper/transform/edit.hpp"

#include <algorithm>
#include <map>
#include <numeric>

#include "mapper/ir/fold.hpp"
#include "mapper/ir/naming.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

bool in_same_body(const Statement& statement, const Statement& anchor, int depth) {
  return shared_depth(statement, anchor) >= depth;
}

void fold_constants(Statement& statement) {
  rewrite_expressions(statement, [&](Expr node) {
    if (node.op == Op::load && statement.accesses[node.id].relation.is_empty()) return number(node.type, 0);
    if (node.op != Op::index) return node;
    const isl::pw_aff function =
        isl_pw_aff_n_piece(node.affine->get()) > 1 ? node.affine->gist(statement.domain) : *node.affine;
    node.affine = function;
    if (!function.isa_aff() || !function.as_aff().is_cst()) return node;
    const isl::val value = function.as_aff().constant_val();
    return value.abs().lt(1L << 62) ? number(node.type, value.num_si()) : node;
  });
  std::erase_if(statement.body,
                [](const Assignment& assignment) { return assignment.guard && is_false(*assignment.guard); });
}

/// Two reads may share an access if no write to their variable comes between them.
void share_reads(Statement& statement) {
  std::vector<int> available;
  for (Assignment& assignment : statement.body) {
    const auto share = [&](Expr node) {
      if (node.op != Op::load) return node;
      const Access& read = statement.accesses[node.id];
      const auto equal = std::ranges::find_if(available, [&](int other) {
        const Access& earlier = statement.accesses[other];
        return other == node.id || (earlier.variable == read.variable && earlier.relation.is_equal(read.relation));
      });
      if (equal == available.end()) {
        available.push_back(node.id);
      } else {
        statement.accesses[*equal].is_conditional &= read.is_conditional;
        node.id = *equal;
      }
      return node;
    };
    if (assignment.guard) assignment.guard = rewritten(*assignment.guard, share);
    assignment.value = rewritten(assignment.value, share);
    if (assignment.access < 0) continue;
    std::erase_if(available, [&](int read) {
      return statement.accesses[read].variable == statement.accesses[assignment.access].variable;
    });
  }
}

void drop_dead_locals(Statement& statement) {
  std::vector<Assignment>& body = statement.body;
  for (auto at = std::ssize(body); at-- > 0;) {
    const auto reads_it = [&](const Assignment& later) { return count_uses(later, Op::local, body[at].local) > 0; };
    if (body[at].local >= 0 && std::none_of(body.begin() + at + 1, body.end(), reads_it)) body.erase(body.begin() + at);
  }
}

/// Keeps the accesses and locals that are used, in the order of their first use.
void renumber(Statement& statement) {
  std::vector<Access> accesses;
  std::vector<Type> locals;
  std::map<int, int> access_numbers;
  std::map<int, int> local_numbers;
  const auto number_in = [](int& id, std::map<int, int>& numbers, auto& kept, const auto& old) {
    if (id < 0) return;
    const auto [entry, is_new] = numbers.emplace(id, kept.size());
    if (is_new) kept.push_back(old[id]);
    id = entry->second;
  };
  rewrite_expressions(statement, [&](Expr node) {
    if (node.op == Op::load) number_in(node.id, access_numbers, accesses, statement.accesses);
    if (node.op == Op::local || node.op == Op::let) number_in(node.id, local_numbers, locals, statement.locals);
    return node;
  });
  for (Assignment& assignment : statement.body) {
    number_in(assignment.access, access_numbers, accesses, statement.accesses);
    number_in(assignment.local, local_numbers, locals, statement.locals);
  }
  statement.accesses = std::move(accesses);
  statement.locals = std::move(locals);
}

/// A copy of the definition's value, with accesses and locals that it adds to the user. No local is bound twice.
Expr value_for(const Statement& definition, Statement& user, int use, const isl::map& iteration) {
  const Access replaced = user.accesses[use];
  std::map<int, int> locals;
  const auto rebind = [&](int local) {
    user.locals.push_back(definition.locals[local]);
    return locals[local] = static_cast<int>(user.locals.size()) - 1;
  };
  const auto adopt = [&](Expr node) {
    if (node.affine) node.affine = node.affine->pullback(iteration.as_pw_multi_aff());
    if (node.op == Op::local || node.op == Op::let)
      node.id = locals.contains(node.id) ? locals[node.id] : rebind(node.id);
    if (node.op != Op::load) return node;
    Access read = definition.accesses[node.id];
    read.relation = iteration.intersect_domain(replaced.relation.domain()).apply_range(read.relation);
    read.is_conditional |= replaced.is_conditional;
    node.id = static_cast<int>(user.accesses.size());
    user.accesses.push_back(read);
    return node;
  };
  std::vector<Assignment> steps;
  for (const Assignment& assignment : definition.body) {
    steps.push_back({.value = rewritten(assignment.value, adopt)});
    if (assignment.local >= 0) steps.back().local = rebind(assignment.local);
  }
  Expr value = steps.back().value;
  for (auto step = steps.rbegin() + 1; step != steps.rend(); ++step)
    value = Expr{Op::let, value.type, {step->value, value}, step->local};
  return value;
}

}  // namespace

Accesses accesses_of(const Program& program, int variable) {
  Accesses found;
  for (int statement = 0; statement < std::ssize(program.statements); ++statement) {
    const std::vector<Access>& accesses = program.statements[statement].accesses;
    for (int access = 0; access < std::ssize(accesses); ++access) {
      if (accesses[access].variable == variable) found.push_back({statement, access});
    }
  }
  return found;
}

int common_depth(const Program& program, const Accesses& accesses) {
  return shared_depth(program.statements[accesses.front().statement], program.statements[accesses.back().statement]);
}

std::vector<int> first_loops(int count) {
  std::vector<int> loops(count);
  std::iota(loops.begin(), loops.end(), 0);
  return loops;
}

isl::map counters_of(const Statement& statement, const std::vector<int>& loops) {
  isl::map map = isl::map::universe(statement.domain.space().add_unnamed_tuple(loops.size()));
  for (int at = 0; at < std::ssize(loops); ++at)
    map = isl_call(isl_map_equate, map, isl_dim_in, loops[at], isl_dim_out, at);
  return map;
}

isl::map per_iteration(const Program& program, AccessId id, int depth) {
  return access_of(program, id)
      .relation.apply_domain(counters_of(program.statements[id.statement], first_loops(depth)));
}

Accesses accesses_between(const Program& program, const Statement& anchor, int depth, int first, int last) {
  Accesses found;
  for (int number = 0; number < std::ssize(program.statements); ++number) {
    const Statement& statement = program.statements[number];
    if (!in_same_body(statement, anchor, depth) || statement.position[depth] < first ||
        statement.position[depth] > last)
      continue;
    for (int access = 0; access < std::ssize(statement.accesses); ++access) found.push_back({number, access});
  }
  return found;
}

void make_room(Program& program, const Statement& anchor, int depth, int count) {
  for (Statement& statement : program.statements) {
    if (in_same_body(statement, anchor, depth) && statement.position[depth] > anchor.position[depth]) {
      statement.position[depth] += count;
    }
  }
}

isl::map together(const Statement& first, const Statement& second, int depth) {
  return counters_of(first, first_loops(depth)).apply_range(counters_of(second, first_loops(depth)).reverse());
}

bool follows(const Access& access, int loop) {
  bool found = false;
  access.relation.as_pw_multi_aff().foreach_piece([&](const isl::set&, const isl::multi_aff& piece) {
    found |= isl_multi_aff_involves_dims(piece.get(), isl_dim_in, loop, 1) == isl_bool_true;
  });
  return found;
}

void change_counters(Statement& statement, const isl::multi_aff& old) {
  statement.domain = statement.domain.preimage(old);
  for (Access& access : statement.accesses) access.relation = access.relation.preimage_domain(old);
  rewrite_expressions(statement, [&](Expr node) {
    if (node.affine) node.affine = node.affine->pullback(old);
    return node;
  });
}

void strip_mine(Program& program, const Statement& anchor, int depth, long length) {
  const Statement around = anchor;  // NOLINT(performance-unnecessary-copy-initialization): the loop changes it
  for (Statement& statement : program.statements) {
    if (shared_depth(statement, around) <= depth) continue;
    const isl::multi_aff same = isl_call(isl_multi_aff_insert_dims,
                                         statement.domain.space().identity_multi_aff_on_domain(), isl_dim_in, depth, 1);
    const isl::multi_aff counters = same.space().domain().identity_multi_aff_on_domain();
    change_counters(statement, same.set_at(depth, counters.at(depth).scale(length).add(counters.at(depth + 1))));
    statement.domain = isl_call(isl_set_lower_bound_si, statement.domain, isl_dim_set, depth + 1, 0);
    statement.domain = isl_call(isl_set_upper_bound_val, statement.domain, isl_dim_set, depth + 1,
                                isl::val(statement.domain.ctx(), length - 1));
    for (Access& access : statement.accesses) access.relation = access.relation.intersect_domain(statement.domain);
    const Loop loop = statement.loops[depth];
    statement.loops[depth].counter += "_inner";
    statement.loops.insert(statement.loops.begin() + depth, {loop.counter + "_outer", loop.direction});
    statement.position.insert(statement.position.begin() + depth + 1, 0);
  }
  name_tuples(program);
}

int add_access(Statement& statement, int variable, bool is_write, const isl::map& relation) {
  statement.accesses.push_back(
      {variable, is_write, false, relation.intersect_domain(statement.domain), statement.place});
  return static_cast<int>(statement.accesses.size()) - 1;
}

Expr add_load(const Program& program, Statement& statement, int variable, const isl::map& relation) {
  return {
      .op = Op::load, .type = program.variables[variable].type, .id = add_access(statement, variable, false, relation)};
}

void for_each_node(const Assignment& assignment, const std::function<void(const Expr&)>& visit) {
  if (assignment.guard) for_each_node(*assignment.guard, visit);
  for_each_node(assignment.value, visit);
}

int count_uses(const Assignment& assignment, Op op, int id) {
  int count = 0;
  for_each_node(assignment, [&](const Expr& node) { count += node.op == op && node.id == id ? 1 : 0; });
  return count;
}

void substitute(const Statement& definition, Statement& user, int use, const isl::map& iteration) {
  rewrite_expressions(user, [&](const Expr& node) {
    return node.op == Op::load && node.id == use ? value_for(definition, user, use, iteration) : node;
  });
}

void tidy(Statement& statement) {
  fold_constants(statement);
  drop_dead_locals(statement);
  share_reads(statement);
  renumber(statement);
}

Statement restricted(Statement statement, const isl::set& instances) {
  statement.domain = instances;
  for (Access& access : statement.accesses) access.relation = access.relation.intersect_domain(instances).coalesce();
  tidy(statement);
  return statement;
}

void cut_pieces(std::vector<isl::set>& pieces, const isl::set& cut) {
  for (std::size_t at = pieces.size(); at-- > 0;) {
    if (pieces[at].is_subset(cut) || pieces[at].is_disjoint(cut)) continue;
    pieces.push_back(pieces[at].subtract(cut).coalesce());
    pieces[at] = pieces[at].intersect(cut).coalesce();
  }
}

void settle(Program& program) {
  std::erase_if(program.statements, [](const Statement& statement) { return statement.body.empty(); });
  std::ranges::stable_sort(program.statements, {}, &Statement::position);
  name_tuples(program);
}

void remove_unused_temporaries(Program& program) {
  std::vector<Variable> kept;
  for (int variable = 0; variable < std::ssize(program.variables); ++variable) {
    const Accesses accesses = accesses_of(program, variable);
    if (accesses.empty() && program.variables[variable].parameter < 0) continue;
    for (const AccessId id : accesses) access_of(program, id).variable = static_cast<int>(kept.size());
    kept.push_back(program.variables[variable]);
  }
  program.variables = std::move(kept);
}

}  // namespace loopcast::passes

#include <algorithm>
#include <array>
#include <map>
#include <set>
#include <span>

#include "mapper/ir/fold.hpp"
#include "mapper/ir/naming.hpp"
#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

/// Neighbouring statements of one loop body, and the scalars that live only among them.
struct Run {
  int first = 0;
  int last = 0;
  std::set<int> scalars{};
};

/// Whether two statements of one loop body write neighbouring elements that the loop steps over, and read no other
/// cells of that array. A vector can then store whole cells.
bool write_one_cell(const Statement& first, const Statement& second) {
  const auto depth = static_cast<int>(first.loops.size());
  const Access& write = first.accesses[first.body[0].access];
  const auto rank = static_cast<int>(write.relation.range_tuple_dim());
  if (depth == 0 || rank == 0 || std::ssize(second.loops) != depth || shared_depth(first, second) < depth ||
      first.position == second.position || second.accesses[second.body[0].access].variable != write.variable)
    return false;
  // A contraction keeps its cells in registers, and has no need of that.
  const auto is_reused = [](const Access& access) { return !access.relation.is_injective(); };
  if (depth > 2 && first.accesses.size() >= 4 && std::ranges::all_of(first.accesses, is_reused)) return false;
  // { element of the write -> element of the other access, `steps` iterations later }
  const auto distance = [&](const Statement& statement, const Access& other, int steps) -> std::optional<long> {
    const isl::multi_aff counters = first.domain.space().identity_multi_aff_on_domain();
    const isl::map later = counters.set_at(depth - 1, counters.at(depth - 1).add_constant(steps)).as_map();
    const isl::set deltas = later.apply_range(together(first, statement, depth))
                                .apply_range(other.relation)
                                .apply_domain(write.relation)
                                .deltas()
                                .project_out_all_params();
    if (deltas.is_empty() || !deltas.is_singleton()) return std::nullopt;
    const isl::multi_val point = deltas.sample_point().multi_val();
    for (int d = 0; d + 2 < rank; ++d) {
      if (!point.at(d).is_zero()) return std::nullopt;
    }
    return (rank > 1 ? point.at(rank - 2).num_si() * max_components : 0) + point.at(rank - 1).num_si();
  };
  const std::optional<long> cell = distance(first, write, 1);
  if (!cell || *cell < 2 || *cell > max_components) return false;
  return std::ranges::all_of(std::array{&first, &second}, [&](const Statement* statement) {
    return std::ranges::all_of(statement->accesses, [&](const Access& access) {
      return access.variable != write.variable || std::abs(distance(*statement, access, 0).value_or(*cell)) < *cell;
    });
  });
}

/// Whether a later statement of the run fills a local array that an earlier one reads, and so in a later iteration.
/// As one statement they would look like a recurrence.
bool hands_values_on(const Program& program, const Run& run) {
  for (int later = run.first + 1; later <= run.last; ++later) {
    const Statement& writer = program.statements[later];
    const Access& write = writer.accesses[writer.body[0].access];
    const Variable& array = program.variables[write.variable];
    if (array.parameter >= 0 || array.rank == 0 || !write.relation.is_injective()) continue;
    for (const AccessId id : accesses_of(program, write.variable)) {
      if (id.statement >= run.first && id.statement < later && !access_of(program, id).is_write) return true;
    }
  }
  return false;
}

std::vector<Run> find_runs(const Program& program, const PrivateDepths& depths) {
  std::vector<Run> runs;
  for (const auto& [variable, depth] : depths) {
    const Accesses accesses = accesses_of(program, variable);
    if (accesses.empty() || !access_of(program, accesses[0]).is_write || access_of(program, accesses[0]).is_conditional)
      continue;
    const Run run{accesses.front().statement, accesses.back().statement, {variable}};
    const auto is_in_body = [depth = depth](const Statement& statement) {
      return std::ssize(statement.loops) == depth;
    };
    if (std::all_of(&program.statements[run.first], &program.statements[run.last] + 1, is_in_body) &&
        !hands_values_on(program, run))
      runs.push_back(run);
  }
  for (int number = 1; number < std::ssize(program.statements); ++number) {
    if (write_one_cell(program.statements[number - 1], program.statements[number]))
      runs.push_back({number - 1, number});
  }
  std::ranges::stable_sort(runs, {}, &Run::first);
  std::vector<Run> joined;
  for (Run& run : runs) {
    if (joined.empty() || joined.back().last < run.first) {
      joined.push_back(run);
    } else {
      joined.back().last = std::max(joined.back().last, run.last);
      joined.back().scalars.merge(run.scalars);
    }
  }
  return joined;
}

/// Appends a statement, in which each of the scalars becomes the local that `locals` gives it.
void append(Statement& merged, Statement next, const std::map<int, int>& locals) {
  const int first_access = static_cast<int>(merged.accesses.size());
  const int first_local = static_cast<int>(merged.locals.size());
  const auto local_of = [&](int access) {
    const auto local = locals.find(next.accesses[access].variable);
    return local == locals.end() ? -1 : local->second;
  };
  rewrite_expressions(next, [&](Expr node) {
    if (node.op == Op::local || node.op == Op::let) node.id += first_local;
    if (node.op != Op::load) return node;
    const int local = local_of(node.id);
    return Expr{
        .op = local < 0 ? Op::load : Op::local, .type = node.type, .id = local < 0 ? node.id + first_access : local};
  });
  Assignment assignment = next.body[0];
  assignment.local = local_of(assignment.access);
  assignment.access = assignment.local < 0 ? assignment.access + first_access : -1;
  merged.body.push_back(std::move(assignment));
  merged.accesses.insert(merged.accesses.end(), next.accesses.begin(), next.accesses.end());
  merged.locals.insert(merged.locals.end(), next.locals.begin(), next.locals.end());
}

/// Whether `assignment` changes something that `reader` reads.
bool disturbs(const Statement& statement, const Assignment& assignment, const Assignment& reader) {
  bool found = false;
  for_each_node(reader, [&](const Expr& node) {
    found |= node.op == Op::local && node.id == assignment.local;
    found |= node.op == Op::load && assignment.access >= 0 &&
             statement.accesses[node.id].variable == statement.accesses[assignment.access].variable;
  });
  return found;
}

/// Puts the value of a local that is set once and used once in the place of its use, so that `p = a * b; c += p`
/// is the same statement as `c += a * b`.
void inline_single_uses(Statement& statement) {
  constexpr int most_nodes = 200;
  std::vector<Assignment>& body = statement.body;
  for (std::size_t at = 0; at < body.size(); ++at) {
    const Assignment& definition = body[at];
    const int local = definition.local;
    if (local < 0 || definition.guard || std::ranges::count(body, local, &Assignment::local) > 1) continue;
    int uses = 0;
    for (const Assignment& each : body) uses += count_uses(each, Op::local, local);
    if (uses != 1 || node_count(definition.value) > most_nodes) continue;
    for (std::size_t use = at + 1; use < body.size(); ++use) {
      const auto substitute = [&](const Expr& node) {
        return node.op == Op::local && node.id == local ? definition.value : node;
      };
      if (body[use].guard) body[use].guard = rewritten(*body[use].guard, substitute);
      body[use].value = rewritten(body[use].value, substitute);
      if (disturbs(statement, body[use], definition)) break;
    }
  }
}

/// The write in the other arm of an `if` that reaches the same element, if this one could as well wait until then.
Assignment* twin_of(Statement& statement, std::size_t at) {
  const Assignment& first = statement.body[at];
  const Access& write = statement.accesses[first.access];
  const Assignment test{.value = first.guard.value()};
  for (Assignment& later : std::span(statement.body).subspan(at + 1)) {
    const bool is_opposite =
        later.guard && (same(*later.guard, negation(test.value)) || same(negation(*later.guard), test.value));
    if (is_opposite && later.access >= 0 && statement.accesses[later.access].variable == write.variable &&
        statement.accesses[later.access].relation.is_equal(write.relation))
      return &later;
    const auto meets = [&](int access) {
      return !is_opposite && access >= 0 && statement.accesses[access].variable == write.variable &&
             !statement.accesses[access].relation.is_disjoint(write.relation);
    };
    bool is_in_the_way = meets(later.access) || disturbs(statement, later, test);
    for_each_node(later, [&](const Expr& node) { is_in_the_way |= node.op == Op::load && meets(node.id); });
    if (is_in_the_way) break;
  }
  return nullptr;
}

/// `if (c) a[i] = x; else a[i] = y;` becomes one write that is sure to happen.
void join_twin_writes(Statement& statement) {
  for (std::size_t at = 0; at < statement.body.size(); ++at) {
    Assignment& first = statement.body[at];
    Assignment* twin = first.access >= 0 && first.guard && !contains(*first.guard, Op::load) &&
                               !contains(*first.guard, Op::let) && !contains(first.value, Op::let)
                           ? twin_of(statement, at)
                           : nullptr;
    if (twin == nullptr) continue;
    // An update, such as that of a sum, is better off as it is.
    bool is_update = false;
    for (const Assignment* each : {&first, twin}) {
      for_each_node(each->value, [&](const Expr& node) {
        is_update |= node.op == Op::load &&
                     statement.accesses[node.id].variable == statement.accesses[first.access].variable &&
                     !statement.accesses[first.access].relation.is_injective();
      });
    }
    if (is_update) continue;
    const Expr held{.op = Op::local, .type = first.value.type, .id = static_cast<int>(statement.locals.size())};
    statement.locals.push_back(held.type);
    *twin = {.access = twin->access, .value = choose(*first.guard, held, twin->value)};
    statement.accesses[twin->access].is_conditional = false;
    first = {.local = held.id, .value = choose(*first.guard, first.value, number(held.type, 0))};
  }
}

/// One statement for each combination of the run's affine conditions; none if there are too many.
std::vector<Statement> merged_pieces(const Program& program, const Run& run) {
  constexpr std::size_t most_pieces = 9;
  std::vector<Statement> members(&program.statements[run.first], &program.statements[run.last] + 1);
  isl::set all = members[0].domain;
  for (Statement& member : members) {
    name_tuples(program, member, members[0].name);
    if (!member.domain.is_subset(all)) all = all.unite(member.domain).coalesce();
  }
  std::vector<isl::set> pieces = {all};
  for (const Statement& member : members) {
    cut_pieces(pieces, member.domain);
    if (pieces.size() > most_pieces) return {};
  }
  std::vector<Statement> result;
  for (const isl::set& piece : pieces) {
    Statement merged{members[0].name, members[0].place, members[0].loops, piece, members[0].position};
    std::map<int, int> locals;
    for (const int scalar : run.scalars) {
      locals[scalar] = static_cast<int>(merged.locals.size());
      merged.locals.push_back(program.variables[scalar].type);
    }
    for (const Statement& member : members) {
      if (!piece.is_disjoint(member.domain)) append(merged, member, locals);
    }
    join_twin_writes(merged);
    inline_single_uses(merged);
    result.push_back(restricted(merged, piece));
  }
  return result;
}

}  // namespace

void merge_locals(Program& program, const PrivateDepths& depths) {
  const std::vector<Run> runs = find_runs(program, depths);
  for (const Run& run : runs) {
    const std::vector<Statement> pieces = merged_pieces(program, run);
    if (pieces.empty()) continue;
    for (int member = run.first; member <= run.last; ++member) program.statements[member].body.clear();
    program.statements.insert(program.statements.end(), pieces.begin(), pieces.end());
  }
  if (!runs.empty()) settle(program);
}

}  // namespace loopcast::passes

#include <algorithm>
#include <map>
#include <optional>
#include <set>

#include "mapper/ir/naming.hpp"
#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

constexpr long most_iterations = 27;
constexpr long most_elements = 27;
constexpr long most_terms = 27;
constexpr long most_piecewise_terms = 9;
constexpr std::size_t most_new_statements = 200;

/// The least and greatest value of a dimension whatever the sizes, if they are few apart.
std::optional<std::pair<long, long>> short_range(const isl::set& set, int dimension, long most) {
  const isl::val least = set.dim_min_val(dimension);
  const isl::val greatest = set.dim_max_val(dimension);
  if (!least.is_int() || !greatest.is_int() || greatest.sub(least).ge(most) || least.abs().gt(1L << 30))
    return std::nullopt;
  return std::pair(least.num_si(), greatest.num_si());
}

/// The subscripts of an access, if they are the same at all instances and sizes.
std::optional<std::vector<long>> constant_subscripts(const Access& access) {
  const isl::set elements = access.relation.range();
  std::vector<long> subscripts;
  for (int dimension = 0; dimension < static_cast<int>(elements.tuple_dim()); ++dimension) {
    const auto range = short_range(elements, dimension, 1);
    if (!range) return std::nullopt;
    subscripts.push_back(range->first);
  }
  return subscripts;
}

/// The statement without its innermost loop, at one value of that loop's counter.
Statement at_iteration(Statement statement, long value) {
  const int loop = static_cast<int>(statement.loops.size()) - 1;
  const isl::space space = statement.domain.space();
  const isl::multi_aff fixed =
      space.identity_multi_aff_on_domain().set_at(loop, space.zero_aff_on_domain().add_constant(value));
  const isl::multi_aff instance = isl_call(isl_multi_aff_drop_dims, fixed, isl_dim_in, loop, 1);
  statement.loops.pop_back();
  statement.position.pop_back();
  change_counters(statement, instance);
  if (statement.domain.is_empty()) statement.body.clear();
  tidy(statement);
  return statement;
}

/// Unrolls the innermost loop around a statement, if it is short and holds no other loop.
bool unroll_around(Program& program, int member) {
  const Statement anchor = program.statements[member];
  const int loop = static_cast<int>(anchor.loops.size()) - 1;
  const auto is_inside = [&](const Statement& statement) { return shared_depth(statement, anchor) > loop; };
  std::vector<Statement> body;
  std::set<long> values;
  for (const Statement& statement : program.statements) {
    if (!is_inside(statement)) continue;
    const auto range = short_range(statement.domain, loop, most_iterations);
    if (!range || statement.loops.size() > anchor.loops.size()) return false;
    for (long value = range->first; value <= range->second; ++value) values.insert(value);
    body.push_back(statement);
  }
  std::erase_if(program.statements, is_inside);
  make_room(program, anchor, loop, static_cast<int>(values.size() * body.size()));
  std::vector<long> order(values.begin(), values.end());
  if (anchor.loops[loop].direction < 0) std::ranges::reverse(order);
  int position = anchor.position[loop];
  for (const long value : order) {
    for (const Statement& statement : body) {
      program.statements.push_back(at_iteration(statement, value));
      program.statements.back().position.back() = position++;
    }
  }
  settle(program);
  return true;
}

bool is_small(const Program& program, const Accesses& accesses) {
  isl::set elements = access_of(program, accesses[0]).relation.range();
  for (const AccessId id : accesses) elements = elements.unite(access_of(program, id).relation.range());
  long count = 1;
  for (int dimension = 0; dimension < static_cast<int>(elements.tuple_dim()); ++dimension) {
    const auto range = short_range(elements, dimension, most_elements);
    count *= range ? range->second - range->first + 1 : most_elements + 1;
  }
  return count <= most_elements;
}

/// False if it cannot be done, and the program is then of no use.
bool make_scalars(Program& program, int variable) {
  const std::size_t most_statements = program.statements.size() + most_new_statements;
  for (;;) {
    const Accesses accesses = accesses_of(program, variable);
    const auto varying =
        std::ranges::find_if(accesses, [&](AccessId id) { return !constant_subscripts(access_of(program, id)); });
    if (varying == accesses.end()) break;
    // A table that is set up once is as well off in memory.
    if (std::ssize(program.statements[varying->statement].loops) < 2 || common_depth(program, accesses) == 0)
      return false;
    if (!unroll_around(program, varying->statement) || program.statements.size() > most_statements) return false;
  }
  std::map<std::vector<long>, int> scalars;
  for (const AccessId id : accesses_of(program, variable)) {
    Access& access = access_of(program, id);
    const std::vector<long> subscripts = constant_subscripts(access).value();
    if (!scalars.contains(subscripts)) {
      Variable scalar{program.variables[variable].name, program.variables[variable].type};
      for (const long subscript : subscripts) scalar.name += "_" + std::to_string(std::labs(subscript));
      scalars[subscripts] = add_variable(program, scalar);
    }
    access.variable = scalars[subscripts];
    access.relation = isl_call(isl_map_from_domain, access.relation.domain());
  }
  settle(program);
  return true;
}

/// For `s = 0; for (a = -1; a <= 1; a++) for (b = -1; b <= 1; b++) s += u[y + a][x + b]`, the depth of `s = 0`: the
/// statement updates a scalar in short loops that start right where the scalar is set. 0 if it does not.
int depth_of_short_sum(const Program& program, int number) {
  const Statement& statement = program.statements[number];
  const int variable = statement.accesses[statement.body[0].access].variable;
  if (program.variables[variable].rank > 0) return 0;
  const Accesses accesses = accesses_of(program, variable);
  const auto own = std::ranges::find(accesses, number, &AccessId::statement);
  if (own == accesses.begin() || access_of(program, *own).is_write) return 0;
  const Statement& before = program.statements[std::prev(own)->statement];
  const int depth = shared_depth(before, statement);
  if (depth != std::ssize(before.loops) || depth == std::ssize(statement.loops)) return 0;
  // Piecewise subscripts multiply the cases of the one statement that results.
  const bool is_piecewise =
      std::ranges::any_of(statement.accesses, [](const Access& access) { return access.relation.n_basic_map() > 1; });
  long count = 1;
  for (int loop = depth; loop < std::ssize(statement.loops); ++loop) {
    const auto range = short_range(statement.domain, loop, most_iterations);
    if (!range) return 0;
    count *= range->second - range->first + 1;
  }
  // Each term must be there in all outer iterations or in none.
  const isl::set outer =
      isl_call(isl_set_eliminate, statement.domain, isl_dim_set, depth, statement.loops.size() - depth);
  const isl::set inner = isl_call(isl_set_eliminate, statement.domain, isl_dim_set, 0, depth).project_out_all_params();
  const bool is_product = outer.intersect(inner).is_subset(statement.domain);
  return is_product && count <= (is_piecewise ? most_piecewise_terms : most_terms) ? depth : 0;
}

/// Unrolls the loops of the statement beyond the depth. False if it cannot, and the program is then of no use.
bool unroll_to_depth(Program& program, int number, int depth) {
  const Statement anchor = program.statements[number];
  const std::size_t most_statements = program.statements.size() + most_new_statements;
  while (program.statements.size() <= most_statements) {
    int deepest = -1;
    for (int each = 0; each < std::ssize(program.statements); ++each) {
      const Statement& statement = program.statements[each];
      if (shared_depth(statement, anchor) > depth &&
          (deepest < 0 || statement.loops.size() > program.statements[deepest].loops.size())) {
        deepest = each;
      }
    }
    if (deepest < 0) return true;
    if (!unroll_around(program, deepest)) return false;
  }
  return false;
}

/// Lets each loop of a statement that stays close to an outer counter, as in `for (v = y - 1; v <= y + 1; v++)`, count
/// the distance instead.
void count_from_outer_counters(Program& program, int number) {
  const Statement anchor = program.statements[number];
  for (int loop = 1; loop < std::ssize(anchor.loops); ++loop) {
    const auto from = [&](const Statement& statement, int outer) {
      const isl::multi_aff same = statement.domain.space().identity_multi_aff_on_domain();
      return same.set_at(loop, same.at(loop).add(same.at(outer)));
    };
    const Statement& now = program.statements[number];
    for (int outer = 0; outer < loop && !short_range(now.domain, loop, most_iterations); ++outer) {
      if (!short_range(now.domain.preimage(from(now, outer)), loop, most_iterations)) continue;
      for (Statement& statement : program.statements) {
        if (shared_depth(statement, anchor) > loop) change_counters(statement, from(statement, outer));
      }
    }
  }
}

bool updates_a_scalar(const Program& program, const Statement& statement) {
  const int variable = statement.accesses[statement.body[0].access].variable;
  return program.variables[variable].rank == 0 &&
         std::ranges::count(statement.accesses, variable, &Access::variable) > 1;
}

/// Whether its innermost loop goes through a few components of what it writes, and the long loop around through the
/// cells.
bool writes_components(const Program& program, const Statement& statement) {
  constexpr long most_components = 15;
  constexpr long least_cells = 64;
  constexpr std::size_t vector_bytes = 32;
  const int loop = static_cast<int>(statement.loops.size()) - 1;
  const Access& write = statement.accesses[statement.body[0].access];
  const Variable& variable = program.variables[write.variable];
  const auto range =
      loop < 1 || variable.rank == 0 ? std::nullopt : short_range(statement.domain, loop, most_components);
  if (!range || short_range(statement.domain, loop - 1, least_cells) ||
      (range->second - range->first + 1) * size_of(variable.type) % vector_bytes == 0)
    return false;
  const auto without_last = [&](int count) {
    const int kept = std::max(0, variable.rank - count);
    return Access{.relation = isl_call(isl_map_project_out, write.relation, isl_dim_out, kept, variable.rank - kept)};
  };
  return follows(write, loop) && !follows(without_last(1), loop) && follows(write, loop - 1) &&
         !follows(without_last(2), loop - 1);
}

}  // namespace

void unroll_components(Program& program) {
  for (int number = 0; number < std::ssize(program.statements); ++number) {
    if (!writes_components(program, program.statements[number])) continue;
    Program trial = program;
    if (unroll_around(trial, number) && trial.statements.size() <= program.statements.size() + most_new_statements)
      program = trial;
  }
}

void unroll_short_sums(Program& program) {
  for (int number = 0; number < std::ssize(program.statements); ++number) {
    if (!updates_a_scalar(program, program.statements[number])) continue;
    Program trial = program;
    count_from_outer_counters(trial, number);
    const int depth = depth_of_short_sum(trial, number);
    if (depth > 0 && unroll_to_depth(trial, number, depth)) program = trial;
  }
}

void unroll_small_arrays(Program& program) {
  const int variables = static_cast<int>(program.variables.size());
  for (int variable = 0; variable < variables; ++variable) {
    if (program.variables[variable].parameter >= 0 || program.variables[variable].rank == 0) continue;
    const Accesses accesses = accesses_of(program, variable);
    if (accesses.empty() || !is_small(program, accesses)) continue;
    Program trial = program;
    if (make_scalars(trial, variable)) program = trial;
  }
}

}  // namespace loopcast::passes

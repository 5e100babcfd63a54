#include "mapper/ir/naming.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"

namespace loopcast {

int add_variable(Program& program, Variable variable) {
  const auto is_taken = [&](const std::string& name) {
    const bool is_statement =
        name.size() > 1 && name[0] == 'S' && name.find_first_not_of("0123456789", 1) == std::string::npos;
    return is_statement || std::ranges::count(program.variables, name, &Variable::name) > 0;
  };
  const std::string stem = variable.name.empty() ? "unnamed" : variable.name;
  variable.name = stem;
  for (int suffix = 2; is_taken(variable.name); ++suffix) variable.name = stem + "_" + std::to_string(suffix);
  program.variables.push_back(std::move(variable));
  return static_cast<int>(program.variables.size()) - 1;
}

void rewrite_expressions(Statement& statement, const std::function<Expr(Expr)>& change) {
  for (Assignment& assignment : statement.body) {
    if (assignment.guard) assignment.guard = rewritten(std::move(*assignment.guard), change);
    assignment.value = rewritten(std::move(assignment.value), change);
  }
}

void name_tuples(const Program& program, Statement& statement, const std::string& name) {
  statement.name = name;
  const isl::id tuple = isl::manage(isl_id_alloc(program.isl->get().get(), name.c_str(), nullptr));
  const auto with_counters = [&](auto object, auto set_name, isl_dim_type kind) {
    for (unsigned depth = 0; depth < statement.loops.size(); ++depth) {
      object = isl_call(set_name, object, kind, depth, statement.loops[depth].counter.c_str());
    }
    return object;
  };
  statement.domain =
      isl_call(isl_set_set_tuple_id, with_counters(statement.domain, isl_set_set_dim_name, isl_dim_set), tuple);
  for (Access& access : statement.accesses) {
    const isl::map relation = with_counters(access.relation, isl_map_set_dim_name, isl_dim_in).set_domain_tuple(tuple);
    access.relation =
        isl_call(isl_map_set_tuple_name, relation, isl_dim_out, program.variables[access.variable].name.c_str());
  }
  rewrite_expressions(statement, [&](Expr node) {
    if (node.affine) node.affine = isl_call(isl_pw_aff_set_tuple_id, *node.affine, isl_dim_in, tuple);
    return node;
  });
}

void name_tuples(Program& program) {
  for (std::size_t number = 0; number < program.statements.size(); ++number) {
    name_tuples(program, program.statements[number], "S" + std::to_string(number));
  }
}

}  // namespace loopcast

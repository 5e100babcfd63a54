#pragma once

// Keeps the names in a program unique and in step with its isl objects, for the code that builds or changes one.

#include <functional>

#include "mapper/ir/program.hpp"

namespace loopcast {

/// Adds a variable, with a suffix if its name is taken or is that of a statement, and returns its number.
int add_variable(Program& program, Variable variable);

/// Names each statement by its position, and each tuple and counter of its isl objects after what it stands for.
void name_tuples(Program& program);
/// The same for one statement, which gets the given name.
void name_tuples(const Program& program, Statement& statement, const std::string& name);

/// Passes every expression of the statement through `rewritten`.
void rewrite_expressions(Statement& statement, const std::function<Expr(Expr)>& change);

}  // namespace loopcast

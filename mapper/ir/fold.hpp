#pragma once

// Builds expressions, and works out at once what C's rules make constant.

#include <cstdint>
#include <functional>
#include <vector>

#include "mapper/ir/program.hpp"

namespace loopcast {

/// Whether both are integer types, and the first is wider and has every value of the second.
bool holds_all_of(Type wide, Type narrow);
/// The expression under the casts that keep every value.
const Expr& without_widening(const Expr& expr);

/// A constant of any type. An integer type takes the value modulo its range.
Expr number(Type type, std::int64_t value);

/// The operation, or something simpler with the same value. What C leaves undefined is not folded.
Expr simplified(Expr operation);
Expr apply(Expr::Op op, Type type, std::vector<Expr> operands);
Expr convert(Expr value, Type type);

Expr both(Expr first, Expr second);
Expr negation(Expr condition);
Expr choose(Expr condition, Expr then, Expr otherwise);

/// Whether it is a constant, and zero or not.
bool is_false(const Expr& expr);
bool is_true(const Expr& expr);

/// Whether it is a comparison or a logical operation, and so 0 or 1.
bool gives_truth(const Expr& expr);

/// Whether the two are the same tree.
bool same(const Expr& first, const Expr& second);

/// Calls `visit` on each node, parents first.
void for_each_node(const Expr& expr, const std::function<void(const Expr&)>& visit);
bool contains(const Expr& expr, Expr::Op op);
int node_count(const Expr& expr);

/// Whether counters and scalar arguments alone decide its value.
bool is_fixed(const Expr& expr);

/// Passes each node through `change`, operands first, and simplifies.
Expr rewritten(Expr expr, const std::function<Expr(Expr)>& change);

}  // namespace loopcast

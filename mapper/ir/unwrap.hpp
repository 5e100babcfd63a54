#pragma once

// Looks through the nodes that only wrap a value.

#include "mapper/ir/fold.hpp"

namespace loopcast {

/// A `let` becomes its body, with the value at each use, unless it has more nodes than this. Any other node stays.
inline Expr inlined_let(Expr node, int most_nodes) {
  if (node.op != Expr::Op::let || node_count(node) > most_nodes) return node;
  return rewritten(node.operands[1], [&](const Expr& use) {
    return use.op == Expr::Op::local && use.id == node.id ? node.operands[0] : use;
  });
}

inline const Expr& without_integer_casts(const Expr& expr) {
  const Expr* inner = &expr;
  while (inner->op == Expr::Op::cast && !is_floating(inner->operands[0].type)) inner = inner->operands.data();
  return *inner;
}

}  // namespace loopcast

#include "jit/codegen/transposes.hpp"

#include <algorithm>

#include "mapper/ir/fold.hpp"

namespace loopcast::tiling {

// Each round takes one instruction for each vector, even where few shuffles can cross the groups of 16 bytes in it.
Emitter::Values transposed(Frame& frame, Emitter::Values vectors, Type type) {
  const auto count = static_cast<int>(vectors.size());
  const int group = std::min(count, 16 / static_cast<int>(size_of(type)));
  for (int bit = 1; bit < count; bit *= 2) {
    Emitter::Values next;
    for (int index = 0; index < count; ++index) {
      std::vector<int> order;
      if (bit < group) {
        // Interleaving one half of a group's vectors with the other, once for each bit, transposes each square.
        for (int lane = 0; lane < count; ++lane)
          order.push_back(lane - lane % group + index % 2 * group / 2 + lane % group / 2 + lane % 2 * count);
        const int first = index - index % group + index % group / 2;
        next.push_back(frame.CreateShuffleVector(vectors[first], vectors[first + group / 2], order));
      } else {
        // Then the squares trade places.
        for (int lane = 0; lane < count; ++lane)
          order.push_back((lane & ~bit) + (index & bit) + ((lane & bit) != 0 ? count : 0));
        next.push_back(frame.CreateShuffleVector(vectors[index & ~bit], vectors[index | bit], order));
      }
    }
    vectors = std::move(next);
  }
  return vectors;
}

void load_square(std::vector<Instances>& rows, const Expr& expression, const Direction& row_step) {
  for_each_node(expression, [&](const Expr& load) {
    if (load.op != Expr::Op::load) return;
    const Emitter::Values square = rows[0].load_across(load.id, row_step);
    for (std::size_t row = 0; row < square.size(); ++row) rows[row].known[&load] = square[row];
  });
}

}  // namespace loopcast::tiling

#pragma once

// The procedure of Adutskevich, Bakhanovich and Likhoded, as published.

#include <map>
#include <string>
#include <vector>

#include "mapper/dependences/dependences.hpp"
#include "mapper/ilp/mapping.hpp"

namespace loopcast {

/// The paper's lambdas. Each multiplies all slacks of one kind.
struct PaperWeights {
  double dependence = 1;                   ///< distances of flow, anti and output dependences
  double reuse = 1;                        ///< distances of in-dependences
  double alignment = 1;                    ///< F, G and f
  double space_locality = 1;               ///< Theorem 1
  std::map<std::string, double> arrays{};  ///< a further factor on F, G and f, by array name
};

/// Finds as many rows as the deepest statement has loops. The first `grid_dims` place operations and elements, and
/// the rest order the work. Throws a Refusal that says which row has no solution.
Mapping map_by_paper(const Program& program, const std::vector<Dependence>& dependences, int grid_dims,
                     const PaperWeights& weights);

/// The first condition of Theorem 2: operations that use one element at one time lie on several virtual processors
/// along this row. The functions `element` tell the element, and `time` the time.
bool is_shared_along(const Affine& allocation, Matrix element, const Matrix& time);

/// All of Theorem 2, in the paper's own order: all operations that read one element through this access do so at the
/// same time and see the same value, so one broadcast can serve them.
bool can_broadcast(const Program& program, const std::vector<Dependence>& dependences, const Mapping& mapping,
                   AccessId access, const Subscripts& subscripts);

}  // namespace loopcast

#pragma once

// A dependence polyhedron by its vertices and rays.
//
// An affine function is non-negative on a polyhedron exactly if it is at every vertex and its linear part is along
// every ray. Taking the sizes as coordinates too, the vertices give the columns of the paper's D-phi and the rays
// those of D. For { i -> i + 1 : 0 <= i < n - 1 } the one vertex is (n, source, sink) = (2, 0, 1), and the rays are
// (1, 0, 0) and (1, 1, 1).

#include <vector>

#include "mapper/ir/affine.hpp"

namespace loopcast {

/// The vertex (sizes, source, sink) / scale, or a ray if `scale` is 0.
struct Generator {
  std::int64_t scale = 0;
  Vector sizes{};
  Vector source{};
  Vector sink{};

  /// at_sink(sink) - at_source(source), times the scale.
  [[nodiscard]] std::int64_t distance(const Affine& at_source, const Affine& at_sink) const;
};

struct DependencePolyhedron {
  int source = -1;  ///< statements
  int sink = -1;
  std::vector<Generator> generators{};
};

/// Polyhedra that together cover a relation between two statements. Strides, and all parameters after the first
/// `size_count`, are projected out, which can only add pairs. Throws as a spent IslBudget does if they are too
/// intricate.
std::vector<DependencePolyhedron> polyhedra_of(const isl::map& pairs, std::size_t size_count);

/// The same, but strided pairs are first parted by the loop that carries them. A parity may be all that rules one of
/// those parts out, as it does for neighbours of one colour.
std::vector<DependencePolyhedron> polyhedra_by_level(isl::map pairs, std::size_t size_count);

}  // namespace loopcast

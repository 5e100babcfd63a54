#pragma once

// A band is a set of rows along each of which all given dependences go forward, so that they can be tiled and
// permuted freely. For a Jacobi step on u[y], the rows are t and y + t.

#include <optional>
#include <vector>

#include "mapper/dependences/generators.hpp"
#include "mapper/ilp/mapping.hpp"

namespace loopcast {

/// As many forward rows as exist, each of which raises the rank of the statements that lack most.
/// `known` holds the rows that these statements have already.
std::vector<Row> find_band(const Program& program, const std::vector<int>& statements,
                           const std::vector<DependencePolyhedron>& dependences, std::vector<Row> known);

using Comparison = isl::set (isl::aff::*)(isl::aff) const;

/// The pairs on which the row's value at the source compares with that at the sink as `compare` says,
/// for example &isl::aff::lt_set.
isl::map pairs_where(const isl::map& pairs, const Row& row, Comparison compare);

/// The rows as the members of a band on these statements.
isl::multi_union_pw_aff band_of(const Program& program, const std::vector<int>& statements,
                                const std::vector<Row>& rows);

}  // namespace loopcast

#include <algorithm>
#include <set>
#include <utility>

#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

/// Enough for the faces and corners of a square.
constexpr std::size_t most_pieces = 9;

int equalities_of(const isl::set& piece) {
  return isl_basic_set_n_constraint(piece.affine_hull().get());
}

/// The instances at which each formula of a piecewise access holds. isl may have made several pieces of one formula.
std::vector<isl::set> formula_domains(const isl::map& relation) {
  std::vector<std::pair<isl::set, isl::map>> pieces;
  relation.as_pw_multi_aff().foreach_piece(
      [&](const isl::set& piece, const isl::multi_aff& formula) { pieces.emplace_back(piece, formula.as_map()); });
  // The most general first: that of the widest piece, and of those the one that fixes the fewest subscripts.
  std::ranges::stable_sort(pieces, {}, [](const auto& piece) {
    return std::pair(equalities_of(piece.first), equalities_of(piece.second.range()));
  });
  std::vector<isl::set> domains;
  isl::set covered = isl::set::empty(relation.space().domain());
  for (const auto& [piece, formula] : pieces) {
    if (piece.is_subset(covered)) continue;
    domains.push_back(relation.intersect(formula).domain().subtract(covered).coalesce());
    covered = covered.unite(domains.back());
  }
  return domains;
}

/// The sets on whose borders an access starts to happen or changes its formula.
std::vector<isl::set> cuts_of(const Statement& statement) {
  std::vector<isl::set> cuts;
  const auto add = [&](const isl::set& instances) {
    const isl::set cut = instances.gist(statement.domain);
    const bool is_new = std::ranges::none_of(cuts, [&](const isl::set& other) { return other.is_equal(cut); });
    // A cut by parity would leave only strided loops.
    if (is_new && !cut.involves_locals() && !statement.domain.is_subset(cut)) cuts.push_back(cut);
  };
  for (const Access& access : statement.accesses) {
    const isl::map& relation = access.relation;
    if (relation.n_basic_map() > 1 && !isl::map(relation.affine_hull()).is_single_valued()) {
      std::ranges::for_each(formula_domains(relation), add);
    } else if (!access.is_write && !statement.domain.is_subset(relation.domain())) {
      add(relation.domain());
    }
  }
  return cuts;
}

/// Whether it has instances when every size is large.
bool is_lasting(isl::set piece) {
  constexpr int large = 64;
  for (int size = 0; size < isl_set_dim(piece.get(), isl_dim_param); ++size) {
    piece = isl_call(isl_set_lower_bound_si, piece, isl_dim_param, size, large);
  }
  return !piece.is_empty();
}

/// The faces around a convex interior: first those of the outermost loop, whole, and then what is left of the next.
std::vector<isl::set> faces_around(const isl::set& interior, isl::set rest) {
  std::vector<std::pair<int, isl::set>> sides;
  const isl::basic_set box = interior.gist(rest).polyhedral_hull();
  isl_constraint_list* constraints = isl_basic_set_get_constraint_list(box.get());
  for (int at = 0; at < isl_constraint_list_size(constraints); ++at) {
    const isl::set side =
        isl::manage(isl_set_from_basic_set(isl_basic_set_from_constraint(isl_constraint_list_get_at(constraints, at))));
    int loop = static_cast<int>(side.tuple_dim()) - 1;
    while (loop >= 0 && isl_set_involves_dims(side.get(), isl_dim_set, loop, 1) != isl_bool_true) --loop;
    sides.emplace_back(loop, side);
  }
  isl_constraint_list_free(constraints);
  std::ranges::stable_sort(sides, {}, [](const auto& side) { return side.first; });
  std::vector<isl::set> faces;
  for (const auto& [loop, side] : sides) {
    if (!rest.is_subset(side)) faces.push_back(rest.subtract(side).coalesce());
    rest = rest.intersect(side);
  }
  return faces;
}

/// Whether it updates the cells of a matrix from two others, each of which ignores one of the cell's loops.
bool is_like_a_product(const Statement& statement) {
  const auto loops_of = [&](const Access& access) {
    std::vector<int> loops = first_loops(static_cast<int>(statement.loops.size()));
    std::erase_if(loops, [&](int loop) { return !follows(access, loop); });
    return loops;
  };
  std::set<std::vector<int>> kinds;
  for (const Access& access : statement.accesses) kinds.insert(loops_of(access));
  return statement.loops.size() == 3 && kinds.contains({0, 1}) && kinds.contains({0, 2}) && kinds.contains({1, 2});
}

/// A condition such as `i != k` leaves a domain in two halves. Nothing for any other.
std::optional<isl::set> half_of(const Statement& statement) {
  if (statement.domain.n_basic_set() < 2) return std::nullopt;
  const std::vector<isl::basic_set> parts = basic_sets_of(statement.domain.coalesce());
  const bool are_halves =
      parts.size() == 2 && !statement.domain.involves_locals() && equalities_of(parts[0]) == equalities_of(parts[1]);
  return are_halves ? std::optional(isl::set(parts[0])) : std::nullopt;
}

/// Only a convex domain runs in register tiles. The statements around it must part too, or they would tie its halves
/// together.
void split_halves(Program& program) {
  std::set<int> nests;
  for (const Statement& statement : program.statements) {
    if (half_of(statement) && is_like_a_product(statement)) nests.insert(statement.position[0]);
  }
  if (nests.empty()) return;
  for (const Statement& statement : std::exchange(program.statements, {})) {
    const std::optional<isl::set> half = nests.contains(statement.position[0]) ? half_of(statement) : std::nullopt;
    program.statements.push_back(half ? restricted(statement, *half) : statement);
    if (half) program.statements.push_back(restricted(statement, statement.domain.subtract(*half).coalesce()));
  }
  settle(program);
}

/// The pieces that matter at large sizes, then one for all the rest. If they are too many, only the interior and its
/// faces are cut out.
std::vector<isl::set> pieces_of(const Statement& statement) {
  const std::vector<isl::set> cuts = cuts_of(statement);
  std::vector<isl::set> pieces = {statement.domain};
  if (cuts.empty()) return pieces;
  const bool has_large_sizes = is_lasting(statement.domain);
  bool is_interior_only = false;
  for (const isl::set& cut : cuts) {
    cut_pieces(pieces, cut);
    if (has_large_sizes) std::erase_if(pieces, [](const isl::set& piece) { return !is_lasting(piece); });
    is_interior_only |= pieces.size() > most_pieces;
    if (is_interior_only) pieces = {*std::ranges::min_element(pieces, {}, equalities_of)};
  }
  if (is_interior_only) {
    const std::vector<isl::set> faces = faces_around(pieces[0], statement.domain);
    if (faces.size() < most_pieces) pieces.insert(pieces.end(), faces.begin(), faces.end());
  }
  isl::set rest = statement.domain;
  for (const isl::set& piece : pieces) rest = rest.subtract(piece);
  if (!rest.is_empty()) pieces.push_back(rest.coalesce());
  return pieces;
}

}  // namespace

void split_pieces(Program& program) {
  split_halves(program);
  std::vector<Statement> statements;
  for (const Statement& statement : program.statements) {
    const std::vector<isl::set> pieces = pieces_of(statement);
    for (const isl::set& piece : pieces)
      statements.push_back(pieces.size() == 1 ? statement : restricted(statement, piece));
  }
  if (statements.size() == program.statements.size()) return;
  program.statements = std::move(statements);
  settle(program);
}

}  // namespace loopcast::passes

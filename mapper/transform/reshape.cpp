#include "mapper/transform/reshape.hpp"

#include <algorithm>
#include <map>

#include "mapper/ir/naming.hpp"
#include "mapper/ir/rows.hpp"
#include "mapper/transform/edit.hpp"

namespace loopcast {

using namespace passes;

namespace {

/// A subscript may reach into so many rows.
constexpr long most_carries = 3;

isl::pw_aff first_subscript(const Access& access) {
  return access.relation.as_pw_multi_aff().at(0);
}

/// The magnitude of a counter's coefficient in the first subscript; the greatest, if that has pieces.
long stride_along(const Access& access, int loop) {
  long stride = 0;
  first_subscript(access).foreach_piece([&](const isl::set&, const isl::multi_aff& piece) {
    const isl::val factor = isl::manage(isl_aff_get_coefficient_val(piece.at(0).get(), isl_dim_in, loop)).abs();
    if (factor.is_int()) stride = std::max(stride, factor.num_si());
  });
  return stride;
}

/// The relation with these in place of its first `count` subscripts.
isl::map with_first(const isl::map& relation, int count, const isl::map& subscripts) {
  const isl::map rest = isl_call(isl_map_project_out, relation, isl_dim_out, 0, count);
  return isl_call(isl_map_flat_range_product, subscripts, rest).coalesce();
}

/// { instance -> [row, column] }
std::optional<isl::map> row_and_column(const Access& access, long length) {
  const isl::pw_aff subscript = first_subscript(access);
  const isl::pw_aff row = row_of(subscript, length);
  const isl::pw_aff column = subscript.sub(row.scale(length));
  const isl::set columns = column.as_map().range();
  if (columns.is_empty()) return isl_call(isl_map_flat_range_product, row.as_map(), column.as_map());
  const long first = floor_div(to_int64(columns.dim_min_val(0)), length);
  const long last = floor_div(to_int64(columns.dim_max_val(0)), length);
  if (last - first >= most_carries) return std::nullopt;
  std::optional<isl::map> all;
  for (long carry = first; carry <= last; ++carry) {
    isl::map part = isl_call(isl_map_flat_range_product, row.add_constant(carry).as_map(),
                             column.add_constant(-carry * length).as_map());
    part = isl_call(isl_map_lower_bound_si, part, isl_dim_out, 1, 0);
    part = isl_call(isl_map_upper_bound_val, part, isl_dim_out, 1, isl::val(part.ctx(), length - 1));
    all = all ? all->unite(part) : part;
  }
  return all;
}

/// Changes nothing unless it can split all accesses.
bool split_accesses(Program& program, Sizes& sizes, int variable, long length) {
  const Accesses accesses = accesses_of(program, variable);
  if (program.variables[variable].rank == max_array_rank) return false;
  std::vector<isl::map> relations;
  for (const AccessId id : accesses) {
    const std::optional<isl::map> split = row_and_column(access_of(program, id), length);
    if (!split) return false;
    relations.push_back(with_first(access_of(program, id).relation, 1, *split));
  }
  for (std::size_t at = 0; at < accesses.size(); ++at) access_of(program, accesses[at]).relation = relations[at];
  ++program.variables[variable].rank;
  name_tuples(program);
  if (program.variables[variable].parameter < 0) return true;
  Box& box = sizes.boxes[program.variables[variable].parameter];
  box[0].hi = ceil_div(box[0].hi, length);
  box.insert(box.begin() + 1, {0, length});
  return true;
}

/// Strip-mines a loop along which the variable is swept through several rows, if there is one. Notes the row length
/// that this suggests for each other array in that loop.
bool strip_mine_a_sweep(Program& program, int variable, long length, std::map<int, long>& companions) {
  for (const AccessId id : accesses_of(program, variable)) {
    const Statement& statement = program.statements[id.statement];
    for (int loop = 0; loop < std::ssize(statement.loops) && !statement.domain.is_empty(); ++loop) {
      const long stride = stride_along(access_of(program, id), loop);
      if (stride == 0 || stride >= length || length % stride != 0) continue;
      const long strip = length / stride;
      if (statement.domain.dim_max_val(loop).sub(statement.domain.dim_min_val(loop)).lt(strip)) continue;
      for (const AccessId other :
           accesses_between(program, statement, loop, statement.position[loop], statement.position[loop])) {
        const Access& access = access_of(program, other);
        if (access.variable != variable && program.variables[access.variable].rank > 0 &&
            stride_along(access, loop) > 0)
          companions.emplace(access.variable, strip * stride_along(access, loop));
      }
      strip_mine(program, statement, loop, strip);
      return true;
    }
  }
  return false;
}

}  // namespace

void fix_sizes(Program& program, Sizes& sizes) {
  isl::set point = isl::set::universe(program.context.space());
  const auto count = static_cast<unsigned>(sizes.values.size());
  for (unsigned k = 0; k < count; ++k)
    point = isl_call(isl_set_fix_val, point, isl_dim_param, k, isl::val(point.ctx(), sizes.values[k]));
  const auto fixed = [&](const isl::map& map) {
    return isl_call(isl_map_project_out, map.intersect_params(point), isl_dim_param, 0, count).coalesce();
  };
  for (Statement& statement : program.statements) {
    statement.domain = substitute(statement.domain, program.sizes, sizes.values).coalesce();
    for (Access& access : statement.accesses) access.relation = fixed(access.relation);
    rewrite_expressions(statement, [&](Expr node) {
      if (node.affine) node.affine = fixed(node.affine->as_map()).as_pw_multi_aff().at(0);
      return node;
    });
    if (statement.domain.is_empty()) statement.body.clear();
    tidy(statement);
  }
  program.context = substitute(point, program.sizes, sizes.values);
  program.sizes.clear();
  program.size_positions.clear();
  sizes.values.clear();
  settle(program);
}

void flatten(Program& program, Sizes& sizes, int variable, int count) {
  Box& box = sizes.boxes[program.variables[variable].parameter];
  for (const AccessId id : accesses_of(program, variable)) {
    isl::map& relation = access_of(program, id).relation;
    const isl::multi_aff element = relation.space().range().identity_multi_aff_on_domain();
    isl::aff offset = element.at(0);
    for (int d = 1; d < count; ++d) offset = offset.scale(box[d].hi).add(element.at(d));
    relation = with_first(relation, count, relation.apply_range(offset.as_map()));
  }
  for (int d = 1; d < count; ++d) box[0].hi *= box[d].hi;
  box.erase(box.begin() + 1, box.begin() + count);
  program.variables[variable].rank -= count - 1;
  name_tuples(program);
}

bool split_into_rows(Program& program, Sizes& sizes, int variable, std::int64_t length) {
  std::map<int, long> companions;
  while (strip_mine_a_sweep(program, variable, length, companions)) {
  }
  for (const auto& [other, own_length] : companions) split_accesses(program, sizes, other, own_length);
  return split_accesses(program, sizes, variable, length);
}

}  // namespace loopcast

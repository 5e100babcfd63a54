#include "mapper/frontend/roles.hpp"

#include <algorithm>

#include "mapper/frontend/switches.hpp"
#include "mapper/ir/fold.hpp"

namespace loopcast::frontend {
namespace {

using Op = Expr::Op;

/// No cursor's factor or offset is larger, so that nothing overflows.
constexpr std::int64_t largest_term = 1 << 10;

/// factor * argument + offset
struct Scaled {
  int position = -1;
  std::int64_t factor = 0;
  std::int64_t offset = 0;
};

/// Only in types in which C's value is the true one while that is a valid subscript.
std::optional<Scaled> as_scaled(const Expr& expr) {
  if (is_floating(expr.type) || size_of(expr.type) < 4) return std::nullopt;
  if (expr.op == Op::argument) return Scaled{expr.id, 1, 0};
  if (expr.op == Op::cast && size_of(expr.type) >= size_of(expr.operands[0].type)) return as_scaled(expr.operands[0]);
  if (expr.op != Op::add && expr.op != Op::subtract && expr.op != Op::multiply) return std::nullopt;
  const int side = expr.op != Op::subtract && expr.operands[0].op == Op::constant ? 0 : 1;
  const std::int64_t constant = expr.operands[side].value.integer;
  std::optional<Scaled> rest = as_scaled(expr.operands[1 - side]);
  if (!rest || expr.operands[side].op != Op::constant || constant < -largest_term || constant > largest_term)
    return std::nullopt;
  if (expr.op == Op::multiply) {
    rest = {rest->position, rest->factor * constant, rest->offset * constant};
  } else {
    rest->offset += expr.op == Op::add ? constant : -constant;
  }
  return rest->factor > 0 && rest->factor <= largest_term && std::abs(rest->offset) <= largest_term ? rest
                                                                                                    : std::nullopt;
}

void add_arguments(const Expr& expr, Positions& positions) {
  for_each_node(expr, [&](const Expr& node) {
    if (node.op == Op::argument) positions.insert(node.id);
  });
}

/// Whether all first subscripts of an array are one multiple of one argument, plus constants.
bool moves_as_one(const std::vector<std::optional<Scaled>>& rows) {
  return std::ranges::all_of(rows, [&](const std::optional<Scaled>& row) {
    return row && rows[0] && row->position == rows[0]->position && row->factor == rows[0]->factor;
  });
}

Cursor cursor_of(int position, const std::map<int, std::vector<Scaled>>& arrays) {
  Cursor cursor{position};
  for (const auto& [array, rows] : arrays) {
    for (const Scaled& row : rows) cursor.origin = std::max(cursor.origin, ceil_div(-row.offset, row.factor));
  }
  for (const auto& [array, rows] : arrays) {
    const Scaled last = std::ranges::max(rows, {}, &Scaled::offset);
    cursor.windows.push_back({array, last.factor, (last.factor * cursor.origin) + last.offset + 1});
  }
  return cursor;
}

}  // namespace

Roles roles_of(Outline outline) {
  Roles roles;
  Positions elsewhere;
  // Either outcome of a switch may hide a use, so the tests are only taken out.
  hide_switches(outline);
  for (const Declared& declared : outline.variables) {
    for (const std::optional<Expr>& extent : declared.extents) {
      if (extent) add_arguments(*extent, elsewhere);
    }
  }
  std::map<int, std::vector<std::optional<Scaled>>> rows;  // by array
  for_each_affine(outline, [&](const Expr& expr, bool, const Reference* reference) {
    add_arguments(expr, roles.sizes);
    const bool is_row = reference != nullptr && outline.variables[reference->variable].variable.parameter >= 0;
    if (is_row) rows[reference->variable].push_back(as_scaled(expr));
    if (!is_row || !rows[reference->variable].back()) add_arguments(expr, elsewhere);
  });
  roles.sizes.insert(elsewhere.begin(), elsewhere.end());

  std::map<int, std::map<int, std::vector<Scaled>>> windows;  // by cursor and array
  for (const auto& [array, subscripts] : rows) {
    const bool is_window = moves_as_one(subscripts);
    for (const std::optional<Scaled>& row : subscripts) {
      if (row && is_window) windows[row->position][array].push_back(*row);
      if (row && !is_window) elsewhere.insert(row->position);
    }
  }
  for (const auto& [position, arrays] : windows) {
    if (!elsewhere.contains(position) && outline.derived_at(position) == nullptr)
      roles.cursors.push_back(cursor_of(position, arrays));
  }
  return roles;
}

}  // namespace loopcast::frontend

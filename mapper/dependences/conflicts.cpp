#include "mapper/dependences/conflicts.hpp"

#include <algorithm>
#include <climits>

#include "mapper/ir/affine.hpp"

namespace loopcast {
namespace {

bool in_one_accumulation(const Program& program, AccessId first, AccessId second) {
  return std::ranges::any_of(program.accumulations, [&](const Accumulation& accumulation) {
    return belongs_to(first, accumulation) && belongs_to(second, accumulation);
  });
}

/// By statement, access and dimension, the subscript if it is plainly a constant.
using Constants = std::vector<std::vector<std::vector<std::optional<long>>>>;

Constants constant_subscripts(const Program& program) {
  Constants all;
  for (const Statement& statement : program.statements) {
    all.emplace_back();
    for (const Access& access : statement.accesses) {
      std::vector<std::optional<long>>& subscripts = all.back().emplace_back();
      for (unsigned d = 0; d < access.relation.range_tuple_dim(); ++d) {
        const isl::val value = isl_call(isl_map_plain_get_val_if_fixed, access.relation.get(), isl_dim_out, d);
        subscripts.push_back(value.is_int() && value.abs().lt(LONG_MAX) ? std::optional(value.num_si()) : std::nullopt);
      }
    }
  }
  return all;
}

void add_conflicts(const Program& program, const Constants& constants, int from, int to,
                   std::vector<Conflict>& conflicts) {
  const Statement& source = program.statements[from];
  const Statement& sink = program.statements[to];
  if (from > to && shared_depth(source, sink) == 0) return;
  std::optional<isl::map> before;
  for (int a = 0; a < std::ssize(source.accesses); ++a) {
    for (int b = 0; b < std::ssize(sink.accesses); ++b) {
      const Access& first = source.accesses[a];
      const Access& second = sink.accesses[b];
      if (first.variable != second.variable || (!first.is_write && !second.is_write)) continue;
      const auto may_agree = [](const auto& one, const auto& other) { return !one || !other || one == other; };
      if (!std::ranges::equal(constants[from][a], constants[to][b], may_agree)) continue;  // other fields
      if (!before) before = runs_before(source, sink).intersect_params(program.context);
      const isl::map pairs = first.relation.apply_range(second.relation.reverse()).intersect(*before).coalesce();
      if (pairs.is_empty()) continue;
      conflicts.push_back({{from, a},
                           {to, b},
                           pairs,
                           in_one_accumulation(program, {from, a}, {to, b}),
                           first.fold != Reduction::none && first.fold == second.fold});
    }
  }
}

}  // namespace

std::vector<Conflict> find_conflicts(const Program& program) {
  const Constants constants = constant_subscripts(program);
  std::vector<Conflict> conflicts;
  for (int from = 0; from < std::ssize(program.statements); ++from) {
    for (int to = 0; to < std::ssize(program.statements); ++to) add_conflicts(program, constants, from, to, conflicts);
  }
  return conflicts;
}

std::vector<bool> loops_with_recurrence(const std::vector<Conflict>& conflicts, int statement,
                                        const std::vector<bool>& chosen) {
  std::vector<bool> carries(chosen.size());
  for (const Conflict& conflict : conflicts) {
    if (conflict.source.statement != statement || conflict.sink.statement != statement || conflict.is_reorderable)
      continue;
    const auto level = [](const isl::map& pairs, int d) {
      return isl_call(isl_map_equate, pairs, isl_dim_in, d, isl_dim_out, d);
    };
    isl::map pairs = conflict.pairs;
    for (int d = 0; d < std::ssize(chosen); ++d) pairs = chosen[d] ? pairs : level(pairs, d);
    for (int d = 0; d < std::ssize(chosen); ++d)
      carries[d] = carries[d] || (chosen[d] && !pairs.is_subset(level(pairs, d)));
  }
  return carries;
}

bool sees_old_values(const Program& program, const std::vector<Conflict>& conflicts, AccessId read, isl::set readers) {
  for (const Conflict& conflict : conflicts) {
    const Access& source = access_of(program, conflict.source);
    if (conflict.sink == read && source.is_write && !source.is_conditional)
      readers = readers.subtract(conflict.pairs.range());
  }
  return !readers.is_empty();
}

}  // namespace loopcast

#include "mapper/ir/program.hpp"

#include <isl/schedule.h>

#include <algorithm>
#include <map>

namespace loopcast {
namespace {

using Statements = std::vector<const Statement*>;

isl::schedule order_from(const Statements& statements, std::size_t depth);

/// Orders statements that have one position at `depth`: a loop and its body, or the pieces of a statement.
isl::schedule order_sibling(const Statements& statements, std::size_t depth) {
  const bool is_loop = statements[0]->loops.size() > depth;
  if (!is_loop) {
    isl::union_set all = statements[0]->domain;
    for (const Statement* statement : statements) all = all.unite(statement->domain);
    return isl::schedule::from_domain(all);
  }
  std::optional<isl::union_pw_aff> counter;
  for (const Statement* statement : statements) {
    const isl::aff part = statement->domain.space().identity_multi_aff_on_domain().at(static_cast<int>(depth));
    const isl::union_pw_aff directed = part.scale(statement->loops[depth].direction);
    counter = counter ? counter->union_add(directed) : directed;
  }
  return isl_call(isl_schedule_insert_partial_schedule, order_from(statements, depth + 1),
                  isl::multi_union_pw_aff(counter.value()));
}

isl::schedule order_from(const Statements& statements, std::size_t depth) {
  std::map<int, Statements> siblings;
  for (const Statement* statement : statements) siblings[statement->position[depth]].push_back(statement);
  std::optional<isl::schedule> order;
  for (const auto& [position, sibling] : siblings) {
    const isl::schedule next = order_sibling(sibling, depth);
    order = order ? isl_call(isl_schedule_sequence, *order, next) : next;
  }
  return order.value();
}

}  // namespace

int statement_index(const std::string& tuple_name) {
  return std::stoi(tuple_name.substr(1));
}

int shared_depth(const Statement& first, const Statement& second) {
  const std::size_t most = std::min(first.loops.size(), second.loops.size());
  std::size_t depth = 0;
  while (depth < most && first.position[depth] == second.position[depth]) ++depth;
  return static_cast<int>(depth);
}

isl::map runs_before(const Statement& first, const Statement& second) {
  const isl::space space = isl_call(isl_space_map_from_domain_and_range, first.domain.space(), second.domain.space());
  const int shared = shared_depth(first, second);
  isl::map tied = isl::map::universe(space);
  isl::map before = isl::map::empty(space);
  for (int depth = 0; depth < shared; ++depth) {
    const auto order = first.loops[depth].direction > 0 ? isl_map_order_lt : isl_map_order_gt;
    before = before.unite(isl_call(order, tied, isl_dim_in, depth, isl_dim_out, depth));
    tied = isl_call(isl_map_equate, tied, isl_dim_in, depth, isl_dim_out, depth);
  }
  return first.position[shared] < second.position[shared] ? before.unite(tied) : before;
}

isl::schedule source_order(const Program& program) {
  Statements all;
  for (const Statement& statement : program.statements) all.push_back(&statement);
  return order_from(all, 0);
}

}  // namespace loopcast

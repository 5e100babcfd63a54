#include "jit/schedule/group.hpp"

#include <algorithm>

namespace loopcast::tiling {
namespace {

std::size_t widest_type(const Expr& expression) {
  std::size_t widest = size_of(expression.type);
  for (const Expr& operand : expression.operands) widest = std::max(widest, widest_type(operand));
  return widest;
}

int operations_in(const Expr& expression) {
  constexpr int slow = 8;
  const bool is_slow = expression.op == Expr::Op::call || expression.op == Expr::Op::divide;
  int count = expression.operands.empty() ? 0 : is_slow ? slow : 1;
  for (const Expr& operand : expression.operands) count += operations_in(operand);
  return count;
}

/// The function of a subscript, if it is one piece and divides no counter.
std::optional<isl::aff> plain_function(const isl::pw_aff& subscript, const isl::set& instances) {
  if (isl_pw_aff_n_piece(subscript.get()) != 1) return std::nullopt;
  std::optional<isl::aff> function;
  subscript.foreach_piece([&](const isl::set&, const isl::multi_aff& piece) { function = piece.at(0); });
  if (!isl::manage(isl_aff_get_denominator_val(function->get())).is_one()) return std::nullopt;
  for (int counter = 0; counter < static_cast<int>(instances.tuple_dim()); ++counter) {
    if (divides(*function, counter)) return std::nullopt;
  }
  return isl_call(isl_aff_align_params, *function, instances.space().params());
}

}  // namespace

isl::aff Group::forward(int statement, int counter) const {
  return coordinate_of(part.at(statement), counter, program->statements[statement].loops[counter].direction);
}

std::vector<int> Group::free_counters(int statement) const {
  std::vector<int> counters;
  for (int counter = 0; counter < std::ssize(extents.at(statement)); ++counter) {
    if (extents.at(statement)[counter].is_free) counters.push_back(counter);
  }
  return counters;
}

double Group::work(int statement) const {
  double product = 1;
  for (const Extent& extent : extents.at(statement)) product *= extent.length;
  return product;
}

int Group::lead() const {
  const auto weight = [&](const auto& entry) {
    return std::pair(work(entry.first), free_counters(entry.first).size());
  };
  return std::ranges::max_element(part, {}, weight)->first;
}

double Group::footprint_bytes() const {
  std::map<int, double> by_variable;
  for (const auto& [index, instances] : part) {
    const std::vector<Access>& accesses = statement(index).accesses;
    for (std::size_t access = 0; access < accesses.size(); ++access) {
      const Reference& reference = references->at(index)[access];
      auto bytes = static_cast<double>(size_of(reference.type));
      for (const int counter : reference.swept_by) bytes *= length(index, counter);
      double& most = by_variable[accesses[access].variable];
      most = std::max(most, bytes);
    }
  }
  double total = 0;
  for (const auto& [variable, bytes] : by_variable) total += bytes;
  return total;
}

int Group::lanes(int statement) const {
  std::size_t widest = 1;
  for (const Assignment& assignment : program->statements[statement].body) {
    widest = std::max({widest, widest_type(assignment.value), assignment.guard ? widest_type(*assignment.guard) : 1});
  }
  return processor.vector_bytes / static_cast<int>(widest);
}

int Group::lanes_along(int statement, int counter) const {
  constexpr double perhaps_fixed = 32;
  if (length(statement, counter) > perhaps_fixed) return lanes(statement);
  const isl::set& instances = part.at(statement);
  const isl::val span = instances.dim_max_val(counter).sub(instances.dim_min_val(counter));
  int count = lanes(statement);
  while (count > 2 && span.is_int() && span.lt(count / 2)) count /= 2;
  return count;
}

std::optional<std::int64_t> Group::stride(int statement, std::size_t access, int counter) const {
  return stride_of(references->at(statement)[access], along(counter, extents.at(statement).size()));
}

bool Group::is_far(int statement, std::size_t access, int counter) const {
  const std::optional<std::int64_t> elements = stride(statement, access, counter);
  const bool is_interleaved =
      references->at(statement)[access].interleaving && elements > 0 && elements <= max_components;
  return !elements || (std::abs(*elements) > widest_stride && !is_interleaved);
}

int Group::far_accesses(int statement, int counter) const {
  const std::vector<Access>& accesses = program->statements[statement].accesses;
  int count = 0;
  for (std::size_t access = 0; access < accesses.size(); ++access) {
    if (is_far(statement, access, counter)) count += accesses[access].is_write ? 2 : 1;
  }
  return count;
}

int Group::operations(int statement) const {
  int count = 0;
  for (const Assignment& assignment : program->statements[statement].body) count += operations_in(assignment.value);
  return count;
}

Group Group::only(const Part& some) const {
  Group group = *this;
  group.part = some;
  group.precedences = among(precedences, some);
  return group;
}

Group Group::narrowed(const ScheduleRow& row, std::int64_t step) const {
  Group group = *this;
  group.enclosing.push_back(row);
  for (const auto& [statement, instances] : part) {
    // Of the counters in a skewed row, the last is the one that the strip confines.
    std::vector<int> counters = free_counters(statement);
    std::erase_if(counters,
                  [&, &function = row.at(statement)](int counter) { return factor_of(function, counter) == 0; });
    if (counters.empty()) continue;
    Extent& extent = group.extents.at(statement)[counters.back()];
    extent = {std::min(extent.length, static_cast<double>(step)), step > 1};
  }
  return group;
}

Group Group::inside(const ScheduleRow& row, std::int64_t step) const {
  Group group = narrowed(row, step);
  if (step == 1) group.precedences = tied_by(precedences, row);
  return group;
}

std::optional<std::vector<Extent>> typical_extents(const Tile& tile, const isl::set& instances) {
  isl::set sample = isl_call(isl_set_remove_divs, substitute(instances, tile.parameters, tile.typical));
  std::vector<Extent> extents;
  for (int counter = 0; counter < static_cast<int>(sample.tuple_dim()); ++counter) {
    const isl::val first = sample.dim_min_val(counter);
    const isl::val last = sample.dim_max_val(counter);
    if (!first.is_int() || !last.is_int()) return std::nullopt;
    extents.push_back({isl_val_get_d(last.sub(first).get()) + 1});
    const isl::set upper =
        isl_call(isl_set_lower_bound_val, sample, isl_dim_set, counter, first.add(last).div(2).floor());
    sample = isl_call(isl_set_fix_val, upper, isl_dim_set, counter, upper.dim_min_val(counter));
  }
  return extents;
}

std::vector<isl::aff> counterparts(const Group& group, int lead, int counter, int sign, int statement) {
  const isl::set& instances = group.part.at(statement);
  if (statement == lead) return {coordinate_of(instances, counter, sign)};
  std::vector<isl::aff> functions;
  const auto offer = [&](const isl::aff& function) {
    // The search finds the constant itself.
    const isl::aff linear = isl_call(isl_aff_set_constant_si, function.scale(sign), 0);
    if (std::ranges::none_of(functions, [&](const isl::aff& known) {
          return isl_aff_plain_is_equal(known.get(), linear.get()) == isl_bool_true;
        })) {
      functions.push_back(linear);
    }
  };
  const Statement& own = group.statement(statement);
  if (counter < shared_depth(group.statement(lead), own)) offer(coordinate_of(instances, counter));
  // Subscripts in the place where the lead has the counter, in the same variable.
  const std::vector<Access>& leads = group.statement(lead).accesses;
  for (std::size_t a = 0; a < leads.size(); ++a) {
    const std::vector<isl::pw_aff>& subscripts = group.references->at(lead)[a].subscripts;
    for (std::size_t place = 0; place < subscripts.size(); ++place) {
      if (slope_of(subscripts[place], along(counter, group.statement(lead).loops.size())) != 1) continue;
      for (std::size_t b = 0; b < own.accesses.size(); ++b) {
        if (own.accesses[b].variable != leads[a].variable) continue;
        const auto function = plain_function(group.references->at(statement)[b].subscripts[place], instances);
        if (function) offer(*function);
      }
    }
  }
  for (int other = 0; other < std::ssize(own.loops); ++other) offer(coordinate_of(instances, other));
  for (const Reference& reference : group.references->at(statement)) {
    for (const isl::pw_aff& subscript : reference.subscripts) {
      if (const auto function = plain_function(subscript, instances)) offer(*function);
    }
  }
  return functions;
}

bool extend(RowSearch& search, const Part& part, int first, const Candidates& candidates) {
  std::vector<int> rest;
  for (const auto& [statement, instances] : part) rest.push_back(statement);
  for (auto next = std::ranges::find(rest, first); !rest.empty();) {
    const int statement = *next;
    rest.erase(next);
    if (std::ranges::none_of(candidates(statement),
                             [&](const isl::aff& each) { return search.add(statement, each); })) {
      return false;
    }
    // A statement that nothing binds yet would take any function.
    next = std::ranges::find_if(rest, [&](int other) { return search.touches(other); });
    if (next == rest.end()) next = rest.begin();
  }
  return true;
}

std::optional<ScheduleRow> row_through(const Group& group, int lead, int counter, const Candidates& preferred) {
  const int forward = group.statement(lead).loops[counter].direction;
  for (const int sign : {forward, -forward}) {
    RowSearch search(group.precedences);
    const Candidates candidates = [&](int statement) {
      std::vector<isl::aff> functions = counterparts(group, lead, counter, sign, statement);
      if (!preferred || statement == lead) return functions;
      const std::vector<isl::aff> better = preferred(statement);
      for (auto each = better.rbegin(); each != better.rend(); ++each) {
        functions.insert(functions.begin(), {*each, each->neg()});
      }
      return functions;
    };
    if (extend(search, group.part, lead, candidates)) return search.row(lead);
  }
  return std::nullopt;
}

TileOrder in_strips(const ScheduleRow& row, std::int64_t step, TileOrder inside) {
  TileOrder order{inside.part, Strips{row, step}};
  order.children.push_back(std::move(inside));
  return order;
}

}  // namespace loopcast::tiling

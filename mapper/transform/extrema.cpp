// Maxima and minima that are written with comparisons, in parallel and with C's exact result. Ties, signed zeros and
// NaN make such an update depend on the order, so each row of the data gets a partial result (chunks.hpp).
//
// A partial result starts from a value that loses to all, and goes through the same updates. The join offers it to the
// cell by the same comparison. Where that is not enough, the chunk also notes whether it had an offer at all, and
// whether it took a NaN, after which the earlier values no longer count.

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>

#include "mapper/ir/fold.hpp"
#include "mapper/transform/chunks.hpp"
#include "mapper/transform/comparisons.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

enum History : std::uint8_t { had_offer = 1, took_nan = 3 };

/// A loop of fewer iterations, such as one over components, is too short for a chunk.
constexpr long shortest_row = 32;

/// All updates of one cell within a loop.
struct Search {
  std::map<int, Extremum> updates{};  ///< by statement
  std::vector<int> variables{};       ///< of the cell, and then of its places
  int first = 0;                      ///< the depth of the loop

  [[nodiscard]] const Comparison& comparison() const { return updates.begin()->second.comparison; }
};

std::vector<int> variables_of(const Statement& statement, const Extremum& extremum) {
  std::vector<int> variables{statement.accesses[statement.body[extremum.assignment].access].variable};
  for (const int place : extremum.places)
    variables.push_back(statement.accesses[statement.body[place].access].variable);
  return variables;
}

const Access& write_of(const Statement& statement, int variable) {
  return *std::ranges::find_if(statement.accesses,
                               [&](const Access& access) { return access.is_write && access.variable == variable; });
}

/// Nothing unless the loop at this depth touches the cells by updates alike and in no other way.
std::optional<Search> search_in(const Program& program, int number, const Extremum& lead, int depth) {
  const Statement& anchor = program.statements[number];
  Search search{{}, variables_of(anchor, lead), depth};
  for (const AccessId id : accesses_between(program, anchor, depth, anchor.position[depth], anchor.position[depth])) {
    const Access& access = access_of(program, id);
    const Statement& statement = program.statements[id.statement];
    if (std::ranges::count(search.variables, access.variable) == 0) continue;
    const isl::map cell =
        write_of(anchor, access.variable).relation.apply_domain(counters_of(anchor, first_loops(depth)));
    if ((!access.is_write && access.is_conditional) ||
        !cell.unite(per_iteration(program, id, depth)).is_single_valued())
      return std::nullopt;
    for (int at = 0; at < std::ssize(statement.body) && !search.updates.contains(id.statement); ++at) {
      const std::optional<Extremum> extremum = read_extremum(statement, at);
      if (extremum && extremum->comparison == lead.comparison && variables_of(statement, *extremum) == search.variables)
        search.updates[id.statement] = *extremum;
    }
    if (!search.updates.contains(id.statement)) return std::nullopt;
  }
  return search;
}

/// The outermost loop that shares the cell, unless the ranks can share out a loop around it or have more to do inside.
std::optional<Search> find_search(const Program& program, int number, const Extremum& lead) {
  const Statement& anchor = program.statements[number];
  const std::vector<int> own = variables_of(anchor, lead);
  for (int depth = 0; depth < std::ssize(anchor.loops); ++depth) {
    const Accesses inside = accesses_between(program, anchor, depth, anchor.position[depth], anchor.position[depth]);
    const auto is_swept = [&](const Access& access) {
      return std::ranges::count(own, access.variable) == 0 && follows(access, depth);
    };
    const auto is_deeper = [&](AccessId id) {
      const Statement& other = program.statements[id.statement];
      return other.loops.size() > anchor.loops.size() && shared_depth(other, anchor) == std::ssize(anchor.loops);
    };
    if (std::ranges::none_of(anchor.accesses, is_swept) && depth + 1 < std::ssize(anchor.loops)) continue;
    return std::ranges::any_of(inside, is_deeper) ? std::nullopt : search_in(program, number, lead, depth);
  }
  return std::nullopt;
}

Expr floating(Type type, double value) {
  return {.type = type, .value = {.real = value}};
}

Expr loser(Type type, const Comparison& comparison) {
  const bool is_least = comparison.seeks_greatest();
  if (is_floating(type)) return floating(type, comparison.is_negated ? NAN : is_least ? -INFINITY : INFINITY);
  return visit_type(type, [&]<class Value>(Value) {
    using Limits = std::numeric_limits<Value>;
    return number(type, static_cast<std::int64_t>(is_least ? Limits::min() : Limits::max()));
  });
}

Expr test(Op op, const Expr& left, const Expr& right) {
  return apply(op, Type::i32, {left, right});
}

/// Equal magnitudes have equal bits, so their order cannot matter, if NaN is ignored and no place is kept.
bool commutes(const Search& search) {
  return search.variables.size() == 1 && !search.comparison().is_negated &&
         std::ranges::all_of(search.updates, [](const auto& entry) {
           return entry.second.offers.size() == 1 && entry.second.offers[0].value.name.starts_with("fabs");
         });
}

class Splitter {
 public:
  Splitter(Program& program, Search search)
      : program_(program), search_(std::move(search)), type_(program.variables[search_.variables[0]].type) {}

  void run() {
    const int first = search_.updates.begin()->first;
    const bool is_reduction = commutes(search_);
    chunks_ = is_reduction ? Chunks{search_.first, search_.first}
                           : cut_into_chunks(program_, first, search_.first, row_loop());
    const Statement anchor = program_.statements[first];
    isl::set domain = counters_of(anchor, first_loops(chunks_.end)).intersect_domain(anchor.domain).range();
    for (const auto& [number, extremum] : search_.updates) {
      const Statement& statement = program_.statements[number];
      domain = domain.unite(statement.domain.apply(counters_of(statement, first_loops(chunks_.end)))).coalesce();
    }
    for (const int variable : search_.variables) {
      const Variable& whole = program_.variables[variable];
      partials_.push_back(add_partial(program_, whole.name + "_part", whole.type, chunks_, 0));
    }
    const Comparison comparison = search_.comparison();
    if ((comparison.is_negated && is_floating(type_)) || (comparison.takes_equal() && partials_.size() > 1))
      history_ = add_partial(program_, program_.variables[partials_[0]].name + "_history", Type::i32, chunks_, 0);
    const std::vector<Statement> added{start(anchor, domain), join(anchor, domain)};
    for (const auto& [number, extremum] : search_.updates)
      redirect(program_.statements[number], extremum, is_reduction);
    program_.statements.insert(program_.statements.end(), added.begin(), added.end());
    settle(program_);
    for (Statement& statement : program_.statements) tidy(statement);
  }

 private:
  /// The innermost long loop that all updates have in common.
  [[nodiscard]] int row_loop() const {
    const Statement& anchor = program_.statements[search_.updates.begin()->first];
    const int shared = shared_depth(anchor, program_.statements[search_.updates.rbegin()->first]);
    int loop = std::min(shared, static_cast<int>(anchor.loops.size()) - 1);
    const auto is_short = [&] {
      return anchor.domain.dim_max_val(loop).sub(anchor.domain.dim_min_val(loop)).lt(shortest_row);
    };
    while (loop > search_.first && is_short()) --loop;
    return loop;
  }

  Statement start(const Statement& anchor, const isl::set& domain) {
    Statement start = at_start_of_chunks(program_, anchor, chunks_, domain);
    const auto set = [&](int variable, const Expr& value) {
      start.body.push_back({.access = add_access(start, variable, true, chunk_of(start, chunks_)), .value = value});
    };
    set(partials_[0], loser(type_, search_.comparison()));
    for (std::size_t at = 1; at < partials_.size(); ++at)
      set(partials_[at], number(program_.variables[partials_[at]].type, 0));
    if (history_ >= 0) set(history_, number(Type::i32, 0));
    return start;
  }

  Statement join(const Statement& anchor, const isl::set& domain) {
    Statement join = after_chunks(program_, anchor, chunks_, domain);
    const isl::map own = chunk_of(join, chunks_);
    const auto cell = [&](int variable) {
      // Some update's domain may miss an iteration of the loops around, but its subscripts hold there too.
      std::optional<isl::map> cells;
      for (const auto& [number, extremum] : search_.updates) {
        const Statement& statement = program_.statements[number];
        const isl::map part =
            write_of(statement, variable).relation.apply_domain(counters_of(statement, first_loops(chunks_.first)));
        cells = cells ? cells->unite(part).coalesce() : part;
      }
      return counters_of(join, first_loops(chunks_.first)).apply_range(cells.value());
    };
    const Comparison comparison = search_.comparison();
    Expr takes = test(comparison.op, add_load(program_, join, partials_[0], own),
                      add_load(program_, join, search_.variables[0], cell(search_.variables[0])));
    if (comparison.is_negated) takes = negation(takes);
    if (history_ >= 0) {
      const Expr history = add_load(program_, join, history_, own);
      takes = test(Op::logical_or, test(Op::equal, history, number(Type::i32, took_nan)), both(history, takes));
    }
    join.locals = {Type::i32};
    join.body = {{.local = 0, .value = takes}};
    for (std::size_t at = 0; at < partials_.size(); ++at) {
      Assignment copy{.value = add_load(program_, join, partials_[at], own), .guard = Expr{.op = Op::local, .id = 0}};
      copy.access = add_access(join, search_.variables[at], true, cell(search_.variables[at]));
      join.accesses[copy.access].is_conditional = true;
      join.body.push_back(copy);
    }
    return join;
  }

  /// What the offers add to the history.
  [[nodiscard]] Expr news_of(const Extremum& extremum, Expr history) const {
    const auto constant = [](int value) { return number(Type::i32, value); };
    for (const auto& [mask, value] : extremum.offers) {
      const Expr if_nan = constant(extremum.comparison.is_negated ? took_nan : 0);
      const Expr news = is_floating(type_) ? choose(test(Op::not_equal, value, value), if_nan, constant(had_offer))
                                           : constant(had_offer);
      history = apply(Op::bit_or, Type::i32, {history, choose(mask, news, constant(0))});
    }
    return history;
  }

  void redirect(Statement& statement, const Extremum& extremum, bool is_reduction) {
    const isl::map own = chunk_of(statement, chunks_);
    for (Access& access : statement.accesses) {
      const auto at = std::ranges::find(search_.variables, access.variable) - search_.variables.begin();
      if (at == std::ssize(partials_)) continue;
      access = {partials_[at], access.is_write, false, own.intersect_domain(statement.domain), access.place};
    }
    // Without guards, the cells can stay in registers.
    for (Assignment& assignment : statement.body) {
      const int variable = assignment.access < 0 ? -1 : statement.accesses[assignment.access].variable;
      if (!assignment.guard || std::ranges::count(partials_, variable) == 0) continue;
      assignment.value = choose(*assignment.guard, assignment.value, add_load(program_, statement, variable, own));
      assignment.guard.reset();
    }
    if (is_reduction) {
      // Partial results of a reduction start from NaN, so this form loses to any number.
      const auto& [mask, value] = extremum.offers[0];
      const Expr best = add_load(program_, statement, partials_[0], own);
      const bool is_max = extremum.comparison.seeks_greatest();
      const Expr wins =
          both(test(Op::equal, value, value), negation(test(is_max ? Op::less_equal : Op::greater_equal, value, best)));
      Assignment& update = statement.body[extremum.assignment];
      update.value = choose(both(mask, wins), value, best);
      statement.accesses[update.access].fold = is_max ? Reduction::max : Reduction::min;
    }
    if (history_ < 0) return;
    Assignment note{.value = news_of(extremum, add_load(program_, statement, history_, own))};
    note.access = add_access(statement, history_, true, own);
    statement.body.insert(statement.body.begin() + extremum.assignment, note);
  }

  Program& program_;
  Search search_;
  Type type_;
  Chunks chunks_;
  std::vector<int> partials_;  ///< like `Search::variables`
  int history_ = -1;
};

/// `last` is the first variable that this pass has added.
bool split_one_search(Program& program, int last) {
  for (int number = 0; number < std::ssize(program.statements); ++number) {
    const Statement& statement = program.statements[number];
    for (int at = 0; at < std::ssize(statement.body); ++at) {
      const std::optional<Extremum> extremum = read_extremum(statement, at);
      const auto is_partial = [&](const Access& access) { return access.variable >= last; };
      if (!extremum) continue;
      const Assignment& update = statement.body[at];
      const bool is_join = update.value.op == Op::load && is_partial(statement.accesses[update.value.id]);
      // Integers without a place are plain reductions.
      if (is_join || is_partial(statement.accesses[update.access]) ||
          (!is_floating(update.value.type) && extremum->places.empty()))
        continue;
      if (std::optional<Search> search = find_search(program, number, *extremum)) {
        Splitter(program, std::move(*search)).run();
        return true;
      }
    }
  }
  return false;
}

}  // namespace

void split_extrema(Program& program) {
  const int last = static_cast<int>(program.variables.size());
  while (split_one_search(program, last)) {
  }
}

}  // namespace loopcast::passes

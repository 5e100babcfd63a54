#include "mapper/explain/serial_loops.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "mapper/explain/notation.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast {
namespace {

using Kind = SerialLoop::Kind;

/// The pairs that lie in one iteration of the loop at this depth.
isl::map level(const isl::map& pairs, int depth) {
  return isl_call(isl_map_equate, pairs, isl_dim_in, depth, isl_dim_out, depth);
}

/// The conflicts at these sizes, with every accumulation marked that relaxed mode could reorder.
std::vector<Conflict> conflicts_at(const Analysis& analysis, const Vector& sizes) {
  Program program = analysis.program;
  for (int k = 0; k < std::ssize(sizes); ++k) {
    program.context =
        isl_call(isl_set_fix_val, program.context, isl_dim_param, k, isl::val(program.context.ctx(), sizes[k]));
  }
  if (program.float_mode == FloatMode::strict) {
    program.float_mode = FloatMode::relaxed;
    program.accumulations.clear();
    passes::mark_accumulations(program);
  } else if (analysis.conflicts) {
    std::vector<Conflict> conflicts = *analysis.conflicts;
    // The faces around a wrap-around have many cases, and only say again what the interior does.
    const auto is_face = [&](int s) {
      const auto has_pieces = [](const Access& access) { return access.relation.n_basic_map() > 1; };
      return s > 0 && program.statements[s - 1].position == program.statements[s].position &&
             std::ranges::any_of(program.statements[s].accesses, has_pieces);
    };
    std::erase_if(conflicts,
                  [&](const Conflict& each) { return is_face(each.source.statement) || is_face(each.sink.statement); });
    for (Conflict& conflict : conflicts) conflict.pairs = conflict.pairs.intersect_params(program.context);
    std::erase_if(conflicts, [](const Conflict& conflict) { return conflict.pairs.is_empty(); });
    return conflicts;
  }
  return find_conflicts(program);
}

bool leads_to(const std::vector<Conflict>& conflicts, int from, int to) {
  std::set<int> reached{from};
  for (std::size_t known = 0; known < reached.size();) {
    known = reached.size();
    for (const Conflict& conflict : conflicts) {
      if (reached.contains(conflict.source.statement)) reached.insert(conflict.sink.statement);
    }
  }
  return reached.contains(to);
}

/// Whether the first runs whenever the second does, by a test of the same temporary.
bool have_one_guard(const Statement& first, const Statement& second) {
  const auto flag_of = [](const Statement& statement) {
    const std::optional<Expr>& guard = statement.body.back().guard;
    return guard && guard->op == Expr::Op::load ? statement.accesses[guard->id].variable : -1;
  };
  return flag_of(first) >= 0 && flag_of(first) == flag_of(second);
}

Vector first_point(const isl::set& set) {
  const isl::multi_val point = set.lexmin().sample_point().multi_val();
  Vector values;
  for (int d = 0; d < static_cast<int>(point.size()); ++d) values.push_back(to_int64(point.at(d)));
  return values;
}

class LoopSearch {
 public:
  explicit LoopSearch(const Program& program) : program_(program) {}

  /// Looks at the loops at this depth and below. The conflicts lie within one iteration of the loops around them.
  void search(const std::vector<Conflict>& conflicts, int depth) {
    std::map<int, std::vector<Conflict>> by_loop;
    for (const Conflict& conflict : conflicts) {
      const Statement& source = program_.statements[conflict.source.statement];
      if (shared_depth(source, program_.statements[conflict.sink.statement]) > depth)
        by_loop[source.position[depth]].push_back(conflict);
    }
    for (const auto& [position, inside] : by_loop) {
      std::vector<Conflict> within;
      for (Conflict conflict : inside) {
        conflict.pairs = level(conflict.pairs, depth);
        if (!conflict.pairs.is_empty()) within.push_back(conflict);
      }
      add_hardest(inside, within, depth);
      search(within, depth + 1);
    }
  }

  std::vector<SerialLoop> found;

 private:
  /// Also narrows the pairs that the loop carries to those that show the kind.
  std::optional<Kind> classify(const Conflict& conflict, const std::vector<Conflict>& within, isl::map& pairs) const {
    const Access& source = access_of(program_, conflict.source);
    const Access& sink = access_of(program_, conflict.sink);
    const bool is_flow = source.is_write && !sink.is_write;
    if (conflict.is_reorderable) {
      const bool is_ordered =
          program_.float_mode == FloatMode::strict && is_floating(program_.variables[source.variable].type);
      return is_ordered && is_flow ? std::optional(Kind::ordered_sum) : std::nullopt;
    }
    if (!is_flow) return Kind::overwrite;
    // Scratch under a condition on data may well be written whenever it is read.
    const auto may_hide = [&](const Conflict& other) {
      return other.sink == conflict.sink && access_of(program_, other.source).is_conditional &&
             pairs.range().is_subset(other.pairs.range()) &&
             have_one_guard(program_.statements[other.source.statement], program_.statements[other.sink.statement]);
    };
    if (std::ranges::any_of(within, may_hide)) return std::nullopt;
    // A read gets nothing from earlier iterations if its own has written the element before.
    isl::set readers = pairs.range();
    for (const Conflict& other : within) {
      if (other.sink == conflict.sink && !access_of(program_, other.source).is_conditional)
        readers = readers.subtract(other.pairs.range());
    }
    if (readers.is_empty()) return std::nullopt;
    pairs = pairs.intersect_range(readers);
    const bool is_update =
        conflict.source.statement == conflict.sink.statement && source.relation.is_equal(sink.relation);
    return is_update ? Kind::update : Kind::recurrence;
  }

  void add_hardest(const std::vector<Conflict>& inside, const std::vector<Conflict>& within, int depth) {
    std::optional<SerialLoop> hardest;
    for (const Conflict& conflict : inside) {
      if (hardest && hardest->kind == Kind::recurrence) break;
      if (!leads_to(inside, conflict.sink.statement, conflict.source.statement)) continue;
      isl::map pairs = conflict.pairs.subtract(level(conflict.pairs, depth));
      const std::optional<Kind> kind = pairs.is_empty() ? std::nullopt : classify(conflict, within, pairs);
      if (!kind || (hardest && hardest->kind <= *kind)) continue;
      const isl::map first = pairs.intersect_domain(pairs.domain().lexmin());
      hardest = {depth,
                 *kind,
                 conflict.source,
                 conflict.sink,
                 first_point(first.domain().apply(access_of(program_, conflict.source).relation)),
                 first_point(first.domain())[depth],
                 first_point(first.range())[depth]};
    }
    if (hardest) found.push_back(*hardest);
  }

  const Program& program_;
};

/// Of the dependence's two statements, the one in more loops: its place matters more.
int main_statement(const SerialLoop& loop, const Plan& plan) {
  return std::ranges::max(loop.sink.statement, loop.source.statement, {},
                          [&](int s) { return plan.program().statements[s].loops.size(); });
}

bool is_on_one_rank(const SerialLoop& loop, const Plan& plan) {
  return std::ranges::all_of(allocation_of(plan, main_statement(loop, plan)),
                             [](const Affine& function) { return is_zero(function.linear); });
}

/// Whether the plan spreads the statement, but by other loops.
bool is_beside_spread_loops(const SerialLoop& loop, const Plan& plan) {
  return !is_on_one_rank(loop, plan) &&
         std::ranges::all_of(allocation_of(plan, main_statement(loop, plan)),
                             [&](const Affine& function) { return function.linear[loop.depth] == 0; });
}

std::string cure_for(const SerialLoop& loop, const Plan& plan) {
  const Program& program = plan.program();
  const std::string& array = program.variables[access_of(program, loop.sink).variable].name;
  const std::string& counter = program.statements[loop.sink.statement].loops[loop.depth].counter;
  switch (loop.kind) {
    case Kind::ordered_sum:
      return "--fp relaxed lets it run as a reduction, where --fp strict keeps the order of a floating accumulation";
    case Kind::update:
      return "if this is a sum, product, minimum or maximum, write it as one +=, *=, fmin or fmax, and use the "
             "result only after the loop";
    case Kind::overwrite:
      return fmt::format("write to another array than {}, or give each {} elements of its own", array, counter);
    case Kind::recurrence:
      break;
  }
  const auto sweeps = [&](const std::optional<Affine>& subscript) {
    return subscript && subscript->linear[loop.depth] != 0;
  };
  const bool is_sweep = loop.source.statement == loop.sink.statement &&
                        std::ranges::any_of(plan.analysis->subscripts[loop.source], sweeps);
  return "add a loop over independent problems" +
         (is_sweep ? fmt::format(", or read an old copy of {} if the algorithm allows", array) : "");
}

}  // namespace

std::optional<std::vector<SerialLoop>> find_serial_loops(const Analysis& analysis, const Vector& sizes) {
  const Program& program = analysis.program;
  const IslBudget budget(program.context.ctx(), isl_budget);
  try {
    LoopSearch loops(program);
    loops.search(conflicts_at(analysis, sizes), 0);
    if (!budget.is_spent()) return loops.found;
  } catch (const isl::exception&) {
    if (!budget.is_spent()) throw;
  }
  return std::nullopt;
}

std::string name_of(Kind kind) {
  return std::array{"recurrence", "update", "overwrite", "ordered sum"}.at(static_cast<std::size_t>(kind));
}

std::string effect_of(const SerialLoop& loop, const Plan& plan) {
  const int s = main_statement(loop, plan);
  if (is_on_one_rank(loop, plan)) return "it runs in order on one rank";
  if (is_beside_spread_loops(loop, plan)) {
    return fmt::format("it runs in order, while the ranks share out {}",
                       tuple_text(plan.program(), allocation_of(plan, s), counters_of(plan.program(), s)));
  }
  const auto is_pipeline = [&](const Stage& stage) { return stage.instances.contains(s) && stage.flows(); };
  return std::ranges::any_of(plan.stages, is_pipeline) ? "it crosses the ranks as a pipeline, which takes time to fill"
                                                       : "it crosses the ranks, which wait for each other along it";
}

std::string remedy_for(const SerialLoop& loop, const Plan& plan) {
  const std::string cure = cure_for(loop, plan);
  return is_beside_spread_loops(loop, plan) ? "none is needed while other loops keep the ranks busy; otherwise, " + cure
                                            : cure;
}

}  // namespace loopcast

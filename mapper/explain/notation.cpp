#include "mapper/explain/notation.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

namespace loopcast {
namespace {

Names made_distinct(Names names, const Names& sizes) {
  for (auto name = names.begin(); name != names.end(); ++name) {
    while (std::count(names.begin(), name, *name) > 0 || std::ranges::count(sizes, *name) > 0) *name += "'";
  }
  return names;
}

std::string run_text(const Interval& run) {
  return run.size() == 1 ? std::to_string(run.lo) : fmt::format("{}..{}", run.lo, run.hi - 1);
}

/// The first two runs of a span, and its last.
std::string span_text(const Span& span) {
  Names runs;
  Interval run = span.run_from(span.lo);
  for (; !run.empty() && runs.size() < 2; run = span.run_from(run.hi)) runs.push_back(run_text(run));
  if (!run.empty()) {
    const std::int64_t skipped = (span.hi - 1 - run.lo) / span.period;
    if (skipped > 0) runs.emplace_back("...");
    runs.push_back(run_text(span.run_from(run.lo + (skipped * span.period))));
  }
  return fmt::format("{}", fmt::join(runs, ", "));
}

/// A subscript that is not one affine function, such as `t % 2`, as isl writes it in C.
std::string piecewise_text(const Program& program, AccessId id, int dimension) {
  const isl::map& relation = access_of(program, id).relation;
  if (relation.is_empty() || !relation.is_single_valued()) return "...";
  isl::id_list counters(relation.ctx(), 0);
  for (const std::string& name : counters_of(program, id.statement))
    counters = counters.add(isl::id(relation.ctx(), name));
  const isl::pw_aff subscript =
      relation.as_pw_multi_aff().at(dimension).bind_domain(isl::multi_id(relation.domain().space(), counters));
  return isl::ast_build::from_context(subscript.domain()).expr_from(subscript).to_C_str();
}

}  // namespace

Names counters_of(const Program& program, int statement) {
  Names names;
  for (const Loop& loop : program.statements[statement].loops) names.push_back(loop.counter);
  return made_distinct(names, program.sizes);
}

Names indices_of(const Choice& choice, int variable) {
  const Analysis& analysis = *choice.best().plan->analysis;
  const Program& program = analysis.program;
  Names names(program.variables[variable].rank);
  std::vector<AccessId> ids = accesses_of(program, choice.workload.heaviest);
  std::ranges::stable_partition(ids, [&](AccessId id) { return access_of(program, id).is_write; });
  for (int s = 0; s < std::ssize(program.statements); ++s)
    std::ranges::copy(accesses_of(program, s), std::back_inserter(ids));
  for (const AccessId id : ids) {
    for (std::size_t d = 0; d < names.size() && access_of(program, id).variable == variable; ++d) {
      const std::optional<Affine>& subscript = analysis.subscripts[id][d];
      for (std::size_t k = 0; subscript && k < subscript->linear.size() && names[d].empty(); ++k) {
        if (subscript->linear[k] != 0) names[d] = program.statements[id.statement].loops[k].counter;
      }
    }
  }
  for (std::string& name : names) name = name.empty() ? "i" : name;
  return made_distinct(names, program.sizes);
}

std::vector<Affine> allocation_of(const Plan& plan, int statement) {
  std::vector<Affine> functions;
  for (const Row& row : plan.mapping.allocation) functions.push_back(row.statements[statement]);
  return functions;
}

std::string tuple_text(const Program& program, const std::vector<Affine>& functions, const Names& names) {
  Names parts;
  for (const Affine& function : functions) parts.push_back(to_text(function, names, program.sizes));
  return parts.empty() ? "[0]" : fmt::format("[{}]", fmt::join(parts, ", "));
}

std::string reference_text(const Analysis& analysis, AccessId id) {
  const Program& program = analysis.program;
  if (const auto known = analysis.reference_texts.find(id); known != analysis.reference_texts.end())
    return known->second;
  std::string text = program.variables[access_of(program, id).variable].name;
  for (int d = 0; const std::optional<Affine>& subscript : analysis.subscripts[id]) {
    text += subscript ? tuple_text(program, {*subscript}, counters_of(program, id.statement))
                      : "[" + piecewise_text(program, id, d) + "]";
    ++d;
  }
  return analysis.reference_texts[id] = text;
}

const SourcePlace& place_of(const Program& program, AccessId id) {
  const SourcePlace& own = access_of(program, id).place;
  return own.line > 0 ? own : program.statements[id.statement].place;
}

std::string verb_of(const Program& program, AccessId id) {
  return access_of(program, id).is_write ? "writes" : "reads";
}

std::string region_text(const std::string& array, const Region& region) {
  std::string text = array;
  for (const Span& span : region) text += fmt::format("[{}]", span_text(span));
  return text;
}

std::string dealing_text(const std::vector<Axis>& axes, const Names& names) {
  Names parts;
  for (std::size_t d = 0; d < axes.size(); ++d) {
    const Axis& axis = axes[d];
    if (axis.parts == 1) continue;
    parts.push_back(axis.block > 0
                        ? fmt::format("{} in cyclic blocks of {} over {} ranks", names[d], axis.block, axis.parts)
                        : fmt::format("{} in {} blocks", names[d], axis.parts));
  }
  return fmt::format("{}", fmt::join(parts, ", "));
}

}  // namespace loopcast

#include "mapper/allocation/work_estimate.hpp"

#include <algorithm>

namespace loopcast {
namespace {

BoxFormula::Part box_around(const Polytope& polytope, int dimensions) {
  BoxFormula::Part part{polytope.conditions()};
  for (int d = 0; d < dimensions; ++d) part.sides.push_back(polytope.range_of_dimension(d));
  return part;
}

WorkEstimate::Work measure(const Analysis& analysis, int statement, const Vector& sizes) {
  const std::size_t depth = analysis.program.statements[statement].loops.size();
  WorkEstimate::Work work{.domain = analysis.domains[statement], .indexes_data = std::vector<bool>(depth)};
  BoxFormula counters{static_cast<int>(depth)};
  for (const Polytope& part : analysis.domains[statement]) {
    work.instances += Counter(part).count(sizes);
    counters.parts.push_back(box_around(part, counters.rank));
  }
  work.counters = evaluate(counters, sizes);
  for (const AccessId access : accesses_of(analysis.program, statement)) {
    for (const std::optional<Affine>& subscript : analysis.subscripts[access]) {
      for (std::size_t d = 0; d < depth && subscript; ++d)
        work.indexes_data[d] = work.indexes_data[d] || subscript->linear[d] != 0;
    }
  }
  return work;
}

}  // namespace

std::vector<BoxFormula::Part> parts_of(const isl::set& elements, const std::vector<std::string>& parameters) {
  std::vector<BoxFormula::Part> parts;
  for (const isl::basic_set& part : basic_sets_of(elements)) {
    parts.push_back(box_around(Polytope(part, parameters), static_cast<int>(elements.tuple_dim())));
  }
  return parts;
}

Box evaluate(const BoxFormula& formula, const Vector& values) {
  Box box(formula.rank);
  if (!formula.evaluate(values.data(), box.data())) box.assign(formula.rank, Interval{});
  return box;
}

BoxFormula accessed_box(const Program& program, int variable) {
  BoxFormula formula{program.variables[variable].rank};
  for (const Statement& statement : program.statements) {
    for (const Access& access : statement.accesses) {
      if (access.variable == variable)
        std::ranges::move(parts_of(access.relation.range(), program.sizes), std::back_inserter(formula.parts));
    }
  }
  return formula;
}

Analysis::Analysis(Program prepared) : program(std::move(prepared)), subscripts(program) {
  for (const Statement& statement : program.statements)
    domains.push_back(polytopes_of(statement.domain, program.sizes));
  for (int v = 0; v < std::ssize(program.variables); ++v)
    accessed.push_back(program.variables[v].parameter < 0 ? accessed_box(program, v) : BoxFormula{});
}

std::shared_ptr<const Analysis> analyse(Program program) {
  const auto analysis = std::make_shared<Analysis>(std::move(program));
  analysis->contractions.resize(analysis->program.statements.size());
  try {
    const IslBudget budget(analysis->program.context.ctx(), 4 * isl_budget);
    analysis->conflicts = find_conflicts(analysis->program);
    for (int s = 0; s < std::ssize(analysis->contractions); ++s)
      analysis->contractions[s] = tiling::contraction_loops(analysis->program, s);
  } catch (const isl::exception&) {
    return analysis;
  }
  return analysis;
}

bool WorkEstimate::Work::follows_only_time(const Affine& function) const {
  return std::ranges::equal(function.linear, indexes_data,
                            [](std::int64_t factor, bool is_space) { return factor == 0 || !is_space; });
}

WorkEstimate::WorkEstimate(const Analysis& analysis, const Sizes& call) : sizes(call.values) {
  const Program& program = analysis.program;
  for (const Quotient& quotient : program.quotients)
    sizes.push_back(floor_div(dot(quotient.sizes, call.values) + quotient.constant, quotient.divisor));
  for (int s = 0; s < std::ssize(program.statements); ++s) {
    statements.push_back(measure(analysis, s, sizes));
    instances += statements[s].instances;
    if (statements[s].instances > statements[heaviest].instances) heaviest = s;
  }
  for (Work& work : statements) work.share = work.instances / std::max(1.0, instances);
  for (std::size_t v = 0; v < program.variables.size(); ++v) {
    const int parameter = program.variables[v].parameter;
    variables.push_back(parameter >= 0 ? call.boxes[parameter] : evaluate(analysis.accessed[v], sizes));
  }
}

std::vector<Seam> seams_of(const Analysis& analysis, const WorkEstimate& workload, int statement) {
  std::vector<Seam> seams;
  const std::vector<AccessId> accesses = accesses_of(analysis.program, statement);
  for (const AccessId write : accesses) {
    const Access& access = access_of(analysis.program, write);
    if (!access.is_write || workload.statements[statement].instances == 0) continue;
    const Subscripts& to = analysis.subscripts[write];
    for (int d = 0; d < std::ssize(to) - (to.size() > 1 ? 1 : 0); ++d) {
      const std::int64_t extent = workload.variables[access.variable][d].size();
      const auto is_far = [&](AccessId read) {
        const Subscripts& from = analysis.subscripts[read];
        if (from.size() != to.size() || !to[d] || !from[d]) return false;
        const Interval one = workload.range(statement, *to[d]);
        const Interval other = workload.range(statement, *from[d]);
        return 2 * std::max(one.lo - other.hi, other.lo - one.hi) > extent;
      };
      if (extent > max_components && std::ranges::any_of(accesses, is_far)) seams.push_back({access.variable, d});
    }
  }
  return seams;
}

std::vector<Seam> costly_seams(const Analysis& analysis, const WorkEstimate& workload, int workers) {
  constexpr double least_bytes = 8 << 20;
  constexpr std::int64_t least_steps = 8;
  const Program& program = analysis.program;
  const WorkEstimate::Work& work = workload.statements[workload.heaviest];
  if (work.counters.empty() || work.indexes_data[0] || work.counters[0].size() < least_steps) return {};
  double bytes = 0;
  for (int v = 0; v < std::ssize(program.variables); ++v) bytes += workload.bytes_of(program, v);
  std::vector<Seam> seams;
  for (int s = 0; s < std::ssize(program.statements) && bytes >= least_bytes * workers; ++s) {
    if (shared_depth(program.statements[s], program.statements[workload.heaviest]) > 0)
      std::ranges::copy(seams_of(analysis, workload, s), std::back_inserter(seams));
  }
  return seams;
}

Interval range_on(const Box& box, const Affine& function, const Vector& sizes) {
  Interval range{function.offset(sizes), function.offset(sizes) + 1};
  for (std::size_t d = 0; d < box.size(); ++d) {
    const std::int64_t at_first = function.linear[d] * box[d].lo;
    const std::int64_t at_last = function.linear[d] * std::max(box[d].lo, box[d].hi - 1);
    range.lo += std::min(at_first, at_last);
    range.hi += std::max(at_first, at_last);
  }
  return range;
}

Interval WorkEstimate::range(int statement, const Affine& function) const {
  const Work& work = statements[statement];
  const bool is_skewed = std::ssize(function.linear) - std::ranges::count(function.linear, 0) > 1;
  if (!is_skewed || work.instances == 0) return range_on(work.counters, function, sizes);
  BoxFormula formula{1};
  for (const Polytope& part : work.domain) formula.parts.push_back({part.conditions(), {part.range(function)}});
  return evaluate(formula, sizes)[0];
}

double WorkEstimate::bytes_of(const Program& program, int variable) const {
  auto bytes = static_cast<double>(size_of(program.variables[variable].type));
  for (const Interval& side : variables[variable]) bytes *= static_cast<double>(side.size());
  return bytes;
}

double WorkEstimate::elements_touched(const Subscripts& subscripts, int statement, const Matrix& fixed) const {
  double elements = 1;
  for (const std::optional<Affine>& subscript : subscripts) {
    if (subscript && !is_spanned(subscript->linear, fixed))
      elements *= static_cast<double>(range(statement, *subscript).size());
  }
  return elements;
}

}  // namespace loopcast

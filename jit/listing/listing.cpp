#include "jit/listing/listing.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "jit/codegen/kernel.hpp"
#include "jit/listing/c_text.hpp"
#include "jit/schedule/stage_tile.hpp"
#include "mapper/explain/exchanges.hpp"
#include "mapper/explain/notation.hpp"

namespace loopcast {
namespace {

KernelCode kernel_of(const Candidate& chosen, int stage) {
  const StageTile tile = tile_of(*chosen.plan, stage, chosen.cost.typical[stage]);
  return compile_kernel(tile.program, tile.tile);
}

std::string title_of(const Plan& plan, int stage) {
  Names statements;
  for (const auto& entry : plan.stages[stage].instances)
    statements.push_back(plan.program().statements[entry.first].name);
  return fmt::format("stage {}: {}", stage, fmt::join(statements, ", "));
}

class RankListing {
 public:
  RankListing(const Choice& choice, int rank, const std::vector<Parameter>& signature)
      : choice_(choice),
        chosen_(choice.best()),
        plan_(*chosen_.plan),
        program_(plan_.program()),
        signature_(signature),
        rank_(rank),
        exchanges_(find_exchanges(choice, chosen_.cost)) {}

  std::string write() {
    code_.line(fmt::format("// {} on rank {} of {}: {}", program_.name, rank_, choice_.ranks, plan_.form()));
    const Geometry geometry(plan_.lowered, chosen_.placement);
    const int worker = geometry.worker_of(rank_);
    if (worker < 0) {
      code_.line("// This rank has no work.");
      return code_.text();
    }
    for (int g = 0; g < plan_.grid_dims(); ++g) coordinates_.push_back(geometry.coordinate(worker, g));
    const isl::set context = add_sizes();
    add_arrays();
    add_steps(plan_.lowered.steps, context);
    return code_.text();
  }

 private:
  static isl::aff parameter(const isl::set& context, const std::string& name) {
    return parameter_on(context.space(), name);
  }

  /// The context, where lo <= value < hi.
  static isl::set within(const isl::set& context, const isl::aff& value, const Interval& range) {
    const isl::aff zero = value.scale(0);
    return context.intersect(value.ge_set(zero.add_constant(range.lo)))
        .intersect(value.lt_set(zero.add_constant(range.hi)));
  }

  isl::set add_sizes() {
    isl::set context = program_.context;
    for (std::size_t k = 0; k < program_.sizes.size(); ++k) {
      const std::int64_t value = chosen_.placement.sizes[k];
      const bool is_argument = k < program_.sizes.size() - program_.quotients.size();
      code_.line(is_argument ? fmt::format("// {} = {}", program_.sizes[k], value)
                             : fmt::format("const long {} = {};", program_.sizes[k], value));
      context = within(context, parameter(context, program_.sizes[k]), {value, value + 1});
    }
    return context;
  }

  void add_arrays() {
    for (int v = 0; v < std::ssize(program_.variables); ++v) {
      const Variable& variable = program_.variables[v];
      if (variable.parameter < 0) {
        std::string extents;
        for (const Interval& side : choice_.workload.variables[v]) extents += fmt::format("[{}]", side.hi);
        code_.line(fmt::format("{} {}{};", name_of(variable.type), variable.name, extents));
      }
      if (const std::optional<Region> home = chosen_.placement.homes[v].home(rank_))
        code_.line("// home of " + region_text(variable.name, *home));
    }
  }

  [[nodiscard]] std::string bound_text(const std::vector<Linear>& bounds, bool is_lower) const {
    Names parts;
    for (const Linear& bound : bounds) {
      std::int64_t constant = bound.constant + (is_lower ? bound.divisor - 1 : 0);
      std::string terms;
      for (const auto& [position, factor] : bound.terms) {
        if (position < plan_.lowered.step_position(0)) {
          constant += factor * chosen_.placement.sizes[position];
        } else {
          terms += fmt::format("{} * {} + ", factor, plan_.parameters[position]);
        }
      }
      parts.push_back(terms.empty()        ? std::to_string(floor_div(constant, bound.divisor))
                      : bound.divisor == 1 ? terms + std::to_string(constant)
                                           : fmt::format("floord({}{}, {})", terms, constant, bound.divisor));
    }
    return folded(is_lower ? "max" : "min", parts);
  }

  static std::string folded(const char* function, Names parts) {
    std::ranges::sort(parts);
    parts.erase(std::ranges::unique(parts).begin(), parts.end());
    std::string text = parts.at(0);
    for (std::size_t k = 1; k < parts.size(); ++k) text = fmt::format("{}({}, {})", function, text, parts[k]);
    return text;
  }

  [[nodiscard]] bool follows_steps(const BoxFormula& formula) const {
    const auto follows = [&](const std::vector<Linear>& forms) {
      return std::ranges::any_of(forms, [&](const Linear& form) {
        return std::ranges::any_of(form.terms,
                                   [&](const auto& term) { return term.first >= plan_.lowered.step_position(0); });
      });
    };
    return std::ranges::any_of(formula.parts, [&](const BoxFormula::Part& part) {
      return follows(part.conditions) || follows(part.sides[0].lower) || follows(part.sides[0].upper);
    });
  }

  /// A range that depends on outer steps may come out too wide. The tiles are empty there.
  void add_loop(const LoweredNode& node, isl::set context) {
    const std::string name = step_name(node.coordinate);
    const BoxFormula& formula = plan_.lowered.formulas[node.range];
    Names firsts;
    Names lasts;
    if (follows_steps(formula)) {
      for (const BoxFormula::Part& part : formula.parts) {
        firsts.push_back(bound_text(part.sides[0].lower, true));
        lasts.push_back(bound_text(part.sides[0].upper, false));
      }
    } else {
      const Interval range = evaluate(formula, chosen_.placement.sizes)[0];
      firsts = {std::to_string(range.lo)};
      lasts = {std::to_string(range.hi - 1)};
      context = within(context, parameter(context, name), range);
    }
    code_.open(
        fmt::format("for (long {0} = {1}; {0} <= {2}; {0}++)", name, folded("min", firsts), folded("max", lasts)));
    add_steps(node.body, context);
    code_.close();
  }

  /// Of the rank's foremost thread.
  [[nodiscard]] int lag_in(const LoweredStage& pipeline) const {
    const std::vector<int>& flow = pipeline.flow;
    int lag = pipeline.delay;
    for (std::size_t g = 0; g < flow.size(); ++g) {
      const int ranks_ahead = flow[g] > 0 ? coordinates_[g] : plan_.grid.parts[g] - 1 - coordinates_[g];
      if (flow[g] != 0) lag += ranks_ahead * plan_.grid.threads_along(static_cast<int>(g));
    }
    return lag;
  }

  void add_steps(const std::vector<LoweredNode>& nodes, const isl::set& context) {
    for (const LoweredNode& node : nodes) {
      if (node.stage < 0) {
        add_loop(node, context);
        continue;
      }
      code_.line(fmt::format("// {}; its kernel runs as: {}", title_of(plan_, node.stage),
                             kernel_of(chosen_, node.stage).outline));
      if (const LoweredStage& stage = plan_.lowered.stages[node.stage]; stage.delay + plan_.grid.lag_of(stage.flow) > 0)
        code_.line(fmt::format("// a pipeline: this rank lags {} behind the first", lag_in(stage)));
      add_exchanges(node.stage, false);
      add_tiles(node.stage, 0, context);
      add_exchanges(node.stage, true);
    }
  }

  void add_exchanges(int stage, bool is_after) {
    const LoweredStage& lowered = plan_.lowered.stages[stage];
    for (const Exchange& exchange : exchanges_) {
      std::set<std::string> references;
      for (int w = 0; w < std::ssize(lowered.footprints); ++w) {
        if (chosen_.cost.bytes_moved[stage][w] == 0 || !lowered.has(is_after ? Opcode::send_back : Opcode::receive, w))
          continue;
        for (const AccessId id : lowered.footprints[w].accesses) {
          if (access_of(program_, id).is_write == is_after && std::ranges::count(exchange.accesses, id) > 0)
            references.insert(reference_text(*plan_.analysis, id));
        }
      }
      if (references.empty()) continue;
      code_.line(
          fmt::format("// {} {}: {}", is_after ? "send home" : "fetch", fmt::join(references, ", "), exchange.kind));
    }
  }

  /// The rank's blocks of virtual processors, from grid dimension `g` on, and the loops within each.
  void add_tiles(int index, int g, isl::set context) {
    const Stage& stage = plan_.stages[index];
    if (g == plan_.grid_dims()) {
      // The text declares no bound of a block but the start of a cyclic one.
      const auto declared = [&](isl::set set) {
        for (int d = 0; d < g; ++d) {
          set = set.project_out_param(plan_.parameters[plan_.lowered.lo_position(d) + 1]);
          if (plan_.grid.block == 0 || plan_.grid.parts[d] == 1)
            set = set.project_out_param(plan_.parameters[plan_.lowered.lo_position(d)]);
        }
        return set;
      };
      isl::union_set instances = isl::union_set::empty(context.ctx());
      for (const auto& entry : plan_.tiles[index].instances)
        instances = instances.unite(declared(entry.second.intersect_params(context)));
      const isl::schedule order = plan_.fixed_order ? *plan_.fixed_order : source_order(program_);
      add_loops(code_, program_, signature_, isl_call(isl_schedule_intersect_domain, order, instances),
                declared(context));
      return;
    }
    Interval used{unbounded, -unbounded};
    for (const auto& entry : stage.instances) {
      const Interval range = choice_.workload.range(entry.first, plan_.mapping.allocation[g].statements[entry.first]);
      if (!range.empty()) used = {std::min(used.lo, range.lo), std::max(used.hi, range.hi)};
    }
    const Span own = chosen_.placement.folds[index][g].span(coordinates_[g]);
    const Interval first = own.run_from(std::max(own.lo, used.lo));
    const std::int64_t end = std::min(own.hi, used.hi);
    if (first.empty() || first.lo >= end) return;
    const std::string& lo = plan_.parameters[plan_.lowered.lo_position(g)];
    const std::string& hi = plan_.parameters[plan_.lowered.lo_position(g) + 1];
    if (own.block == 0) {
      context = within(context, parameter(context, lo), {first.lo, first.lo + 1});
      add_tiles(index, g + 1, within(context, parameter(context, hi), {end, end + 1}));
      return;
    }
    const std::int64_t start = first.hi - own.block;
    code_.open(fmt::format("for (long {0} = {1}; {0} < {2}; {0} += {3})", lo, start, end, own.period));
    context = within(context, parameter(context, lo), {start, end});
    const isl::space both = context.space().add_param(hi);
    add_tiles(index, g + 1,
              within(context, parameter_on(both, hi).sub(parameter_on(both, lo)), {own.block, own.block + 1}));
    code_.close();
  }

  const Choice& choice_;
  const Candidate& chosen_;
  const Plan& plan_;
  const Program& program_;
  const std::vector<Parameter>& signature_;
  int rank_;
  std::vector<Exchange> exchanges_;
  std::vector<int> coordinates_;
  CodeText code_;
};

}  // namespace

std::string rank_as_c(const Choice& choice, int rank, const std::vector<Parameter>& signature) {
  return RankListing(choice, rank, signature).write();
}

std::string kernels_as(Tap::Form form, const Choice& choice) {
  std::string text;
  for (int stage = 0; stage < std::ssize(choice.best().plan->stages); ++stage) {
    const Tap tap(form);
    const std::string outline = kernel_of(choice.best(), stage).outline;
    text += fmt::format("{} {}; runs as: {}\n{}\n", form == Tap::Form::llvm ? ";" : "#",
                        title_of(*choice.best().plan, stage), outline, tap.text());
  }
  return text;
}

}  // namespace loopcast

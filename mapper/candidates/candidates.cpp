#include "mapper/candidates/candidates.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <limits>

#include "mapper/allocation/allocation.hpp"
#include "mapper/candidates/grids.hpp"
#include "mapper/candidates/refinement.hpp"
#include "mapper/candidates/variations.hpp"
#include "mapper/comm/lower.hpp"
#include "mapper/cost/cost.hpp"
#include "mapper/ilp/paper.hpp"
#include "mapper/schedule/rounds.hpp"
#include "mapper/schedule/steps.hpp"
#include "support/budget.hpp"
#include "support/refusal.hpp"

namespace loopcast {
namespace {

/// Past this much work no further candidate is begun.
constexpr unsigned long search_budget = 2 * isl_budget;
/// The paper's procedure is one candidate of many, and gets no more than this.
constexpr unsigned long papers_share = isl_budget / 10;
/// On fewer ranks, measurement soon finds what the model would.
constexpr int least_ranks_to_refine = 5;
constexpr std::int64_t steps_in_a_pass = 8;
/// What a rank's temporaries should take in one round.
constexpr double round_bytes = 24 << 20;

/// The loops along which a heavy statement depends on itself at one time, where it has another loop that is free.
std::set<std::pair<int, int>> avoidable_recurrences(const Program& program, const std::vector<Conflict>& conflicts,
                                                    const WorkEstimate& workload, int ranks) {
  std::set<std::pair<int, int>> found;
  try {
    const IslBudget budget(program.context.ctx(), isl_budget);
    for (int s = 0; s < std::ssize(program.statements); ++s) {
      const WorkEstimate::Work& work = workload.statements[s];
      if (!work.is_heavy(ranks)) continue;
      const std::vector<bool> carries = loops_with_recurrence(conflicts, s, work.indexes_data);
      if (carries == work.indexes_data) continue;
      for (int d = 0; d < std::ssize(carries); ++d) {
        if (carries[d]) found.emplace(s, d);
      }
    }
  } catch (const isl::exception&) {
    found.clear();
  }
  return found;
}

std::shared_ptr<const Plan> plan_of(Decomposition decomposition, const WorkEstimate& workload) {
  return std::make_shared<Plan>(lower(cut_into_steps(std::move(decomposition), workload)));
}

/// The paper's mapping, folded in blocks.
Decomposition in_papers_form(const std::shared_ptr<const Analysis>& analysis,
                             const std::vector<Dependence>& dependences, int grid_dims, const WorkEstimate& workload,
                             int ranks, const Settings& settings) {
  // Tuned kernels see to space locality themselves, so it should not keep an allocation from being skewed.
  const PaperWeights weights{.space_locality = settings.method == Method::paper ? 1 : 0.01,
                             .arrays = settings.array_weights};
  const Mapping mapping = map_by_paper(analysis->program, dependences, grid_dims, weights);
  const std::vector<int> parts =
      settings.grid.empty() ? best_grid(ranks, extents_of(mapping, workload), 1).second : settings.grid;
  return {analysis, mapping, {parts, 0, settings.threads}, {fixed_block(settings)}, workload.heaviest};
}

bool is_pipelined(const std::shared_ptr<const Plan>& plan) {
  return std::ranges::any_of(plan->stages, &Stage::pipeline);
}

/// Whether a loop over slices, within another loop, broadcasts data that nothing writes.
bool fetches_constants_again(const Plan& plan) {
  return plan.grid.block == 0 && std::ranges::any_of(plan.lowered.stages, [&](const LoweredStage& stage) {
           return stage.depth > 1 && stage.kind == LoweredStage::Kind::parallel &&
                  std::ranges::any_of(stage.instructions, [&](const Instruction& each) {
                    if (each.opcode != Opcode::broadcast) return false;
                    const Footprint& footprint = stage.footprints[each.footprints[0]];
                    return !footprint.is_kept && !plan.lowered.variables[footprint.variable].is_written;
                  });
         });
}

class CandidateSearch {
 public:
  CandidateSearch(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload, int ranks,
                  const Settings& settings, const std::vector<Grid>& wanted_grids)
      : analysis_(analysis),
        workload_(workload),
        ranks_(ranks),
        working_ranks_(ranks),
        workers_(ranks * settings.threads),
        settings_(settings),
        wanted_grids_(wanted_grids),
        block_(fixed_block(settings)),
        seams_(costly_seams(*analysis, workload, block_ > 0 ? 0 : workers_)),
        recurrences_(avoidable_recurrences(analysis->program, analysis->conflicts.value(), workload, workers_)) {}

  Candidates run() {
    std::vector<int> all_dims;
    for (int dims = 1; dims <= 3; ++dims) {
      const bool has_grid =
          dims == 1 || !settings_.grid.empty() || !best_grid(ranks_, Vector(dims, 1), 2).second.empty();
      if (has_grid && (settings_.grid_dims == 0 || settings_.grid_dims == dims)) all_dims.push_back(dims);
    }
    for (const int dims : all_dims) {
      for (const Matrix& heaviest : placement_choices(*analysis_, workload_, dims)) {
        const std::size_t known = found_.plans.size();
        add_stepwise(heaviest);
        if (is_large() && found_.plans.size() > known && !is_pipelined(found_.plans.back())) break;
      }
    }
    add_variations();
    if (is_exhausted()) found_.notes.emplace_back("the search passed its budget, so later candidates were not tried");
    if (workers_ > 1 && !is_exhausted() &&
        std::ranges::none_of(found_.plans, [&](const auto& plan) { return is_near_ideal(*plan); }))
      add_papers(all_dims);
    if (ranks_ >= least_ranks_to_refine && settings_.grid.empty() && block_ == 0) add_refinements();
    add_keepers();
    return std::move(found_);
  }

 private:
  [[nodiscard]] bool is_exhausted() const { return budget_.spent() >= search_budget || Budget::grant(1) == 0; }

  /// Whether a few statements have so many references that each plan takes a tenth of a second. The outermost loops
  /// that need no pipeline are then the only ones tried.
  [[nodiscard]] bool is_large() const {
    constexpr std::size_t many_references = 32;
    const auto is_wide = [](const Statement& statement) { return statement.accesses.size() > many_references; };
    return std::ranges::count_if(analysis_->program.statements, is_wide) > 4;
  }

  /// Whether it loses less to messages and waiting than the margin by which the paper's form would have to win.
  [[nodiscard]] bool is_near_ideal(const Plan& plan) const {
    const Placement placement = on_hosts(place(plan, workload_), settings_.machine.ranks_per_host, false);
    const Cost cost = estimate(plan, placement, workload_, ranks_, settings_.machine, Precision::rough);
    return cost.seconds * ranks_ <= (1 + papers_margin) * cost.computing_seconds;
  }

  /// A seam that is left in the core would still keep it from being tiled in time.
  [[nodiscard]] bool cuts_all_seams(const Mapping& mapping) const {
    return !seams_.empty() && std::ranges::all_of(seams_, [&](const Seam& seam) {
      return std::ranges::any_of(mapping.allocation,
                                 [&](const Row& row) { return row.arrays[seam.variable].linear[seam.dimension] != 0; });
    });
  }

  [[nodiscard]] Decomposition decomposition_of(const Mapping& mapping) const {
    return {analysis_, mapping, {}, {block_}, workload_.heaviest};
  }

  /// The stepwise form, with the heaviest statement placed by these functions.
  void add_stepwise(const Matrix& heaviest) {
    if (is_exhausted()) return;
    AllocationGoal goal{heaviest, workers_, settings_.array_weights};
    const std::optional<Mapping> aligned = find_allocation(*analysis_, workload_, goal);
    if (!aligned) {
      found_.notes.emplace_back("gave up an allocation: its integer programme passed the budget");
      return;
    }
    if (workers_ > 1) add_on_grids(decomposition_of(*aligned));
    if (heaviest.size() > 1) return;
    if (workers_ == 1 && cuts_all_seams(*aligned)) add_deep_ghosts(decomposition_of(*aligned), {{1}, 0, 1});
    add_rounds(decomposition_of(*aligned));

    // Where that cuts the recurrences of other statements, these may instead get the data in a layout of their own.
    const auto is_cut = [&](const std::pair<int, int>& loop) {
      return aligned->allocation[0].statements[loop.first].linear[loop.second] != 0;
    };
    const auto is_heaviest_cut = [&](const std::pair<int, int>& loop) {
      return loop.first == workload_.heaviest && is_cut(loop);
    };
    if (workers_ == 1 || std::ranges::none_of(recurrences_, is_cut) ||
        std::ranges::any_of(recurrences_, is_heaviest_cut))
      return;
    goal.whole_loops = recurrences_;
    if (const std::optional<Mapping> apart = find_allocation(*analysis_, workload_, goal)) {
      Decomposition decomposition = decomposition_of(*apart);
      decomposition.redistributes = true;
      add_on_grids(decomposition);
    }
  }

  /// In blocks, in cyclic blocks and on the wanted grids, with and without deep ghosts.
  void add_on_grids(Decomposition decomposition) {
    const Vector extents = extents_of(decomposition.mapping, workload_);
    const std::vector<int> parts =
        settings_.grid.empty() ? best_grid(working_ranks_, extents, 2, settings_.threads).second : settings_.grid;
    std::vector<Grid> grids = wanted_grids_;
    std::erase_if(grids, [&](const Grid& grid) { return grid.parts.size() != extents.size(); });
    const auto offer = [&](const Grid& grid) {
      if (std::ranges::count(grids, grid) == 0) grids.push_back(grid);
    };
    // Threads would lengthen a caller's cyclic blocks.
    for (Grid& grid : grids) grid.threads = grid.block > 0 ? 1 : settings_.threads;
    const Grid blocks{parts, 0, settings_.threads};
    offer(blocks);
    const bool streams = analysis_->contractions[workload_.heaviest].empty();
    if (block_ > 0 || is_uneven(workload_))
      offer({parts, block_ > 0 ? block_ : cyclic_block(extents, blocks, streams), settings_.threads});
    for (const Grid& grid : grids) {
      decomposition.grid = grid;
      add_plan(decomposition);
      if (grid.block == 0) add_deep_ghosts(decomposition, grid);
    }
  }

  void add_deep_ghosts(Decomposition decomposition, const Grid& grid) {
    const std::int64_t steps = time_steps(workload_);
    const std::int64_t thickness = thinnest_block(extents_of(decomposition.mapping, workload_), grid);
    decomposition.grid = grid;
    decomposition.choices.time_depth = block_ > 0 ? block_ : ghost_depth(thickness, steps);
    decomposition.choices.parts_seams = cuts_all_seams(decomposition.mapping);
    const std::int64_t depth = decomposition.choices.time_depth;
    if (steps == 1 || (block_ == 0 && depth == 1) || !add_plan(decomposition)) return;
    // A few steps at a time still leave many passes over memory. Where the ghosts stay thin, twice as many may pay.
    const auto is_thin = [&](const Stage& stage) { return 16 * stage.ghost_depth(0) <= thickness; };
    if (block_ > 0 || depth >= std::min(steps, steps_in_a_pass) || ranks_ >= least_ranks_to_refine ||
        !std::ranges::all_of(found_.plans.back()->stages, is_thin))
      return;
    decomposition.choices.time_depth = ghost_depth(2 * thickness, steps);
    add_plan(decomposition);
  }

  /// Adds a plan in rounds, if that would save much memory.
  void add_rounds(Decomposition decomposition) {
    Grid& grid = decomposition.grid = {{ranks_}, 0, settings_.threads};
    decomposition.in_rounds = temporaries_for_rounds(*analysis_, decomposition.mapping);
    const Vector extents = extents_of(decomposition.mapping, workload_);
    double bytes = 0;
    for (const int v : decomposition.in_rounds) bytes += workload_.bytes_of(analysis_->program, v);
    if (bytes <= (settings_.spreads ? 0 : 2 * round_bytes * workers_)) return;
    const auto fitting = static_cast<std::int64_t>(round_bytes / bytes * static_cast<double>(extents[0]));
    grid.block = block_ > 0 ? block_ : std::clamp<std::int64_t>(fitting * 4, 1, cyclic_block(extents, grid));
    decomposition.round_length =
        grid.block * workers_ * (block_ > 0 ? 1 : std::max<std::int64_t>(1, fitting / grid.block));
    add_plan(decomposition);
  }

  /// Adds the variations of the plans in blocks along one dimension that were found so far.
  void add_variations() {
    for (const std::shared_ptr<const Plan>& plan : std::vector(found_.plans)) {
      if (plan->grid_dims() > 1 || plan->grid.block > 0 || plan->grid.workers_along(0) == 1) continue;
      if (is_uneven(workload_) && !is_exhausted()) {
        if (std::shared_ptr<const Plan> balanced = with_equal_work(*plan, workload_)) found_.plans.push_back(balanced);
      }
      add_skewed(*plan);
    }
  }

  void add_skewed(const Plan& upright) {
    for (const int skew : {1, 2}) {
      const std::optional<Mapping> mapping = skewed_against_flow(upright, workload_, skew, false);
      if (!mapping) return;
      Decomposition skewed = decomposition_of(*mapping);
      skewed.grid = upright.grid;
      skewed.redistributes = upright.redistributes;
      if (!settings_.spreads && skews_far(skewed, workload_)) {
        skewed.mapping = skewed_against_flow(upright, workload_, skew, true).value();
        if (ranks_ < least_ranks_to_refine || skews_far(skewed, workload_)) return;
      }
      if (!add_plan(skewed)) return;
      if (pipeline_depth(*found_.plans.back(), workload_.heaviest) != 1) {
        found_.plans.pop_back();
        continue;
      }
      // A long pipeline fills sooner with less work in a tile, and fewer time steps leave its lines long.
      skewed.choices.time_depth = block_ > 0 ? block_ : steps_in_a_pass;
      if (ranks_ >= least_ranks_to_refine && time_steps(workload_) >= 2 * skewed.choices.time_depth) add_plan(skewed);
      return;
    }
  }

  /// The paper's form finds the skewed allocations that a choice among the loops misses. Many programs have none.
  void add_papers(const std::vector<int>& all_dims) {
    // A skew pays where ranks wait for each other.
    const unsigned long operations = papers_share / (std::ranges::all_of(found_.plans, is_pipelined) ? 1 : 8);
    std::vector<Decomposition> decompositions;
    try {
      const Budget share(operations);
      const IslBudget budget(analysis_->program.context.ctx(), operations);
      const std::vector<Dependence> dependences = find_dependences(analysis_->program);
      for (const int dims : all_dims)
        decompositions.push_back(in_papers_form(analysis_, dependences, dims, workload_, ranks_, settings_));
    } catch (const Refusal&) {  // NOLINT(bugprone-empty-catch): more allocation rows would have no solution either
    } catch (const isl::exception&) {  // NOLINT(bugprone-empty-catch): its share is spent
    }
    for (const Decomposition& decomposition : decompositions) {
      const auto is_spread = [](std::int64_t extent) { return extent > 1; };
      if (std::ranges::all_of(extents_of(decomposition.mapping, workload_), is_spread)) add_plan(decomposition);
    }
  }

  /// Grids that leave a few ranks idle, where all of them make no good one; and then what climbing finds.
  void add_refinements() {
    for (int dims = 2; dims <= 3; ++dims) {
      working_ranks_ = roundest_count(ranks_, dims);
      if (working_ranks_ == ranks_ || (settings_.grid_dims != 0 && settings_.grid_dims != dims)) continue;
      for (const Matrix& heaviest : placement_choices(*analysis_, workload_, dims)) add_stepwise(heaviest);
    }
    working_ranks_ = ranks_;
    const auto build = [&](const Decomposition& decomposition) {
      return Budget::grant(1) == 0 ? nullptr : try_plan(decomposition, false);
    };
    std::ranges::copy(refined(found_.plans, workload_, ranks_, settings_, build), std::back_inserter(found_.plans));
  }

  /// Plans that fetch read-only data in slices, again and again, may instead hold all of it.
  void add_keepers() {
    const auto kept = [](const Plan& plan) {
      std::ptrdiff_t count = 0;
      for (const LoweredStage& stage : plan.lowered.stages)
        count += std::ranges::count(stage.footprints, true, &Footprint::is_kept);
      return count;
    };
    for (const std::shared_ptr<const Plan>& plan : std::vector(found_.plans)) {
      if (settings_.spreads || !fetches_constants_again(*plan)) continue;
      Decomposition keeper = *plan;
      keeper.choices.keeps_constants = true;
      if (add_plan(keeper) && kept(*found_.plans.back()) <= kept(*plan)) found_.plans.pop_back();
    }
  }

  bool add_plan(const Decomposition& decomposition) {
    std::shared_ptr<const Plan> plan = is_exhausted() ? nullptr : try_plan(decomposition, true);
    if (plan) found_.plans.push_back(plan);
    return plan != nullptr;
  }

  std::shared_ptr<const Plan> try_plan(const Decomposition& decomposition, bool notes_failure) {
    const IslBudget budget(analysis_->program.context.ctx(), isl_budget);
    const auto give_up = [&](const char* reason) {
      if (notes_failure) found_.notes.push_back(fmt::format("gave up {}: {}", Schedule{decomposition}.form(), reason));
    };
    try {
      return plan_of(decomposition, workload_);
    } catch (const Unplannable& reason) {
      if (decomposition.choices.time_depth == 0 && decomposition.in_rounds.empty()) give_up(reason.what());
    } catch (const isl::exception&) {
      give_up("its analysis passed the budget");
    }
    return nullptr;
  }

  const std::shared_ptr<const Analysis>& analysis_;
  const WorkEstimate& workload_;
  int ranks_;
  int working_ranks_;  ///< of the grids that are being added
  int workers_;
  const Settings& settings_;
  const std::vector<Grid>& wanted_grids_;
  std::int64_t block_;
  std::vector<Seam> seams_;
  Budget budget_{search_budget + isl_budget};
  std::set<std::pair<int, int>> recurrences_;
  Candidates found_;
};

}  // namespace

Candidates find_candidates(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload, int ranks,
                           const Settings& settings, const std::vector<Grid>& wanted_grids) {
  return CandidateSearch(analysis, workload, ranks, settings, wanted_grids).run();
}

std::shared_ptr<const Plan> papers_plan(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload,
                                        int ranks, const Settings& settings) {
  const Program& program = analysis->program;
  const std::vector<Dependence> dependences = find_dependences(program);
  Decomposition decomposition =
      in_papers_form(analysis, dependences, std::max(1, settings.grid_dims), workload, ranks, settings);
  std::set<AccessId>& broadcasts = decomposition.papers_order.emplace(Decomposition::PapersOrder{}).broadcasts;
  for (int s = 0; s < std::ssize(program.statements); ++s) {
    for (const AccessId id : accesses_of(program, s)) {
      if (can_broadcast(program, dependences, decomposition.mapping, id, analysis->subscripts[id]))
        broadcasts.insert(id);
    }
  }
  return plan_of(std::move(decomposition), workload);
}

bool is_stretchable(const Schedule& schedule) {
  return !schedule.fixed_order && schedule.in_rounds.empty() && schedule.choices.length == 0 &&
         (schedule.grid.block > 0 || schedule.choices.time_depth > 0 ||
          std::ranges::any_of(schedule.stages, &Stage::pipeline));
}

std::shared_ptr<const Plan> stretched_plan(Decomposition decomposition, const WorkEstimate& workload, int doublings) {
  const double factor = decomposition.choices.stretch = std::ldexp(1, doublings);
  for (std::int64_t* length : {&decomposition.grid.block, &decomposition.choices.time_depth}) {
    if (*length > 0) *length = std::max<std::int64_t>(1, std::llround(static_cast<double>(*length) * factor));
  }
  const IslBudget budget(decomposition.program().context.ctx(), isl_budget);
  return plan_of(std::move(decomposition), workload);
}

}  // namespace loopcast

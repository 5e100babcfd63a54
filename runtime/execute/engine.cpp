#include "runtime/execute/engine.hpp"

#include <algorithm>
#include <chrono>
#include <map>

#include "mapper/plan/rounds.hpp"
#include "mapper/plan/stage_tile.hpp"
#include "mapper/planner.hpp"
#include "runtime/execute/workspace.hpp"

namespace loopcast {
namespace {

/// At these counts a cache is emptied. A call that is still known keeps its own code alive.
constexpr std::size_t most_compiled_plans = 32;
constexpr std::size_t most_planners = 8;

/// Adds the time of its own life to a total.
class Stopwatch {
 public:
  explicit Stopwatch(double& total) : total_(total) {}
  ~Stopwatch() { total_ += std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count(); }
  Stopwatch(const Stopwatch&) = delete;
  Stopwatch& operator=(const Stopwatch&) = delete;

 private:
  double& total_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

std::shared_ptr<const CompiledPlan> compile(const Candidate& chosen, bool has_work) {
  const Plan& plan = *chosen.plan;
  const auto code = std::make_shared<CompiledPlan>(CompiledPlan{compile_schedule(plan)});
  for (std::size_t s = 0; s < plan.stages.size() && has_work; ++s) {
    const StageTile stage = tile_of(plan, plan.stages[s], chosen.cost.typical[s]);
    code->kernels.push_back(compile_kernel(stage.program, stage.tile));
  }
  return code;
}

class CompiledCall final : public PlannedCall {
 public:
  CompiledCall(Choice choice, std::vector<ArrayNeeds> needs, std::shared_ptr<const CompiledPlan> code,
               std::shared_ptr<Channel> channel, std::shared_ptr<Workspace> workspace, std::uint64_t number)
      : choice_(std::move(choice)),
        plan_(*choice_.best().plan),
        placement_(choice_.best().placement),
        needs_(std::move(needs)),
        code_(std::move(code)),
        geometry_(plan_, placement_, code_->schedule.formulas.data()),
        channel_(std::move(channel)),
        workspace_(std::move(workspace)),
        number_(number),
        storage_(placement_.homes.size()) {
    for (const Distribution& distribution : placement_.homes) homes_.push_back(distribution.home(channel_->rank()));
  }

  [[nodiscard]] const std::vector<ArrayNeeds>& needs() const override { return needs_; }
  [[nodiscard]] Explanation explanation(const Settings& settings) const override { return explain(choice_, settings); }

  void connect() override {
    for (const TeamDims dims : team_kinds(plan_.grid)) {
      // The ranks outside the grid make one more team, which does nothing.
      std::vector<int> colours(channel_->size(), channel_->size());
      for (int worker = 0; worker < std::ssize(geometry_.ranks()); ++worker)
        colours[geometry_.ranks()[worker]] = geometry_.first_of_team(worker, dims);
      teams_[dims] = &channel_->team(colours);
    }
  }

  void run(const std::vector<Scalar>& arguments, const std::vector<ArrayStorage>& arrays) override {
    if (workspace_->fitted_to != number_) {
      workspace_->fitted_to = 0;
      channel_->together([&] { fit_workspace(); });
      workspace_->fitted_to = number_;
    }
    for (std::size_t v = 0; v < storage_.size(); ++v) {
      const int parameter = plan_.program().variables[v].parameter;
      if (parameter >= 0) storage_[v] = arrays[parameter];
    }
    workspace_->run(
        number_,
        {plan_, placement_, geometry_, *code_, homes_, storage_, teams_, arguments.data(), workspace_->scratch()},
        *channel_);
  }

 private:
  void fit_workspace() {
    for (const Kernel& kernel : code_->kernels) workspace_->reserve_scratch(kernel.scratch_bytes);
    for (int v = 0; v < std::ssize(storage_); ++v) {
      const Variable& variable = plan_.program().variables[v];
      if (variable.parameter >= 0 || !homes_[v]) continue;
      const Region region = std::ranges::count(plan_.in_rounds, v) > 0
                                ? home_in_round(plan_, v, *homes_[v], 0)
                                : with_margins(*homes_[v], placement_.homes[v], placement_.margins[v]);
      storage_[v].patch = workspace_->temporary(v, region, size_of(variable.type));
    }
  }

  Choice choice_;
  const Plan& plan_;
  const Placement& placement_;
  std::vector<ArrayNeeds> needs_;
  std::shared_ptr<const CompiledPlan> code_;
  Geometry geometry_;
  std::shared_ptr<Channel> channel_;
  std::shared_ptr<Workspace> workspace_;
  std::uint64_t number_;
  std::vector<std::optional<Region>> homes_;
  std::vector<ArrayStorage> storage_;
  std::map<TeamDims, const Team*> teams_;
};

std::vector<ArrayNeeds> needs_of(Planner& planner, const Choice& choice, const Sizes& sizes) {
  const Program& program = choice.best().plan->program();
  const Placement& placement = choice.best().placement;
  std::vector<ArrayNeeds> needs(sizes.boxes.size());
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    if (program.variables[v].parameter < 0) continue;
    const bool is_accessed = std::ranges::any_of(program.statements, [&](const Statement& statement) {
      return std::ranges::count(statement.accesses, v, &Access::variable) > 0;
    });
    needs[program.variables[v].parameter] = {placement.homes[v], placement.margins[v], is_accessed,
                                             is_written(program, v), planner.needs_values(choice, v)};
  }
  return needs;
}

}  // namespace

struct Engine::State {
  std::shared_ptr<Channel> channel;
  Settings settings;
  std::map<std::shared_ptr<const Program>, Planner> planners{};
  std::map<std::pair<std::shared_ptr<const Plan>, bool>, std::shared_ptr<const CompiledPlan>> compiled{};
  std::shared_ptr<Workspace> workspace = std::make_shared<Workspace>();
  std::uint64_t calls = 0;
  PlanningTimes times{};
};

Engine::Engine(std::shared_ptr<Channel> channel, Settings settings)
    : state_(std::make_unique<State>(State{std::move(channel), std::move(settings)})) {}

Engine::~Engine() = default;

std::shared_ptr<PlannedCall> Engine::plan(const BoundProgram& call,
                                          const std::vector<std::optional<Distribution>>& current,
                                          const std::vector<bool>& returns_home) {
  State& state = *state_;
  std::optional<Stopwatch> watch(std::in_place, state.times.map);
  if (state.planners.size() == most_planners && !state.planners.contains(call.program)) state.planners.clear();
  Planner& planner =
      state.planners.try_emplace(call.program, call.program, state.channel->size(), state.settings).first->second;
  Choice choice = planner.choose(call.sizes, {current, returns_home});
  std::vector<ArrayNeeds> needs = needs_of(planner, choice, call.sizes);

  watch.emplace(state.times.compile);
  const Candidate& chosen = choice.best();
  const bool has_work = std::ranges::count(Geometry(*chosen.plan, chosen.placement).ranks(), state.channel->rank()) > 0;
  if (state.compiled.size() == most_compiled_plans) state.compiled.clear();
  std::shared_ptr<const CompiledPlan>& code = state.compiled[{chosen.plan, has_work}];
  if (!code) code = compile(chosen, has_work);
  return std::make_shared<CompiledCall>(std::move(choice), std::move(needs), code, state.channel, state.workspace,
                                        ++state.calls);
}

PlanningTimes Engine::times() const {
  return state_->times;
}

}  // namespace loopcast

#include "runtime/plans/plan_queue.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <sstream>

#include "jit/orc/identity.hpp"
#include "runtime/plans/encoding.hpp"

namespace loopcast {
namespace {

/// At these counts a table is emptied.
constexpr std::size_t most_planners = 32;
constexpr std::size_t most_names = 64;

std::vector<ArrayNeeds> needs_of(Planner& planner, const Choice& choice, std::size_t parameters) {
  const Program& program = choice.best().plan->program();
  const Placement& placement = choice.best().placement;
  std::vector<ArrayNeeds> needs(parameters);
  // Ghost margins take a copy of the whole array.
  const bool wants_margins =
      !has_little_work(program, choice.workload, current_homes(program, choice.workload, choice.inputs));
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    if (program.variables[v].parameter < 0) continue;
    const bool is_accessed = std::ranges::any_of(program.statements, [&](const Statement& statement) {
      return std::ranges::count(statement.accesses, v, &Access::variable) > 0;
    });
    needs[program.variables[v].parameter] = {placement.homes[v],
                                             wants_margins ? placement.margins[v] : Vector(placement.margins[v].size()),
                                             is_accessed, is_written(program, v), planner.needs_values(choice, v)};
  }
  return needs;
}

PlanSummary summary_of(const Choice& choice) {
  const Candidate& chosen = choice.best();
  const Machine& machine = choice.machine;
  // A rank copies its share into fresh memory, which takes a few passes, and sends up to half of it.
  const double moving_seconds = chosen.peak_bytes() * ((8 / machine.memory_bandwidth) + (0.5 / machine.bandwidth));
  // Blocks of whole indices are seldom exactly even.
  BlockShares shares = chosen.placement.shares;
  if (shares == place(*chosen.plan, choice.workload).shares) {
    for (Vector& along : shares) std::ranges::fill(along, even_share);
  }
  std::vector<int> strides;
  for (int g = 0; g < chosen.plan->grid_dims(); ++g) strides.push_back(chosen.placement.folds[0][g].rank_stride);
  PlanSummary summary{.nest = chosen.plan->program().name,
                      .form = chosen.plan->form(),
                      .first_position = chosen.placement.first_rank,
                      .strides = strides,
                      .host_shape = chosen.placement.host_shape,
                      .predicted_seconds = chosen.seconds(),
                      .moving_seconds = moving_seconds};
  if (std::ranges::any_of(choice.inputs.current, [](const auto& current) { return current.has_value(); }))
    summary.regret_seconds = std::max(0.0, chosen.cost.seconds - (choice.ideal_share * chosen.own_seconds));
  // A plan that follows its arrays cannot be asked for by number, and has no blocks of its own to tune.
  if (choice.original == choice.staying) return summary;
  summary.variant = {choice.original, choice.doublings, shares};
  summary.alternatives = choice.alternatives;
  summary.is_stretchable = is_stretchable(*choice.candidates[choice.original].plan);
  return summary;
}

/// All of a plan that shapes its code, given its nest and the call for which it was made.
std::string text_of(const Plan& plan) {
  std::ostringstream text;
  text << plan.form() << encode(plan.lowered);
  for (const Statement& statement : plan.program().statements) {
    for (const Access& access : statement.accesses) text << access.relation << access.is_conditional;
  }
  for (const TileInstances& tile : plan.tiles) {
    for (const auto& entry : tile.instances) text << entry.second;
    text << '\n';
  }
  return text.str();
}

}  // namespace

PlanQueue::PlanQueue(ParsedNest nest, int ranks, Settings settings, std::string nest_key)
    : nest_(std::move(nest)), ranks_(ranks), settings_(std::move(settings)), nest_key_(std::move(nest_key)) {}

std::shared_ptr<QueuedPlan> PlanQueue::enqueue(Request request) {
  return queue_.emplace_back(std::make_shared<QueuedPlan>(QueuedPlan{std::move(request)}));
}

const QueuedPlan::Outcome& PlanQueue::work_out(QueuedPlan& queued) {
  while (!queued.outcome && !queue_.empty()) {
    const std::shared_ptr<QueuedPlan> next = std::move(queue_.front());
    queue_.pop_front();
    next->outcome = outcome_of(next->request);
  }
  if (queued.outcome) return *queued.outcome;
  // A fresh start has dropped it. One rank alone may be asking, so the shared planners must not see it.
  return queued.outcome.emplace(PlanQueue(nest_, ranks_, settings_, nest_key_).outcome_of(queued.request));
}

void PlanQueue::start_afresh() {
  queue_.clear();
  names_.clear();
  planners_.clear();
  fitter_ = {};
}

const PlanQueue::Naming& PlanQueue::name(const Candidate& chosen, const Request& request) {
  if (names_.contains(chosen.plan)) return names_.at(chosen.plan);
  if (names_.size() == most_names) names_.clear();
  const std::string text = fmt::format("code {} {} {} {} {}", nest_key_, request.integers, request.shapes,
                                       chosen.cost.typical, text_of(*chosen.plan));
  return names_[chosen.plan] = {fingerprint(text), chosen.cost.typical};
}

QueuedPlan::Outcome PlanQueue::outcome_of(const Request& request) {
  const BoundProgram bound =
      fitter_.fit(nest_.bind(Integers{request.integers}, request.shapes), request.shapes, request.passings);
  InputDistributions inputs{request.current, request.returns_home, request.is_shared, !request.may_be_permuted};
  for (std::size_t position = 0; position < request.shapes.size(); ++position) {
    std::optional<Distribution>& current = inputs.current[position];
    if (current) current = current->in_rows(bound.sizes.boxes[position]);
  }

  if (planners_.size() == most_planners && !planners_.contains(bound.program)) planners_.clear();
  Planner& planner = planners_.try_emplace(bound.program, bound.program, ranks_, settings_).first->second;
  Choice choice = planner.choose(bound.sizes, inputs, request.variant);
  const Candidate& chosen = choice.best();
  const Naming& naming = name(chosen, request);
  CallPlan plan{chosen.plan->lowered,    chosen.placement, needs_of(planner, choice, request.shapes.size()),
                summary_of(choice),      choice.reason,    naming.code_key,
                chosen.cost.buffer_bytes};
  return {std::move(choice), std::move(plan), naming.typical};
}

}  // namespace loopcast

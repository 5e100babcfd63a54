#include "mapper/driver/planning_ranks.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "mapper/explain/units.hpp"
#include "support/digest.hpp"

namespace loopcast {
namespace {

using control::OpaqueCall;
using control::Operand;

/// Further sizes of a region are taken to cost the same for each operation.
constexpr std::size_t most_plans = 48;
/// LLVM's scalar code does this share of the tuned kernels' operations in a second.
constexpr double opaque_pace = 0.1;
/// The estimate of work counts the nodes of expressions. An update has six, and is two operations.
constexpr double nodes_in_an_operation = 3;
constexpr double seconds_for_an_interpreted_turn = 1e-6;

Box box_of(const Shape& shape) {
  Box box;
  for (const std::int64_t extent : shape) box.push_back({0, extent});
  return box;
}

double elements_at(const Distribution& distribution, int rank) {
  const std::optional<Region> home = distribution.home(rank);
  return home ? static_cast<double>(volume(*home)) : 0;
}

/// For a short message to pass up or down a binary tree of all ranks.
double tree_seconds(const Machine& machine, int ranks) {
  const double within = machine.ranks_per_host > 0 ? std::min(ranks, machine.ranks_per_host) : ranks;
  return (std::log2(within) * machine.latency) + (std::log2(ranks / within) * machine.network_latency);
}

/// By the first, the middle and the last rank.
template <class Figure>
double most_of(int ranks, const Figure& figure) {
  return std::max({figure(0), figure(ranks / 2), figure(ranks - 1)});
}

}  // namespace

PlanningRanks::Layout& PlanningRanks::layout_of(const Operand& operand) {
  return layouts_[{operand.object, operand.type}];
}

void PlanningRanks::release(control::Object& object) {
  const auto first = layouts_.lower_bound({&object, Type::i8});
  const auto last = layouts_.upper_bound({&object, Type::f64});
  std::for_each(first, last, [&](const auto& entry) { live_bytes_ -= entry.second.bytes; });
  layouts_.erase(first, last);
}

RegionForecast& PlanningRanks::entry(const control::Trail& trail, const void* plan, const std::string& name) {
  const auto [known, is_new] = entries_.try_emplace({trail, plan}, forecast_.regions.size());
  if (!is_new) return forecast_.regions[known->second];
  RegionForecast& region = forecast_.regions.emplace_back(RegionForecast{name, trail.back()->place});
  for (const control::Node* node : std::span(trail).first(trail.size() - 1)) {
    const bool is_call = node->kind == control::Node::Kind::call;
    region.scopes.push_back({node, is_call ? analysed_.routine.functions[node->id].name : "", node->place,
                             is_call ? "" : analysed_.loops[node->id].cause});
  }
  return region;
}

/// Without a distribution, every rank gets all of it.
void PlanningRanks::move(RegionForecast& region, const Operand& operand, const std::optional<Distribution>& to,
                         bool keeps_values) {
  const int ranks = forecast_.ranks;
  const auto size = static_cast<double>(size_of(operand.type));
  const auto all = static_cast<double>(volume(box_of(operand.shape)));
  Layout& layout = layout_of(operand);
  const std::optional<Distribution> from = std::exchange(layout.distribution, to);
  live_bytes_ -=
      std::exchange(layout.bytes, size * (to ? most_of(ranks, [&](int rank) { return elements_at(*to, rank); }) : all));
  live_bytes_ += layout.bytes;
  forecast_.peak_bytes = std::max(forecast_.peak_bytes, live_bytes_);
  if (!from || from == to || !keeps_values || ranks == 1) return;
  const auto received = [&](int rank) {
    const std::optional<Region> held = from->home(rank);
    const std::optional<Region> wanted = to ? to->home(rank) : region_of(from->box());
    const bool can_stay = held && wanted && (!to || to->box() == from->box());
    return size * static_cast<double>((wanted ? volume(*wanted) : 0) - (can_stay ? overlap(*held, *wanted) : 0));
  };
  double bytes = 0;
  const int step = std::max(1, ranks / 64);
  for (int rank = 0; rank < ranks; rank += step) bytes += received(rank) * std::min(step, ranks - rank);
  if (bytes == 0) return;
  forecast_.bytes_received += most_of(ranks, received);
  region.seconds += settings_.machine.latency +
                    (most_of(ranks, received) / bandwidth_for_all(settings_.machine, ranks)) +
                    (2 * layout.bytes / settings_.machine.memory_bandwidth);
  const MoveForecast made{operand.object->name, describe(*from), to ? describe(*to) : "on every rank", bytes};
  const auto known = std::ranges::find_if(
      region.moves, [&](const MoveForecast& each) { return each.array == made.array && each.from == made.from; });
  ++(known != region.moves.end() ? *known : region.moves.emplace_back(made)).count;
}

std::shared_ptr<const Choice> PlanningRanks::plan(const control::NestCall& call, const Integers& integers) {
  const std::vector<Shape> shapes = call.shapes();
  std::vector<Passing> passings(shapes.size());
  InputDistributions inputs{std::vector<std::optional<Distribution>>(shapes.size()), std::vector<bool>(shapes.size()),
                            std::vector<bool>(shapes.size())};
  detail::Digest key(integers.values, shapes);
  for (std::size_t at = call.scalars.size(); const Operand& operand : call.arrays) {
    const Layout& layout = layout_of(operand);
    Shape& frame = passings[at].frame;
    if (operand.shape.size() == 1) frame = operand.object->shape;
    if (volume(box_of(frame)) != volume(box_of(operand.shape)) || layout.distribution) frame.clear();
    for (const Axis& axis : layout.distribution ? layout.distribution->axes : std::vector<Axis>{}) {
      frame.push_back(axis.extent.hi);
      key.add(axis.parts, axis.rank_stride, axis.cuts, axis.block, axis.phase, layout.distribution->first_rank);
    }
    inputs.current[at] = layout.distribution;
    inputs.is_shared[at++] = layout.last_user != nullptr && layout.last_user != call.kernel;
    key.add(frame);
  }
  auto& known = choices_[call.kernel];
  if (known.contains(key.value()) || known.size() == most_plans)
    return known.contains(key.value()) ? known.at(key.value()) : known.begin()->second;
  const BoundProgram program = fitter_.fit(call.kernel->parsed->bind(integers, shapes), shapes, passings);
  for (std::size_t at = 0; at < shapes.size(); ++at) {
    if (inputs.current[at]) inputs.current[at] = inputs.current[at]->in_rows(program.sizes.boxes[at]);
  }
  Settings settings = settings_;
  std::erase_if(settings.array_weights,
                [&](const auto& weight) { return std::ranges::count(call.kernel->text.names, weight.first) == 0; });
  Planner& planner = planners_.try_emplace(program.program, program.program, forecast_.ranks, settings).first->second;
  const Choice choice = planner.choose(program.sizes, inputs);
  // Layouts that lead to the same plan make no new entry.
  for (const auto& entry : known) {
    const Candidate& other = entry.second->best();
    if (other.plan == choice.best().plan && other.placement.homes == choice.best().placement.homes &&
        other.cost.seconds == choice.best().cost.seconds)
      return known[key.value()] = entry.second;
  }
  return known[key.value()] = std::make_shared<Choice>(choice);
}

void PlanningRanks::run(const control::NestCall& call, std::span<Scalar> /*results*/) {
  const ParsedNest& nest = *call.kernel->parsed;
  Integers integers;
  nest.find_integers(call.arguments(), integers);
  const std::shared_ptr<const Choice> choice = plan(call, integers);
  const Candidate& best = choice->best();
  RegionForecast& region = entry(call.trail, choice.get(), nest.name());
  if (region.calls++ == 0) {
    region.kind = "affine";
    region.form = best.plan->form();
    region.sizes = nest.describe(integers);
    region.ranks = best.plan->grid.ranks();
    region.choice = choice;
    region.nest = nest;
    region.text = call.kernel->source.text;
  }
  const Program& program = best.plan->program();
  double held = 0;
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    const std::int64_t array = program.variables[v].parameter - std::ssize(call.scalars);
    if (array < 0 || array >= std::ssize(call.arrays)) continue;
    move(region, call.arrays[array], best.placement.homes[v],
         v >= std::ssize(choice->needs_values) || choice->needs_values[v]);
    layout_of(call.arrays[array]).last_user = call.kernel;
    held += layout_of(call.arrays[array]).bytes;
  }
  const double each = call.operations / std::max(1.0, best.cost.sequential_instances);
  // A region starts with a vote of all ranks.
  region.seconds += best.cost.seconds + tree_seconds(settings_.machine, forecast_.ranks);
  region.operations += call.operations;
  region.longest_chain += each * best.cost.longest_chain;
  region.busiest += each * best.cost.most(&Cost::Rank::instances);
  forecast_.bytes_received += best.cost.most(&Cost::Rank::bytes_received);
  forecast_.peak_bytes = std::max(forecast_.peak_bytes, live_bytes_ - held + best.peak_bytes());
}

void PlanningRanks::run(const OpaqueCall& call, std::span<Scalar> /*results*/) {
  constexpr const char* kinds[] = {"opaque", "one rank", "every rank", "opaque"};
  const bool is_elimination = call.mode == OpaqueCall::Mode::elimination;
  const bool is_parallel = call.mode == OpaqueCall::Mode::parallel || is_elimination;
  RegionForecast& region = entry(call.trail, call.kernel, call.kernel->name);
  if (region.calls++ == 0) {
    region.kind = kinds[static_cast<int>(call.mode)];
    region.form = describe(call.mode);
    region.cause = call.cause;
    region.text = call.kernel->text;
  }
  const int ranks = is_parallel ? static_cast<int>(std::clamp<std::int64_t>(call.turns, 1, forecast_.ranks)) : 1;
  region.ranks = std::max(region.ranks, ranks);
  for (const OpaqueCall::Array& array : call.arrays) {
    if (array.operand.object == nullptr || array.kind == control::Share::Kind::scratch) continue;
    std::optional<Distribution> to;
    if (call.mode == OpaqueCall::Mode::one_rank) to = Distribution::on_rank(box_of(array.operand.shape), 0);
    if (array.kind == control::Share::Kind::slab || array.kind >= control::Share::Kind::ordered) {
      to = Distribution::in_slabs(box_of(array.operand.shape), array.dimension, forecast_.ranks);
      const std::optional<Distribution>& now = layout_of(array.operand).distribution;
      if (now && now->box() == to->box() && describe(*now) == describe(*to)) to = now;
    }
    move(region, array.operand, to, true);
    layout_of(array.operand).last_user = call.kernel;
  }
  const Machine& machine = settings_.machine;
  const double busiest = call.operations / ranks;
  region.operations += call.operations;
  region.longest_chain += busiest;
  region.busiest += busiest;
  region.seconds += busiest / (is_elimination ? nodes_in_an_operation * machine.contraction_rate
                                              : opaque_pace * machine.arithmetic_rate);
  if (call.mode != OpaqueCall::Mode::every_rank) region.seconds += 2 * tree_seconds(machine, forecast_.ranks);
  region.seconds += static_cast<double>(call.passes.size()) * busiest / (2 * opaque_pace * machine.arithmetic_rate);
  const std::string ghosts = "the ghosts of " + region.name + " depend on data, and are left out of the prediction";
  if (call.inspector != nullptr && ranks > 1 && std::ranges::count(forecast_.notes, ghosts) == 0)
    forecast_.notes.push_back(ghosts);
  const std::string note = "the length of a loop within " + region.name + " is not known, and is guessed";
  if (call.is_guess && std::ranges::count(forecast_.notes, note) == 0) forecast_.notes.push_back(note);
}

void PlanningRanks::note_serial(const control::Trail& trail, std::int64_t turns, const std::string& cause) {
  RegionForecast& region = entry(trail, nullptr, fmt::format("loop_{}", trail.back()->place.line));
  region.kind = "interpreted";
  region.form = "is interpreted on every rank";
  region.cause = cause;
  ++region.calls;
  const double seconds = static_cast<double>(turns) * seconds_for_an_interpreted_turn;
  region.seconds += seconds;
  for (double* figure : {&region.operations, &region.longest_chain, &region.busiest})
    *figure += seconds * opaque_pace * settings_.machine.arithmetic_rate;
}

}  // namespace loopcast

#include "mapper/control/dispatcher.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "mapper/control/reach.hpp"
#include "mapper/frontend/syntax.hpp"
#include "support/stopwatch.hpp"

namespace loopcast::control {
namespace {

using Mode = OpaqueCall::Mode;

constexpr std::size_t most_variants = 64;
/// A loop with more kernels than this takes the offsets of its pointers as arguments.
constexpr std::size_t most_kernels = 8;
/// In operations: less is interpreted in the time that a kernel takes to start.
constexpr double most_interpreted = 1000;
constexpr std::int64_t turns_before_compiling = 10'000;
/// So much takes about as long as the messages of a region do, and planning would never be paid back.
constexpr double most_on_every_rank = 4e5;
constexpr std::int64_t most_bytes_on_every_rank = std::int64_t{1} << 20;
/// An iteration with so much work is worth a pass through the control level; with new sizes each time, the second.
constexpr double least_for_a_step = 2e4;
constexpr double least_for_new_sizes = 4e6;
/// So few are better spread one by one, as the colours of a sweep are.
constexpr std::int64_t most_few_steps = 32;
/// The mapper's time grows faster than the statements of a nest.
constexpr int most_statements_mapped = 160;
/// A longer loop has enough other work for an affine plan to spread.
constexpr int most_statements_scanned = 16;

}  // namespace

Stop::Stop(const SourcePlace& place, const std::string& cause)
    : Refusal(frontend::refusal_text(place, cause, "correct the arguments or the data that lead there")) {}

std::string Dispatcher::name() const {
  return fmt::format("{}_{}", analysed_.routine.functions[site_->function].name, site_->loop.place.line);
}

Variant& Dispatcher::variant_for(const Site& site) {
  Analysed::Loop& loop = analysed_.loops[site.loop.id];
  const auto known = std::ranges::find_if(loop.variants, [&](const Variant& variant) {
    return variant.has_begun == site.has_begun && bind(variant.residual, memory_, site, binding_);
  });
  if (known != loop.variants.end()) {
    loop.variants.splice(loop.variants.begin(), loop.variants, known);
    return loop.variants.front();
  }
  const Stopwatch watch(analysed_.seconds);
  ++loop.misses;
  Specialisation made =
      specialise(analysed_.routine, analysed_.facts, memory_, site, loop.kernels.size() < most_kernels);
  if (!made.obstacle.empty()) made.residual.steps.clear();
  if (loop.variants.size() == most_variants) loop.variants.pop_back();
  loop.variants.push_front({std::move(made.residual), std::move(made.obstacle), site.has_begun});
  if (!bind(loop.variants.front().residual, memory_, site, binding_))
    throw std::logic_error("a new specialisation fails its guards");
  return loop.variants.front();
}

Verdict Dispatcher::offer(const Site& site, const Trail& trail) {
  Analysed::Loop& loop = analysed_.loops[site.loop.id];
  // A short loop that keeps meeting new pointers would spend its time being specialised.
  if (loop.was_little && loop.misses > std::ssize(loop.variants) && !site.has_begun)
    return {.patience = 256, .cause = "it is short, and meets other pointers each time"};
  site_ = &site;
  if (memory_.is_rehearsal()) trail_ = trail;
  Variant& variant = variant_for(site);
  loop.cause = variant.obstacle;
  if (!variant.obstacle.empty() || variant.residual.loop() == nullptr) return {.cause = variant.obstacle};

  std::vector<std::int64_t> integers;
  for (const Scalar& input : binding_.values.inputs) integers.push_back(input.integer);
  if (!variant.work || integers != variant.integers) {
    variant.integers = std::move(integers);
    variant.work = work_of(variant.residual, variant.residual.steps, binding_.values);
    variant.turns = turns_of(variant.residual, *variant.residual.loop(), binding_.values);
  }
  loop.was_little = variant.work->operations < 4 * most_interpreted;
  Verdict verdict = choose(variant);
  regions_run += verdict.has_run ? 1 : 0;
  return verdict;
}

Verdict Dispatcher::choose(Variant& variant) {
  const Structure& structure = variant.structure;
  const Work& work = *variant.work;
  const bool is_counted = !variant.residual.loop()->counters.empty();
  std::int64_t bytes = 0;
  bool are_small = true;
  bool has_data = false;
  bool is_spread = false;
  for (const Array& array : variant.residual.arrays) {
    if (array.object < 0) continue;
    const Object& object = *binding_.objects[array.object];
    bytes += object.bytes;
    are_small &= object.is_small();
    has_data |= object.is_argument || is_floating(array.type);
    is_spread |= object.state == Object::State::distributed && !object.is_small();
  }
  const bool must_spread = spreads_ && has_data;
  if (are_small && !must_spread && !site_->has_begun) {
    if (!work.is_guess && work.operations < most_interpreted) return {};
    if (!variant.turns && work.operations < most_interpreted) return {.patience = turns_before_compiling};
  }

  const double each_turn =
      work.operations / static_cast<double>(std::max<std::int64_t>(1, variant.turns.value_or(guessed_turns)));
  const bool has_heavy_steps =
      must_spread || each_turn >= least_for_a_step || (work.is_guess && bytes > most_bytes_on_every_rank);
  const bool steps_through_sweeps =
      structure.nests > 0 && has_heavy_steps && (structure.repeats_sweeps || structure.is_geometric);
  if (steps_through_sweeps && (!is_counted || !fits_one_region(structure.nests, structure.statements))) return {};

  const bool is_little =
      !must_spread && bytes <= most_bytes_on_every_rank && !work.is_guess && work.operations < most_on_every_rank;
  // A loop over the edge of an array must not move all of it.
  if (is_little && (!is_spread || 16 * work.operations > static_cast<double>(bytes)))
    return run_whole(variant, Mode::every_rank, little_work);

  std::string cause;
  // The steps of a time loop meet in their arrays, whatever a test or an order of the writes could make of that.
  const auto is_time_loop = [&] {
    const bool has_few_steps =
        structure.nests > 0 && each_turn >= least_for_a_step && variant.turns.value_or(INT64_MAX) <= most_few_steps;
    if ((!steps_through_sweeps && !has_few_steps) || variant.turns.value_or(0) >= 1 << 24) return false;
    const ParallelLoop& loop = dealing(variant, true).loop;
    return !loop.obstacle.empty() || loop.needs_order() || loop.inspector.has_value();
  };
  if (!variant.is_scan) {
    const Stopwatch watch(analysed_.seconds);
    variant.is_scan =
        structure.statements <= most_statements_scanned && parallel_loop(variant.residual, {analysed_.mode}).is_scan();
  }
  if ((structure.statements > most_statements_mapped || *variant.is_scan) && !is_time_loop()) {
    if (const std::optional<Verdict> done = run_parallel(variant, cause)) return *done;
  }
  if (run_nest(variant)) return {true};
  if (const std::optional<Verdict> done = eliminate(variant)) return *done;
  if (is_time_loop()) return {};
  if (const std::optional<Verdict> done = run_parallel(variant, cause)) return *done;
  if (steps_through_sweeps || (structure.nests > 0 && each_turn >= least_for_new_sizes)) {
    analysed_.loops[site_->loop.id].cause = steps_through_sweeps ? "" : cause;
    return {};
  }
  return run_whole(variant, bytes <= most_bytes_on_every_rank ? Mode::every_rank : Mode::one_rank, cause);
}

Operand Dispatcher::operand(const Array& array) const {
  Operand result{binding_.objects[array.object], array.type, {}, array.is_written};
  for (const Expr& extent : array.extents)
    result.shape.push_back(evaluate(extent, binding_.values).value_or(Scalar{}).integer);
  if (array.is_split && result.shape[1] > 0) result.shape[0] = ceil_div(result.shape[0], result.shape[1]);
  return result;
}

void Dispatcher::publish(const Operand& operand) {
  if (operand.object != nullptr) memory_.publish(*operand.object, operand.is_written);
}

void Dispatcher::set_cell(const Cell& cell, const Scalar& value) {
  const Pointer home = binding_.objects[cell.spot.object]->start + cell.spot.offset;
  memory_.is_guessing = true;
  if (cell.unit == 0) return memory_.store(home, cell.type, false, value);
  const Pointer target = binding_.objects[cell.target.object]->start + cell.target.offset + (value.integer * cell.unit);
  memory_.store(home, Type::u64, true, {.integer = static_cast<std::int64_t>(target)});
}

bool Dispatcher::run_nest(Variant& variant) {
  const Residual& residual = variant.residual;
  if (!variant.nest) {
    const Stopwatch watch(analysed_.seconds);
    variant.text = nest_text(residual, name(), analysed_.mode);
    const Structure& structure = variant.structure;
    variant.nest = variant.text ? &analysed_.kernels.nest(*variant.text, site_->loop.place.file,
                                                          std::max(1, structure.nests), structure.statements)
                                : nullptr;
    analysed_.loops[site_->loop.id].kernels.insert(*variant.nest);
  }
  if (*variant.nest == nullptr || !(*variant.nest)->parsed) return false;
  const NestText& text = *variant.text;
  NestCall call{.kernel = *variant.nest, .trail = trail_, .operations = variant.work->operations};
  for (const int input : text.inputs) call.scalars.push_back(binding_.values.inputs[input]);
  for (const int array : text.arrays) call.arrays.push_back(operand(residual.arrays[array]));
  const bool is_open =
      std::ranges::any_of(call.arrays, [](const Operand& each) { return each.object->reach.has_value(); });
  if (is_open) note_reach(call);
  if (!is_open && !is_affine(call)) return false;
  if (is_open) note_reach(residual, binding_);
  for (const Operand& each : call.arrays) publish(each);

  std::vector<Scalar> results(text.outputs.size() + (text.stops.empty() ? 0 : 1));
  if (results.empty() && !is_open) {
    queue_.push(std::move(call));
    return true;
  }
  queue_.flushed().run(call, results);
  if (!text.stops.empty() && results.back().integer != 0) {
    const Step& stop = text.stops[results.back().integer - 1];
    throw Stop(stop.place, stop.text);
  }
  for (std::size_t at = 0; at < text.outputs.size(); ++at) set_cell(residual.cells[text.outputs[at]], results[at]);
  return true;
}

}  // namespace loopcast::control

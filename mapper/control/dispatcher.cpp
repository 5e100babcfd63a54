#include "mapper/control/dispatcher.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>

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
/// The mapper's time grows faster than the statements of a nest.
constexpr int most_statements_mapped = 160;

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
  if (structure.statements > most_statements_mapped) {
    if (const std::optional<Verdict> done = run_parallel(variant, cause)) return *done;
  }
  if (run_nest(variant)) return {true};
  if (steps_through_sweeps && variant.turns.value_or(0) < 1 << 24 && !parallel(variant).obstacle.empty()) return {};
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

const ParallelLoop& Dispatcher::parallel(Variant& variant) {
  if (!variant.parallel) variant.parallel = parallel_loop(variant.residual, analysed_.mode);
  return *variant.parallel;
}

OpaqueCall Dispatcher::call_of(const Variant& variant, const Residual& residual, OpaqueKernel* kernel) const {
  OpaqueCall call{.kernel = kernel,
                  .inputs = binding_.values.inputs,
                  .operations = variant.work->operations,
                  .is_guess = variant.work->is_guess,
                  .trail = trail_};
  for (const Array& array : residual.arrays)
    call.arrays.push_back({array.object < 0 ? Operand{} : operand(array), has_dense_cells(array)});
  if (memory_.is_rehearsal()) note_reach(variant.residual, binding_);
  return call;
}

/// It fails if iterations would write the same slab at these sizes.
bool Dispatcher::find_share(const Share& share, const Residual& residual, OpaqueCall& call,
                            OpaqueCall::Array& array) const {
  const Shape& shape = array.operand.shape;
  array.kind = share.kind;
  array.dimension = share.dimension;
  call.must_be_undoable |= share.is_assumed;
  for (const Expr& position : share.positions) {
    std::array<std::int64_t, 2> values{};
    for (const int turn : {0, 1}) {
      Valuation then = binding_.values;
      const std::optional<Scalar> known =
          go_to_turn(*residual.loop(), turn, then) ? evaluate(position, then) : std::nullopt;
      if (!known || std::abs(known->integer) > max_object_bytes) return false;
      values[turn] = known->integer;
    }
    const OpaqueCall::Line line{values[1] - values[0], values[0]};
    if (std::abs(line.slope) > 4 * max_object_bytes / std::max<std::int64_t>(call.turns, 1)) return false;
    array.lines.push_back(line);
  }
  for (const OpaqueCall::Line& line : array.lines) {
    const auto is_near = [&](const OpaqueCall::Line& other) {
      return other.slope == line.slope && std::abs(other.offset - line.offset) < std::abs(line.slope);
    };
    if (array.operand.is_written && !std::ranges::all_of(array.lines, is_near)) return false;
  }
  for (std::size_t d = 0; d < share.window.size(); ++d) {
    const Step& loop = share.window[d];
    Interval& side = array.window.emplace_back(Interval{0, shape[d]});
    if (loop.counters.empty()) continue;
    const std::optional<std::int64_t> turns = turns_of(residual, loop, binding_.values);
    const std::int64_t first = turns ? evaluate(*loop.counters[0].start, binding_.values).value().integer : -1;
    if (first < 0 || first + *turns > shape[d]) return false;
    call.must_be_undoable |= *turns < shape[d];
    side = {first, first + *turns};
  }
  return std::ranges::all_of(shape, [](std::int64_t extent) { return extent > 0; });
}

/// Nothing if it cannot, and then `cause` says why.
std::optional<Verdict> Dispatcher::run_parallel(Variant& variant, std::string& cause) {
  const ParallelLoop& loop = parallel(variant);
  cause = !loop.obstacle.empty()    ? loop.obstacle
          : variant.has_been_undone ? "an iteration has left its own rows, or met a NaN"
          : !variant.turns          ? "the number of its iterations is not known in advance"
                                    : "";
  if (!cause.empty()) return std::nullopt;
  if (variant.dealt.kernel == nullptr) {
    OpaqueText made = opaque_text(loop.residual, loop.joins, true, analysed_.mode);
    variant.dealt = {&analysed_.kernels.opaque(name(), made.text), std::move(made.checks)};
  }
  OpaqueCall call = call_of(variant, loop.residual, variant.dealt.kernel);
  call.mode = Mode::parallel;
  call.turns = *variant.turns;
  call.joins = loop.joins;
  call.must_be_undoable = std::ranges::any_of(loop.joins, &Join::forgets_at_nan);
  call.cause = variant.nest.value_or(nullptr) != nullptr ? (*variant.nest)->objection : "its iterations are not affine";
  for (std::size_t id = 0; id < call.arrays.size(); ++id) {
    if (call.arrays[id].operand.object == nullptr || find_share(loop.shares[id], loop.residual, call, call.arrays[id]))
      continue;
    cause = fmt::format("different iterations may touch one element of {}", loop.residual.arrays[id].name);
    return std::nullopt;
  }
  for (const OpaqueCall::Array& array : call.arrays) publish(array.operand);
  std::vector<Scalar> results(call.result_count());
  queue_.flushed().run(call, results);
  if (results[failed_check].integer == 0 || !call.must_be_undoable)
    return finish(loop.residual, variant.dealt.checks, call, results);
  variant.has_been_undone = true;
  return run_parallel(variant, cause);
}

Verdict Dispatcher::run_whole(Variant& variant, Mode mode, std::string cause) {
  const Residual& residual = variant.residual;
  if (variant.whole.kernel == nullptr) {
    for (int id = 0; id < std::ssize(residual.cells); ++id) {
      if (residual.cells[id].is_output) variant.outputs.push_back({id, residual.cells[id].type});
    }
    OpaqueText made = opaque_text(residual, variant.outputs, false, analysed_.mode);
    variant.whole = {&analysed_.kernels.opaque(name(), made.text), std::move(made.checks)};
  }
  OpaqueCall call = call_of(variant, residual, variant.whole.kernel);
  call.mode = mode;
  call.joins = variant.outputs;
  call.cause = std::move(cause);
  for (const OpaqueCall::Array& array : call.arrays) publish(array.operand);
  std::vector<Scalar> results(call.result_count());
  queue_.flushed().run(call, results);
  return finish(residual, variant.whole.checks, call, results);
}

Verdict Dispatcher::finish(const Residual& residual, const std::vector<Check>& checks, const OpaqueCall& call,
                           std::span<const Scalar> results) {
  if (const std::int64_t failed = results[failed_check].integer; failed != 0) {
    const Check& check = checks[failed - 1];
    if (check.array < 0) throw Stop(check.place, check.text);
    const Array& array = residual.arrays[check.array];
    const Shape& shape = call.arrays[check.array].operand.shape;
    const bool is_flat = array.extents.size() == 1;
    frontend::reject(
        check.place,
        fmt::format("{} is element {}{}, but {} {}", check.text, results[bad_value].integer,
                    is_flat ? "" : fmt::format(" of dimension {}", check.dimension + 1), array.name,
                    shape.empty() ? "has no such element" : fmt::format("has {} elements", fmt::join(shape, " x "))),
        "correct the subscript, or make " + array.name + " larger");
  }
  for (std::size_t at = 0; at < call.joins.size(); ++at) {
    const Cell& cell = residual.cells[call.joins[at].cell];
    if (cell.is_output) set_cell(cell, results[first_join + (2 * at)]);
  }
  const std::int64_t exit = results[taken_exit].integer;
  return {true, exit == 0 ? -1 : residual.exits[exit - 1].target};
}

}  // namespace loopcast::control

// The regions that are compiled as they stand.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "mapper/control/dispatcher.hpp"
#include "mapper/control/reach.hpp"
#include "mapper/frontend/syntax.hpp"
#include "mapper/region/inductions.hpp"
#include "support/stopwatch.hpp"

namespace loopcast::control {
namespace {

using Mode = OpaqueCall::Mode;
using Role = KernelForm::Role;

/// If all work is spread, only so small a table is copied.
constexpr std::int64_t most_bytes_replicated_when_spreading = 256;

/// It fails if iterations would write the same slab at these sizes.
bool find_share(const Share& share, const ParallelLoop& loop, const Valuation& entry, OpaqueCall& call,
                OpaqueCall::Array& array) {
  const Residual& residual = loop.residual;
  const Shape& shape = array.operand.shape;
  array.kind = share.kind;
  array.dimension = share.dimension;
  array.reduction = share.reduction;
  const auto followed = std::ranges::find(loop.carried, share.follows);
  if (followed != loop.carried.end()) array.follows = static_cast<int>(followed - loop.carried.begin());
  call.must_be_undoable |= share.is_assumed || share.kind == Share::Kind::tested;
  for (const Expr& position : share.positions) {
    std::array<std::int64_t, 2> values{};
    for (const int turn : {0, 1}) {
      Valuation then = entry;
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
    if (share.kind == Share::Kind::slab && array.operand.is_written && !std::ranges::all_of(array.lines, is_near))
      return false;
  }
  for (std::size_t d = 0; d < share.window.size(); ++d) {
    const Step& fill = share.window[d];
    Interval& side = array.window.emplace_back(Interval{0, shape[d]});
    if (fill.counters.empty()) continue;
    const std::optional<std::int64_t> turns = turns_of(residual, fill, entry);
    const std::int64_t first = turns ? evaluate(*fill.counters[0].start, entry).value().integer : -1;
    if (first < 0 || first + *turns > shape[d]) return false;
    call.must_be_undoable |= *turns < shape[d];
    side = {first, first + *turns};
  }
  return std::ranges::all_of(shape, [](std::int64_t extent) { return extent > 0; });
}

/// Whether the inner loops are much longer at one end, as in a triangle.
bool has_sloping_work(const Residual& residual, std::int64_t turns, Valuation values) {
  std::vector<double> ends;
  for (const std::int64_t turn : {std::int64_t{0}, turns - 1}) {
    go_to_turn(*residual.loop(), turn, values);
    ends.push_back(work_of(residual, residual.loop()->body, values).operations);
  }
  return std::ranges::max(ends) > 1.5 * std::ranges::min(ends);
}

/// What a parallel loop does beyond dealing out its iterations.
std::vector<std::string> measures_of(const ParallelLoop& loop) {
  std::vector<std::string> measures;
  for (std::size_t id = 0; id < loop.shares.size(); ++id) {
    constexpr std::pair<Share::Kind, const char*> texts[] = {
        {Share::Kind::counted, "scans {}"},         {Share::Kind::ordered, "adds to {} in order"},
        {Share::Kind::gathered, "gathers from {}"}, {Share::Kind::deposited, "deposits in {}"},
        {Share::Kind::scattered, "scatters to {}"}, {Share::Kind::tested, "tests for conflicts in {}"}};
    for (const auto& [kind, text] : texts) {
      if (kind == loop.shares[id].kind)
        measures.push_back(fmt::format(fmt::runtime(text), loop.residual.arrays[id].name));
    }
  }
  for (const int cell : loop.carried) measures.push_back("scans " + loop.residual.cells[cell].name);
  if (!loop.residual.exits.empty()) measures.emplace_back("searches for its end");
  return measures;
}

}  // namespace

Variant::Dealing& Dispatcher::dealing(Variant& variant, bool trusts_bounds) {
  std::optional<Variant::Dealing>& known = variant.dealings[trusts_bounds ? 0 : 1];
  if (known) return *known;
  const Stopwatch watch(analysed_.seconds);
  const ShareOptions options{analysed_.mode, trusts_bounds,
                             spreads_ ? most_bytes_replicated_when_spreading : most_bytes_replicated};
  return known.emplace(Variant::Dealing{parallel_loop(variant.residual, options)});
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

/// It fails if an element lies outside its array.
bool Dispatcher::preload(const Variant& variant, const Residual& normal, std::span<const Preload> preloads,
                         Valuation& values) {
  values.inputs.resize(normal.inputs.size());
  for (const Preload& each : preloads) {
    const Element& element = normal.elements[each.element];
    const Operand array = operand(variant.residual.arrays[element.array]);
    std::int64_t position = 0;
    for (std::size_t d = 0; d < array.shape.size(); ++d) {
      const std::int64_t index = evaluate(element.subscripts[d], values).value_or(Scalar{-1}).integer;
      if (index < 0 || index >= array.shape[d]) return false;
      position = (position * array.shape[d]) + index;
    }
    memory_.publish(*array.object, false);
    if (!memory_.is_rehearsal()) values.inputs[each.input] = queue_.read(*array.object, array.type, position);
  }
  return true;
}

const Variant::Opaque& Dispatcher::kernels_of(Variant::Dealing& way) {
  const bool is_alone = queue_.is_alone();
  Variant::Opaque& made = way.kernels[is_alone ? 1 : 0];
  if (made.kernel != nullptr) return made;
  const ParallelLoop& loop = way.loop;
  KernelForm form{.mode = analysed_.mode,
                  .shares = loop.shares,
                  .carried = is_alone ? std::span<const int>() : loop.carried,
                  .is_alone = is_alone,
                  .is_repeated = !is_alone && !loop.passes.empty()};
  const auto make = [&](const Residual& residual, Role role, std::span<const Join> joins, const char* suffix) {
    form.role = role;
    form.joins = joins;
    return &analysed_.kernels.opaque(name() + suffix, opaque_text(residual, form, made.checks),
                                     form.mode == FloatMode::relaxed && !form.is_repeated);
  };
  made.kernel = make(loop.residual, Role::stretch, loop.joins, "");
  if (is_alone) return made;
  for (const Pass& pass : loop.passes) made.passes.push_back(make(pass.residual, Role::pass, pass.joins, "_pass"));
  if (loop.inspector) made.inspector = make(*loop.inspector, Role::inspector, {}, "_inspector");
  return made;
}

/// Nothing if it cannot, and then `cause` says why.
std::optional<Verdict> Dispatcher::deal(Variant& variant, Variant::Dealing& way, std::string& cause) {
  const ParallelLoop& loop = way.loop;
  const Residual& residual = loop.residual;
  const auto refuse = [&](std::string why) {
    if (cause.empty()) cause = std::move(why);
    return std::nullopt;
  };
  constexpr const char* undone = "a run has found that its iterations meet in an array, or has met a NaN";
  if (!loop.obstacle.empty()) return refuse(loop.obstacle);
  if (way.calls_to_skip > 0) {
    --way.calls_to_skip;
    return refuse(undone);
  }
  Valuation entry = binding_.values;
  if (!preload(variant, residual, loop.preloads, entry)) return refuse("it may start outside an array");
  std::vector<std::int64_t> integers;
  for (const Scalar& input : entry.inputs) integers.push_back(input.integer);
  if (!way.work || integers != way.integers) {
    way.integers = std::move(integers);
    way.turns = turns_of(residual, *residual.loop(), entry);
    way.work = work_of(residual, residual.steps, entry);
    way.is_uneven = way.work->is_guess || (way.turns > 1 && has_sloping_work(residual, *way.turns, entry));
  }
  if (!way.turns) return refuse("the number of its iterations is not known in advance");

  OpaqueCall call = call_of(variant, residual, nullptr);
  call.mode = Mode::parallel;
  call.turns = *way.turns;
  call.inputs = entry.inputs;
  call.joins = loop.joins;
  call.operations = way.work->operations;
  call.is_guess = way.work->is_guess;
  call.is_uneven = way.is_uneven;
  call.must_be_undoable = std::ranges::any_of(loop.joins, &Join::forgets_at_nan);
  for (std::size_t id = 0; id < call.arrays.size(); ++id) {
    OpaqueCall::Array& array = call.arrays[id];
    const Share::Kind kind = loop.shares[id].kind;
    if (kind == Share::Kind::unused) array.operand = {};
    if (array.operand.object == nullptr || (queue_.is_alone() && kind >= Share::Kind::reduced)) continue;
    if (!find_share(loop.shares[id], loop, entry, call, array))
      return refuse(fmt::format("different iterations may touch one element of {}", residual.arrays[id].name));
  }
  const Variant::Opaque& kernels = kernels_of(way);
  call.kernel = kernels.kernel;
  call.loop = queue_.is_alone() ? nullptr : &loop;
  call.passes = kernels.passes;
  call.inspector = kernels.inspector;
  for (const int cell : loop.carried) {
    const std::optional<Expr> first = value_on_entry(residual, residual.cell_value(cell));
    call.carried.push_back((first ? evaluate(*first, entry) : std::nullopt).value_or(Scalar{}));
  }
  if (memory_.is_rehearsal() || !call.kernel->compiled) {
    call.cause =
        variant.nest.value_or(nullptr) != nullptr ? (*variant.nest)->objection : "its iterations are not affine";
    if (const std::vector<std::string> measures = measures_of(loop); !measures.empty())
      call.cause = fmt::format("it {}", fmt::join(measures, ", "));
  }
  for (const OpaqueCall::Array& array : call.arrays) publish(array.operand);
  std::vector<Scalar> results(result_count(call.joins));
  queue_.flushed().run(call, results);
  if (results[is_in_doubt].integer == 0) return finish(residual, kernels.checks, call, results);
  way.calls_to_skip = std::int64_t{1} << std::min<std::int64_t>(40, 3 * ++way.undone_runs);
  return refuse(undone);
}

std::optional<Verdict> Dispatcher::run_parallel(Variant& variant, std::string& cause) {
  cause.clear();
  Variant::Dealing& first = dealing(variant, true);
  if (const std::optional<Verdict> done = deal(variant, first, cause)) return done;
  const auto has_bound = [](const Share& share) { return share.is_assumed || share.positions.size() > 1; };
  if (!first.loop.obstacle.empty() || std::ranges::none_of(first.loop.shares, has_bound)) return std::nullopt;
  return deal(variant, dealing(variant, false), cause);
}

Verdict Dispatcher::run_whole(Variant& variant, Mode mode, std::string cause) {
  const Residual& residual = variant.residual;
  if (variant.whole.kernel == nullptr) {
    for (int id = 0; id < std::ssize(residual.cells); ++id) {
      if (residual.cells[id].is_output) variant.outputs.push_back({id, residual.cells[id].type});
    }
    // Ranks that repeat each other's work must get the same bits, whatever their processors.
    const std::string text =
        opaque_text(residual, {.mode = analysed_.mode, .joins = variant.outputs}, variant.whole.checks);
    variant.whole.kernel = &analysed_.kernels.opaque(name(), text, false);
  }
  OpaqueCall call = call_of(variant, residual, variant.whole.kernel);
  call.mode = mode;
  call.joins = variant.outputs;
  call.cause = std::move(cause);
  for (const OpaqueCall::Array& array : call.arrays) publish(array.operand);
  std::vector<Scalar> results(result_count(call.joins));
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

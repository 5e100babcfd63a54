// The loops that run as blocked eliminations.

#include <algorithm>

#include "mapper/control/dispatcher.hpp"
#include "mapper/region/sweep_log.hpp"
#include "support/stopwatch.hpp"

namespace loopcast::control {
namespace {

/// The one value of some ends of sweeps. Nothing if they differ.
std::optional<std::int64_t> common_value(const std::vector<Expr>& ends, const Valuation& values,
                                         std::int64_t otherwise) {
  std::set<std::optional<std::int64_t>> all;
  for (const Expr& end : ends) {
    const std::optional<Scalar> known = evaluate(end, values);
    all.insert(known ? std::optional(known->integer) : std::nullopt);
  }
  return all.empty() ? otherwise : all.size() == 1 ? *all.begin() : std::nullopt;
}

/// It fails unless the sweeps of each matrix have the same ends, within it and around the pivots.
bool find_columns(const Elimination& found, const Valuation& values, OpaqueCall& call) {
  const Interval pivots{call.first_pivot, call.first_pivot + call.turns};
  for (const Elimination::Matrix& matrix : found.matrices) {
    OpaqueCall::Array& array = call.arrays[matrix.array];
    const Shape& shape = array.operand.shape;
    const std::optional<std::int64_t> first = common_value(matrix.firsts, values, pivots.lo);
    const std::optional<std::int64_t> end = common_value(matrix.ends, values, pivots.hi);
    if (!first || !end || *first < 0 || *first > pivots.lo || *end > shape[found.dimension] ||
        (matrix.has_pivots && *end < pivots.hi) || shape[0] <= 0 || shape[1] <= 0 ||
        shape[1 - found.dimension] > INT32_MAX / 2)
      return false;
    array.kind = Share::Kind::slab;
    array.dimension = found.dimension;
    array.window = {{*first, *end}};
  }
  return true;
}

}  // namespace

std::optional<Verdict> Dispatcher::eliminate(Variant& variant) {
  if (!variant.elimination) {
    const Stopwatch watch(analysed_.seconds);
    variant.elimination = variant.structure.nests > 0 ? elimination_of(variant.residual, analysed_.mode) : std::nullopt;
  }
  if (!*variant.elimination) return std::nullopt;
  const Elimination& found = **variant.elimination;
  Valuation entry = binding_.values;
  if (!preload(variant, found.whole, found.preloads, entry)) return std::nullopt;
  const std::int64_t turns = turns_of(found.whole, *found.whole.loop(), entry).value_or(0);
  Valuation first = entry;
  if (turns == 0 || !go_to_turn(*found.whole.loop(), 0, first)) return std::nullopt;
  OpaqueCall call = call_of(variant, found.whole, nullptr);
  call.mode = OpaqueCall::Mode::elimination;
  call.turns = turns;
  call.first_pivot = evaluate(found.pivot, first).value_or(Scalar{-1}).integer;
  call.inputs = entry.inputs;
  call.joins = found.joins;
  call.elimination = &found;
  call.cause = "each step looks at one column, and does row operations on the others";
  if (!find_columns(found, entry, call)) return std::nullopt;

  const auto kernel_of = [&](const Residual& residual, Variant::Opaque& made, std::string_view helpers) {
    const KernelForm form{.role = KernelForm::Role::stretch,
                          .mode = analysed_.mode,
                          .joins = found.joins,
                          .carried = found.carried,
                          .helpers = helpers};
    if (made.kernel == nullptr)
      made.kernel =
          &analysed_.kernels.opaque(name(), opaque_text(residual, form, made.checks), form.mode == FloatMode::relaxed);
    return made.kernel;
  };
  call.kernel = kernel_of(found.panel, variant.panel, row_log_helpers);
  for (const OpaqueCall::Array& array : call.arrays) publish(array.operand);
  const std::size_t count = result_count(call.joins);
  std::vector<Scalar> results(count + found.carried.size());
  queue_.flushed().run(call, results);
  if (results[is_in_doubt].integer == 0) return finish(found.whole, variant.panel.checks, call, results);
  if (results[effort].integer == 0) return std::nullopt;

  // The steps that are left run as they stand, and so meet any error as the C would.
  call = call_of(variant, found.rest, kernel_of(found.rest, variant.rest, ""));
  call.first_turn = results[effort].integer;
  call.turns = turns - call.first_turn;
  call.inputs = entry.inputs;
  call.joins = found.joins;
  call.carried.assign(results.begin() + static_cast<std::ptrdiff_t>(count), results.end());
  call.cause = "a step of its elimination has done more than row operations with one row";
  results.assign(count, {});
  queue_.flushed().run(call, results);
  return finish(found.rest, variant.rest.checks, call, results);
}

}  // namespace loopcast::control

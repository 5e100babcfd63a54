#include "runtime/api/routine/opaque_runner.hpp"

#include <algorithm>

#include "runtime/api/routine/elimination_run.hpp"
#include "runtime/api/routine/opaque_code.hpp"
#include "runtime/api/routine/stretch_run.hpp"

namespace loopcast::detail {
namespace {

using control::OpaqueCall;
using Mode = OpaqueCall::Mode;

constexpr std::size_t most_histories = 128;
/// A loop whose sizes keep changing must not keep the ghosts of all of them.
constexpr std::ptrdiff_t most_histories_of_a_loop = 16;

}  // namespace

/// One helper may serve several matrices, or several colours of one.
std::map<std::uint64_t, LoopHistory>::iterator OpaqueRunner::history_of(const OpaqueCall& call) {
  Digest key(reinterpret_cast<std::uintptr_t>(call.kernel), call.turns);
  for (const int input : call.loop->inspected_inputs) key.add(call.inputs[input].integer);
  parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    key.add(array.operand.shape);
    if (std::ranges::count(call.loop->inspected_arrays, id) > 0 && !is_floating(array.operand.type))
      key.add(parts_.plane(id).array->number);
  });
  const auto [found, is_new] = histories_.try_emplace(key.value(), LoopHistory{.kernel = call.kernel});
  found->second.last_use = ++runs_;
  if (!is_new) return found;
  const auto is_other = [&](const auto& entry) { return entry.second.kernel != call.kernel; };
  const bool has_many = std::ssize(histories_) - std::ranges::count_if(histories_, is_other) > most_histories_of_a_loop;
  if (has_many || histories_.size() > most_histories) {
    histories_.erase(std::ranges::min_element(histories_, {}, [&](const auto& entry) {
      return std::pair(has_many && is_other(entry), entry.second.last_use);
    }));
  }
  return found;
}

void OpaqueRunner::run_whole(const OpaqueCall& call, control::OpaqueFunction function, std::span<Scalar> results) {
  Meter& meter = *runtime_.meter;
  Channel& channel = *runtime_.channel;
  parts_.lay_out(Hints{});
  parts_.fetch();
  if (call.must_be_undoable) parts_.save();
  meter.turn_to(Phase::computing);
  std::vector<Scalar> carried = call.carried;
  const control::Hooks hooks{.carried = carried.data()};
  if (call.mode != Mode::one_rank || channel.rank() == 0)
    function(call.first_turn, call.turns, call.first_turn == 0 ? 1 : 0, call.inputs.data(), parts_.parts.data(),
             results.data(), &hooks);
  meter.turn_to(Phase::waiting);
  if (call.mode == Mode::one_rank) channel.broadcast(results.data(), results.size_bytes(), 0);
  meter.turn_to(Phase::packing);
  if (!call.must_be_undoable || results[control::failed_check].integer == 0) return parts_.give_back();
  results[control::is_in_doubt].integer = 1;
  parts_.undo();
}

void OpaqueRunner::eliminate(const OpaqueCall& call, control::OpaqueFunction panel, std::span<Scalar> results) {
  std::vector<RowOperationsFunction> functions;
  for (const control::Elimination::Matrix& matrix : call.elimination->matrices) {
    const Type type = call.arrays[matrix.array].operand.type;
    if (!row_operations_.contains(type))
      row_operations_[type] = {"row operations", row_operations_text(type, control::opaque_entry),
                               call.kernel->may_fuse};
    functions.push_back(
        reinterpret_cast<RowOperationsFunction>(entry_of(runtime_, row_operations_.at(type), compile_seconds)));
  }
  EliminationRun run(runtime_, call, parts_);
  run.lay_out();
  keeper_.is_rehearsal ? parts_.give_back() : run.run(panel, functions, results);
}

void OpaqueRunner::run(const OpaqueCall& call, std::span<Scalar> results) {
  Meter& meter = *runtime_.meter;
  Ledger& ledger = meter.ledgers[call.kernel->name];
  meter.begin(ledger, Phase::packing);
  if (!call.kernel->compiled) runtime_.journal.note({call.kernel->name, describe(call.mode), call.cause});
  StretchRun::Functions functions{function_of(runtime_, *call.kernel, compile_seconds)};
  for (control::OpaqueKernel* pass : call.passes)
    functions.passes.push_back(function_of(runtime_, *pass, compile_seconds));
  if (call.inspector != nullptr) functions.inspector = function_of(runtime_, *call.inspector, compile_seconds);
  parts_.begin(call);
  if (call.mode == Mode::elimination) {
    eliminate(call, functions.kernel, results);
  } else if (keeper_.is_rehearsal) {
    parts_.lay_out(call.loop != nullptr ? history_of(call)->second.hints : Hints{});
    parts_.give_back();
  } else if (call.loop == nullptr) {
    run_whole(call, functions.kernel, results);
  } else {
    const auto history = history_of(call);
    try {
      StretchRun(runtime_, call, std::move(functions), parts_, history->second).run(results);
    } catch (...) {
      // Its lists may be half made.
      for (auto& entry : history->second.arrays) {
        if (entry.second.ghosts) entry.second.ghosts->arrive();
      }
      histories_.erase(history);
      throw;
    }
  }
  ledger.calls += keeper_.is_rehearsal ? 0 : 1;
  meter.book();
}

}  // namespace loopcast::detail

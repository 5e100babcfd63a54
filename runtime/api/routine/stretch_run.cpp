#include "runtime/api/routine/stretch_run.hpp"

#include <algorithm>

#include "runtime/api/routine/windows.hpp"
#include "runtime/array/shape.hpp"
#include "runtime/transport/combine.hpp"
#include "runtime/transport/folds.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast::detail {
namespace {

using control::Join;
using control::OpaqueCall;
using Kind = control::Share::Kind;

constexpr std::int64_t first_search_chunk = 1024;
constexpr std::int64_t least_terms_kept = std::int64_t{1} << 21;
/// The balance is judged once the slowest ranks have computed for so long.
constexpr std::int64_t nanoseconds_between_looks = 100'000'000;
constexpr double tolerated_imbalance = 1.2;

std::span<Scalar> scalars_in(std::span<std::byte> bytes) {
  return {reinterpret_cast<Scalar*>(bytes.data()), bytes.size() / sizeof(Scalar)};
}

Fold fold_of(std::span<const Join> joins) {
  return [joins](std::span<std::byte> earlier, std::span<const std::byte> later) {
    join_results(joins, scalars_in(earlier),
                 {reinterpret_cast<const Scalar*>(later.data()), later.size() / sizeof(Scalar)});
  };
}

}  // namespace

StretchRun::StretchRun(RuntimeState& runtime, const OpaqueCall& call, Functions functions, PartKeeper& parts,
                       LoopHistory& history)
    : runtime_(runtime),
      channel_(*runtime.channel),
      call_(call),
      loop_(*call.loop),
      functions_(std::move(functions)),
      parts_(parts),
      history_(history),
      scans_{call.carried, call.carried},
      inspector_(runtime, call, functions_.inspector, parts, history, scans_),
      first_ended_(channel_.size()) {}

void* StretchRun::find(void* context, std::int64_t array, std::int64_t row, std::int64_t offset, std::int64_t mark) {
  StretchRun& self = *static_cast<StretchRun*>(context);
  Ghosts& ghosts = self.inspector_.ghosts(array);
  try {
    void* element = ghosts.find(row, offset, static_cast<Mark>(mark));
    if (element != nullptr || row < 0 || row >= ghosts.extent() || self.failure_) return element;
    self.lacked_ = {array, row};
    self.meet(true, Need::row);
    self.runtime_.meter->turn_to(Phase::computing);
    return ghosts.find(row, offset, static_cast<Mark>(mark));
  } catch (...) {
    self.failure_ = std::current_exception();
    return nullptr;
  }
}

void StretchRun::defer(void* context, std::int64_t target, std::int64_t position, double term) {
  StretchRun& self = *static_cast<StretchRun*>(context);
  if (self.failure_) return;
  try {
    self.terms_->add(target, position, term);
    while (self.terms_->is_full()) self.meet(true, Need::room);
  } catch (...) {
    self.failure_ = std::current_exception();
  }
}

/// Says whether any rank is still running.
bool StretchRun::meet(bool is_running, Need need) {
  const int ranks = channel_.size();
  const std::int64_t distance = ranks - channel_.rank();  // the first rank has the greatest
  std::array<std::int64_t, 4> votes{is_running ? distance : 0, has_ended_ ? distance : 0, need == Need::row ? 1 : 0,
                                    need == Need::room ? 1 : 0};
  channel_.reduce_all(votes, Reduction::max);
  const auto [running, ended, lacks_rows, lacks_room] = votes;
  first_ended_ = static_cast<int>(ranks - ended);
  if (lacks_rows != 0) {
    runtime_.meter->turn_to(Phase::planning);
    was_filled_late_ = true;
    inspector_.extend(need == Need::row ? std::optional(lacked_) : std::nullopt);
  }
  if (terms_ && (lacks_room != 0 || running == 0)) terms_->deliver(static_cast<int>(ranks - running));
  return running != 0;
}

void StretchRun::run_piece(control::OpaqueFunction function, Joins joins, Interval turns, std::span<Scalar> results) {
  const bool is_first = channel_.rank() == 0 && turns.lo == 0;
  const control::Hooks hooks{this, find, defer, carried_.data()};
  piece_results_.assign(results.size(), {});
  function(turns.lo, turns.size(), is_first ? 1 : 0, call_.inputs.data(), parts_.parts.data(), piece_results_.data(),
           &hooks);
  if (failure_) std::rethrow_exception(failure_);
  control::stamp_results(piece_results_, turns.lo);
  if (std::exchange(has_run_a_piece_, true)) {
    join_results(joins, results, piece_results_);
  } else {
    std::ranges::copy(piece_results_, results.begin());
  }
  has_ended_ = results[control::end_stamp].integer != 0;
}

/// Every rank has some, since the blocks are small.
void StretchRun::run_blocks(std::span<Scalar> results) {
  const std::int64_t block = parts_.stretches().block;
  for (std::int64_t first = channel_.rank() * block; first < call_.turns && !has_ended_;
       first += channel_.size() * block) {
    const Interval turns{first, std::min(first + block, call_.turns)};
    parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
      if (array.kind != Kind::slab) return;
      Region region = region_of(box_of(array.operand.shape));
      const Interval rows = rows_of(array, turns);
      region[array.dimension] = {rows.lo, rows.hi};
      parts_.parts[id] = rows.empty() ? control::Part{} : part_of(parts_.store(id).patch, region);
    });
    run_piece(functions_.kernel, call_.joins, turns, results);
  }
}

bool StretchRun::may_run_interior_first() const {
  const auto is_on_its_way = [](const auto& entry) { return entry.second.ghosts->is_on_its_way(); };
  const std::vector<std::int64_t>& cuts = parts_.stretches().cuts;
  const Interval& interior = history_.interior;
  return std::ranges::any_of(history_.arrays, is_on_its_way) && !interior.empty() &&
         common(interior, {cuts[channel_.rank()], cuts[channel_.rank() + 1]}) == interior && !loop_.needs_order() &&
         std::ranges::count(call_.arrays, Kind::scratch, &OpaqueCall::Array::kind) == 0;
}

void StretchRun::run_stretch(control::OpaqueFunction function, Joins joins, bool is_search, std::span<Scalar> results) {
  const std::vector<std::int64_t>& cuts = parts_.stretches().cuts;
  const int rank = channel_.rank();
  const Interval own{cuts[rank], is_too_late_ ? cuts[rank] : cuts[rank + 1]};
  const auto await_ghosts = [&] {
    runtime_.meter->turn_to(Phase::waiting);
    for (auto& entry : history_.arrays) entry.second.ghosts->arrive();
    inspector_.point_at_ghosts(parts_.parts, false);
    runtime_.meter->turn_to(Phase::computing);
  };
  carried_ = scans_.starts;
  has_run_a_piece_ = has_ended_ = false;
  first_ended_ = channel_.size();
  restore_tables();
  runtime_.meter->turn_to(Phase::computing);
  if (parts_.stretches().block > 0) {
    run_blocks(results);
  } else if (may_run_interior_first()) {
    inspector_.point_at_ghosts(parts_.parts, true);
    run_piece(function, joins, history_.interior, results);
    await_ghosts();
    for (const Interval& rest : {Interval{own.lo, history_.interior.lo}, Interval{history_.interior.hi, own.hi}}) {
      if (!rest.empty()) run_piece(function, joins, rest, results);
    }
  } else {
    if (!history_.arrays.empty()) await_ghosts();
    for (Interval chunk{own.lo, is_search ? own.lo + first_search_chunk : own.hi};;
         chunk = {chunk.hi, (2 * chunk.hi) - own.lo}) {
      run_piece(function, joins, {chunk.lo, std::min(chunk.hi, own.hi)}, results);
      if (chunk.hi >= own.hi || has_ended_) break;
      meet(true, Need::nothing);
      if (first_ended_ < rank) break;
    }
  }
  runtime_.meter->turn_to(Phase::waiting);
}

void StretchRun::restore_tables() {
  for (const auto& [id, bytes] : scans_.tables) std::ranges::copy(bytes, parts_.store(id).buffer.data());
}

void StretchRun::join(Joins joins, std::span<Scalar> results) {
  // The stamps and the state of the run are control data, as the vote at the start of a call is.
  const Traffic before = channel_.traffic();
  fold_to_first(channel_, std::as_writable_bytes(results), fold_of(joins));
  std::int64_t payload = 0;
  for (const Join& each : joins) {
    if (loop_.residual.cells[each.cell].is_output) payload += static_cast<std::int64_t>(size_of(each.type));
  }
  const auto scaled = [&](std::int64_t Traffic::* figure) {
    const std::int64_t messages =
        (channel_.traffic().*figure - before.*figure) / static_cast<std::int64_t>(results.size_bytes());
    channel_.traffic().*figure = before.*figure + (messages * payload);
  };
  scaled(&Traffic::bytes_sent);
  scaled(&Traffic::bytes_received);
  channel_.broadcast(results.data(), results.size_bytes(), 0);
}

void StretchRun::scan_pass(const control::Pass& pass, std::vector<Scalar> totals) {
  std::vector<std::byte> before = scan(channel_, std::as_writable_bytes(std::span(totals)), fold_of(pass.joins));
  for (std::size_t at = 0; at < pass.joins.size(); ++at) {
    const auto carried = std::ranges::find(loop_.carried, pass.joins[at].cell) - loop_.carried.begin();
    if (carried == std::ssize(loop_.carried)) continue;
    scans_.ends[carried] = totals[control::first_join + (2 * at)];
    if (!before.empty()) scans_.starts[carried] = scalars_in(before)[control::first_join + (2 * at)];
  }
  for (const int id : pass.tables) {
    const Buffer& counts = parts_.store(id).buffer;
    before = scan(channel_, {counts.data(), counts.size()},
                  [&](std::span<std::byte> earlier, std::span<const std::byte> later) {
                    combine(Reduction::sum, call_.arrays[id].operand.type, earlier.data(), later.data(), later.size());
                  });
    if (!before.empty()) scans_.tables[id] = std::move(before);
  }
}

/// If it fails, the results say why, and nothing has been written.
bool StretchRun::run_pass(std::size_t at, std::span<Scalar> results) {
  const control::Pass& pass = loop_.passes[at];
  const bool is_search = !pass.residual.exits.empty();
  std::vector<Scalar> totals(result_count(pass.joins));
  run_stretch(functions_.passes[at], pass.joins, is_search, totals);
  while (meet(false, Need::nothing)) {
  }
  if (is_search) {
    is_too_late_ = first_ended_ < channel_.rank();
  } else if (first_ended_ < channel_.size()) {
    join(pass.joins, totals);
    std::ranges::copy(std::span(totals).first(control::effort), results.begin());
    results[control::is_in_doubt].integer = pass.is_tentative || call_.must_be_undoable ? 1 : 0;
    return false;
  } else {
    scan_pass(pass, std::move(totals));
  }
  return true;
}

/// All that comes before the kernel itself.
bool StretchRun::prepare(std::span<Scalar> results) {
  inspector_.place();
  parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    const Buffer& copy = parts_.store(id).buffer;
    if (array.kind == Kind::counted) scans_.tables[id].assign(copy.data(), copy.data() + copy.size());
  });
  const bool has_ghosts = functions_.inspector != nullptr;
  const bool must_inspect = has_ghosts && (!history_.has_lists || history_.runs_to_inspect > 0);
  history_.runs_to_inspect -= history_.runs_to_inspect > 0 ? 1 : 0;
  ++history_.runs_served;
  if (loop_.passes.empty() || std::ranges::any_of(loop_.passes, &control::Pass::reads_indirectly)) {
    if (must_inspect) inspector_.inspect(loop_.passes.empty() && !history_.is_cut_by_time);
    inspector_.start_ghosts();
  }
  for (std::size_t at = 0; at < loop_.passes.size(); ++at) {
    if (!run_pass(at, results)) return false;
  }
  if (!has_ghosts || loop_.passes.empty()) return true;
  if (inspector_.have_scans_moved() || must_inspect) inspector_.inspect(false);
  inspector_.start_ghosts();
  return true;
}

void StretchRun::add_targets() {
  const auto is_ordered = [](const OpaqueCall::Array& array) { return array.kind == Kind::ordered; };
  if (std::ranges::none_of(call_.arrays, is_ordered) &&
      std::ranges::count(call_.joins, Join::Kind::ordered, &Join::kind) == 0)
    return;
  std::int64_t bytes = 0;
  parts_.for_each_array(
      [&](const OpaqueCall::Array& array, std::size_t /*id*/) { bytes += array.operand.object->bytes; });
  terms_.emplace(channel_, std::max(least_terms_kept, bytes / channel_.size() / 64));
  parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    if (!is_ordered(array)) return;
    const Borders& borders = parts_.stretches().needs[id].borders;
    const Interval rows{borders[channel_.rank()], borders[channel_.rank() + 1]};
    terms_->add_target(static_cast<std::int64_t>(id), array.operand.type,
                       RowView::of(parts_.store(id).patch, box_of(array.operand.shape), 0, rows), borders);
  });
  ordered_sums_.resize(call_.joins.size());
  for (std::size_t at = 0; at < call_.joins.size(); ++at) {
    const Type type = call_.joins[at].type;
    if (call_.joins[at].kind != Join::Kind::ordered) continue;
    auto* sum = reinterpret_cast<std::byte*>(&ordered_sums_[at]);
    fill_neutral(Reduction::sum, type, sum, size_of(type));
    terms_->add_target(static_cast<std::int64_t>(call_.arrays.size() + at), type,
                       RowView::packed(sum, size_of(type), 1, {0, 1}), {0, 1});
  }
}

void StretchRun::rebalance(std::int64_t own_nanoseconds, std::int64_t longest) {
  history_.nanoseconds += own_nanoseconds;
  history_.longest_nanoseconds += longest;
  if (history_.longest_nanoseconds < nanoseconds_between_looks) return;
  history_.longest_nanoseconds = 0;
  const std::int64_t spent = std::exchange(history_.nanoseconds, 0);
  std::vector<std::int64_t> cuts = cuts_by_work(channel_, parts_.stretches().cuts, {&spent, 1}, tolerated_imbalance);
  if (cuts.empty()) return;
  history_.hints.cuts = std::move(cuts);
  history_.is_cut_by_time = true;
  runtime_.journal.note({call_.kernel->name, "cuts its iterations anew", "its ranks have taken different times"});
}

void StretchRun::run(std::span<Scalar> results) {
  if (!prepare(results)) return;
  if (call_.must_be_undoable) parts_.save();
  add_targets();
  const bool is_search =
      !loop_.residual.exits.empty() && (loop_.passes.empty() || loop_.passes.back().residual.exits.empty());
  const bool is_timed =
      call_.is_uneven && parts_.stretches().block == 0 && !loop_.needs_order() && !runtime_.is_machine_fixed;
  const std::int64_t start = is_timed ? Clock::thread_nanoseconds() : 0;
  was_filled_late_ = false;
  run_stretch(functions_.kernel, call_.joins, is_search, results);
  const std::int64_t spent = is_timed ? Clock::thread_nanoseconds() - start : 0;
  while ((is_search || terms_ || !history_.arrays.empty()) && meet(false, Need::nothing)) {
  }
  for (auto& entry : history_.arrays) {
    if (entry.second.ghosts->give_back(was_filled_late_)) results[control::is_in_doubt].integer = 1;
  }
  for (std::size_t at = 0; at < ordered_sums_.size(); ++at) {
    if (call_.joins[at].kind == Join::Kind::ordered)
      results[control::first_join + (2 * at)] = load_scalar(call_.joins[at].type, &ordered_sums_[at]);
  }
  results[control::effort].integer = spent;
  join(call_.joins, results);
  runtime_.meter->turn_to(Phase::packing);
  if (call_.must_be_undoable && results[control::failed_check].integer != 0) results[control::is_in_doubt].integer = 1;
  if (results[control::is_in_doubt].integer != 0) return parts_.undo();
  parts_.give_back();
  if (is_timed && !was_filled_late_) rebalance(spent, results[control::effort].integer);
}

}  // namespace loopcast::detail

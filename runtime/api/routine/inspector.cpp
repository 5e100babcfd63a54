#include "runtime/api/routine/inspector.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "runtime/api/routine/windows.hpp"
#include "runtime/array/shape.hpp"
#include "runtime/transport/folds.hpp"

namespace loopcast::detail {
namespace {

using control::OpaqueCall;
using Kind = control::Share::Kind;

constexpr std::int64_t most_chunks = 256;
/// New cuts move every slab, so a little imbalance is let be.
constexpr double tolerated_imbalance = 1.15;

Ghosts::Use use_of(Kind kind) {
  return kind == Kind::gathered    ? Ghosts::Use::read
         : kind == Kind::deposited ? Ghosts::Use::fold
         : kind == Kind::scattered ? Ghosts::Use::overwrite
                                   : Ghosts::Use::test;
}

}  // namespace

Interval Inspector::stretch() const {
  const std::vector<std::int64_t>& cuts = parts_.stretches().cuts;
  return {cuts[channel_.rank()], cuts[channel_.rank() + 1]};
}

std::int64_t Inspector::margin_of(std::size_t id) const {
  return parts_.may_move(id) && history_.hints.margins.contains(id) ? history_.hints.margins.at(id) : 0;
}

void Inspector::place() {
  parts_.lay_out(history_.hints);
  history_.hints.borders.clear();  // the arrays keep those for as long as no other region objects
  parts_.fetch();
  Digest layouts(parts_.stretches().block);
  parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    // The slabs stand for the cuts, which may be many.
    if (array.kind == Kind::slab || is_indirect(array.kind)) layouts.add(parts_.stretches().needs[id].parts->digest);
    if (is_indirect(array.kind)) layouts.add(margin_of(id));
  });
  const bool is_new = std::exchange(history_.layouts, layouts.value()) != layouts.value();
  history_.has_lists &= !is_new;
  ghosts_.assign(call_.arrays.size(), nullptr);
  parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    if (!is_indirect(array.kind)) return;
    LoopHistory::Indirect& kept = history_.arrays[id];
    if (is_new) {
      kept.filled = 0;
      kept.ghosts.emplace(channel_, use_of(array.kind), array.operand.type, array.reduction,
                          box_of(array.operand.shape), array.dimension, parts_.stretches().needs[id].borders);
    }
    ghosts_[id] = &*kept.ghosts;
    ghosts_[id]->attach(parts_.store(id).patch, margin_of(id));
  });
}

void Inspector::point_at_ghosts(std::vector<control::Part>& parts, bool is_interior) const {
  for (const auto& [id, kept] : history_.arrays) {
    const Ghosts& each = *kept.ghosts;
    const OpaqueCall::Array& array = call_.arrays[id];
    const Interval rows =
        is_interior && array.kind == Kind::gathered ? common(each.window(), each.home()) : each.window();
    Region region = region_of(box_of(array.operand.shape));
    region[array.dimension] = {rows.lo, rows.hi};
    parts[id] = rows.empty() ? control::Part{} : part_of(each.window_patch(), region);
    for (std::size_t d = 0; d < region.size(); ++d) parts[id].count[d] = region[d].size();
    parts[id].marks = each.mark_at(parts[id].data);
  }
}

void* Inspector::note(void* context, std::int64_t array, std::int64_t row, std::int64_t offset, std::int64_t /*mark*/) {
  Inspector& self = *static_cast<Inspector*>(context);
  Ghosts& ghosts = *self.ghosts_[array];
  if (row < 0 || row >= ghosts.extent()) return nullptr;
  Findings& found = self.findings_[array];
  self.chunk_->has_far_rows = true;
  ++found.far_accesses;
  try {
    found.far.insert(row);
    void* element = offset < 0 ? nullptr : ghosts.find(row, offset, unmarked);
    if (offset >= 0 && element == nullptr) found.lacked.insert(row);
    return element;
  } catch (...) {
    self.failure_ = std::current_exception();
    return nullptr;
  }
}

void Inspector::begin_survey() {
  findings_.clear();
  findings_.resize(call_.arrays.size());
  chunks_.assign(std::min(most_chunks, stretch().size()), {});
  work_.assign(chunks_.size(), 0);
}

/// On the chunks that are in doubt; on all, if each starts where the one before has ended.
void Inspector::run_slice() {
  std::vector<control::Part> parts = parts_.parts;
  point_at_ghosts(parts, false);
  // The real kernel may be in the middle of its own.
  std::vector<std::vector<std::byte>> private_copies;
  for (const int id : call_.loop->inspected_arrays) {
    if (!is_private(call_.arrays[id].kind)) continue;
    const Buffer& buffer = parts_.store(id).buffer;
    private_copies.push_back(scans_.tables.contains(id) ? scans_.tables.at(id) : std::vector<std::byte>(buffer.size()));
    parts[id].data = private_copies.back().data() + (static_cast<std::byte*>(parts[id].data) - buffer.data());
  }
  std::vector<Scalar> carried = scans_.starts;
  const control::Hooks hooks{this, note, nullptr, carried.data()};
  for (std::int64_t at = 0; at < std::ssize(chunks_); ++at) {
    chunk_ = &chunks_[at];
    if (!chunk_->is_in_doubt && call_.passes.empty()) continue;
    const Interval turns = chunk_of(stretch(), at, std::ssize(chunks_));
    std::array<Scalar, control::first_join> results{};
    function_(turns.lo, turns.size(), turns.lo == 0 ? 1 : 0, call_.inputs.data(), parts.data(), results.data(), &hooks);
    chunk_->is_in_doubt = results[control::is_in_doubt].integer != 0;
    work_[at] = results[control::effort].integer;
    for (const auto& entry : history_.arrays)
      findings_[entry.first].near = hull(findings_[entry.first].near, parts[entry.first].noted);
  }
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

/// A chain of subscripts, each from the value before, would take a round for each link. So later attempts take ever
/// larger blocks around the rows.
void Inspector::add_rows(std::size_t id, const std::vector<Interval>& runs, int attempt) {
  constexpr int exact_attempts = 3;
  const std::int64_t block = std::int64_t{1} << std::clamp(2 * (attempt + 1 - exact_attempts), 0, 48);
  Ghosts& held = *ghosts_[id];
  RowSet rows;
  channel_.together([&] {
    std::int64_t row = 0;
    for (const Interval& run : runs) {
      const std::int64_t end = std::min(held.extent(), ceil_div(run.hi, block) * block);
      for (row = std::max(row, run.lo / block * block); row < end; ++row) {
        if (!held.holds(row)) rows.insert(row);
      }
    }
  });
  held.add(std::move(rows), true);
}

/// Until the slice has had all the values that it needs.
void Inspector::fetch_lacked_rows(bool is_running) {
  for (int attempt = 0;; ++attempt) {
    std::vector<std::int64_t> lacks;
    for (const Findings& found : findings_) lacks.push_back(found.lacked.empty() ? 0 : 1);
    channel_.reduce_all(lacks, Reduction::max);
    if (std::ranges::count(lacks, 1) == 0) return;
    for (std::size_t id = 0; id < lacks.size(); ++id) {
      if (lacks[id] != 0) add_rows(id, std::exchange(findings_[id].lacked, {}).runs(), attempt);
    }
    channel_.together([&] {
      if (is_running) run_slice();
    });
  }
}

void Inspector::extend(std::optional<std::pair<std::size_t, std::int64_t>> lacked) {
  if (extensions_ == 0) {
    constexpr std::int64_t most_in_a_row = 64;
    const bool is_soon = history_.runs_served < 4 && history_.slack > 0;
    history_.inspections_in_a_row = is_soon ? std::min(most_in_a_row, 2 * history_.inspections_in_a_row) : 1;
    history_.runs_to_inspect = history_.inspections_in_a_row;
    history_.slack = std::clamp<std::int64_t>(4 * history_.slack, 64, INT32_MAX);
  }
  for (const auto& entry : history_.arrays) ghosts_[entry.first]->arrive();
  begin_survey();
  channel_.together([&] {
    if (!lacked) return;
    findings_[lacked->first].far.insert(lacked->second);
    run_slice();
  });
  fetch_lacked_rows(lacked.has_value());
  for (const auto& entry : history_.arrays) add_rows(entry.first, findings_[entry.first].far.runs(), extensions_);
  ++extensions_;
}

Interval Inspector::scanned_rows(std::size_t id) const {
  const int cell = call_.arrays[id].follows;
  const std::int64_t extent = ghosts_[id]->extent();
  const std::int64_t start = std::clamp<std::int64_t>(scans_.starts[cell].integer, -1, extent);
  const std::int64_t end = std::clamp<std::int64_t>(scans_.ends[cell].integer, -1, extent);
  return common({std::min(start, end) - 1, std::max(start, end) + 2}, {0, extent});
}

bool Inspector::have_scans_moved() {
  std::vector<std::int64_t> now;
  for (const auto& entry : history_.arrays) {
    if (call_.arrays[entry.first].follows >= 0)
      now.insert(now.end(), {scanned_rows(entry.first).lo, scanned_rows(entry.first).hi});
  }
  return !now.empty() && holds_anywhere(channel_, std::exchange(history_.scanned, now) != now);
}

void Inspector::inspect(bool may_cut) {
  runtime_.meter->turn_to(Phase::planning);
  bool needs_slice = false;
  for (const auto& entry : history_.arrays) {
    ghosts_[entry.first]->clear();
    needs_slice |= call_.arrays[entry.first].follows < 0;
  }
  begin_survey();
  channel_.together([&] {
    if (needs_slice) run_slice();
  });
  if (std::vector<std::int64_t> cuts = may_cut
                                           ? cuts_by_work(channel_, parts_.stretches().cuts, work_, tolerated_imbalance)
                                           : std::vector<std::int64_t>{};
      !cuts.empty()) {
    if (history_.hints.cuts.empty())
      runtime_.journal.note(
          {call_.kernel->name, "cuts its iterations by their work", "its inner loops differ in length"});
    history_.hints.cuts = std::move(cuts);
    place();
    return inspect(false);
  }
  if (needs_slice) fetch_lacked_rows(true);
  find_interior();
  make_lists();
}

void Inspector::find_interior() {
  history_.interior = {};
  Interval run{stretch().lo, stretch().lo};
  for (std::int64_t at = 0; at < std::ssize(chunks_); ++at) {
    run.hi = chunk_of(stretch(), at, std::ssize(chunks_)).hi;
    if (chunks_[at].has_far_rows) run.lo = run.hi;
    if (run.size() > history_.interior.size()) history_.interior = run;
  }
}

/// If the ranks want stretches of the array that follow one another, as the entries of compressed rows do, those
/// become its homes.
bool Inspector::follow(std::size_t id, const std::vector<Interval>& wanted) {
  LoopHistory::Indirect& kept = history_.arrays.at(id);
  const int number = parts_.plane(id).array->number;
  if (!parts_.may_move(id) || !call_.arrays[id].lines.empty() || call_.arrays[id].follows >= 0 ||
      kept.followed_array == number)
    return false;
  const Interval own = wanted.empty() ? Interval{} : Interval{wanted.front().lo, wanted.back().hi};
  const Borders borders = borders_around(channel_.gather_all({own.lo, own.hi}), parts_.stretches().needs[id].borders);
  if (borders.empty()) return false;
  kept.followed_array = number;
  history_.hints.borders[id] = borders;
  return true;
}

/// Asks for margins that hold the windows, where those reach out from the homes.
bool Inspector::widen(std::size_t id, Interval window) {
  const Ghosts& held = *ghosts_[id];
  const Interval home = held.home();
  std::int64_t margin = common(window, home).empty() ? 0 : std::max(home.lo - window.lo, window.hi - home.hi);
  if (margin > 2 * home.size() || call_.arrays[id].follows >= 0) margin = 0;
  channel_.reduce_all({&margin, 1}, Reduction::max);
  if (!parts_.may_move(id) || margin <= margin_of(id)) return false;
  history_.hints.margins[id] = history_.slack > 0 ? margin + (margin / 2) : margin;
  return true;
}

void Inspector::make_lists() {
  const std::int64_t work = std::reduce(work_.begin(), work_.end());
  std::map<std::size_t, std::vector<Interval>> wanted;
  bool has_moved = false;
  for (auto& [id, kept] : history_.arrays) {
    Findings& found = findings_[id];
    std::vector<Interval>& runs = wanted[id];
    channel_.together([&] {
      runs = std::exchange(found.far, {}).runs();
      if (call_.arrays[id].follows >= 0) runs.assign(1, found.near = scanned_rows(id));
      if (call_.arrays[id].follows < 0 && !found.near.empty())
        runs.insert(std::ranges::lower_bound(runs, found.near), found.near);
    });
    if (follow(id, runs)) {
      kept.window = {};
      runs.clear();
      has_moved = true;
      continue;
    }
    runs = padded(runs, history_.slack, ghosts_[id]->home(), ghosts_[id]->extent());
    kept.window = window_for(runs, ghosts_[id]->home(), is_costly(found.far_accesses, work));
    has_moved |= widen(id, kept.window);
  }
  if (has_moved) place();

  for (auto& [id, kept] : history_.arrays) {
    Ghosts& held = *ghosts_[id];
    Interval window = kept.window;
    const Interval within = common(window, held.rows_in_store());
    // A window apart from the store costs a copy of the home in each run.
    if (call_.arrays[id].follows < 0 && !pays_to_copy(findings_[id].far_accesses, within.size() * held.row_length()) &&
        !within.empty())
      window = within;
    held.clear();
    held.set_window(window);
    RowSet rows;
    channel_.together([&] {
      for (const Interval& run : wanted[id]) {
        for (const Interval& side :
             {common(run, {0, held.window().lo}), common(run, {held.window().hi, held.extent()})}) {
          for (std::int64_t row = side.lo; row < side.hi; ++row) rows.insert(row);
        }
      }
    });
    held.add(std::move(rows), false);
    kept.filled = 0;
  }
  history_.runs_served = 0;
  history_.has_lists = true;
}

void Inspector::start_ghosts() {
  runtime_.meter->turn_to(Phase::packing);
  for (auto& [id, kept] : history_.arrays) {
    const Plane& plane = parts_.plane(id);
    const std::uint64_t source = Digest(plane.version, plane.array->relocations).value();
    if (std::exchange(kept.filled, source) != source || call_.arrays[id].kind != Kind::gathered) ghosts_[id]->start();
  }
}

}  // namespace loopcast::detail

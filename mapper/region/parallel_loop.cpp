#include "mapper/region/parallel_loop.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/region/inductions.hpp"
#include "mapper/region/slice.hpp"
#include "mapper/region/uses.hpp"

namespace loopcast::control {
namespace {

using Kind = Share::Kind;
using Op = Expr::Op;

/// Whether the loop takes the difference of two values of a sum. That is how it would find the rounding errors, and a
/// scan makes others, of which it would never hear.
bool is_compensated(const Residual& residual, int sum) {
  std::set<int> copies{sum};
  const auto follows = [&](const Expr& expr) {
    bool is_found = false;
    for_each_node(expr, [&](const Expr& node) { is_found |= is_cell(node) && copies.contains(node.id); });
    return is_found;
  };
  bool is_found = false;
  for (std::size_t count = 0; std::exchange(count, copies.size()) != copies.size();) {
    for_each_step(residual.loop()->body, [&](const Step& step) {
      if (!step.targets.empty() && is_cell(step.targets[0]) && follows(step.value)) copies.insert(step.targets[0].id);
      for_each_node(step.value, [&](const Expr& node) {
        is_found |= node.op == Op::subtract && std::ranges::all_of(node.operands, follows);
      });
    });
  }
  return is_found;
}

class LoopAnalyser {
 public:
  LoopAnalyser(ParallelLoop& loop, const ShareOptions& options)
      : loop_(loop), residual_(loop.residual), options_(options) {}

  /// Gives the obstacle.
  std::string run() {
    if (residual_.loop() != nullptr) loop_.preloads = normalise(residual_);
    if (!has_known_turns(residual_)) return "the number of its iterations is not known in advance";
    Joins joins = joins_of(residual_, options_.mode);
    loop_.joins = std::move(joins.joins);
    loop_.carried = std::move(joins.carried);
    if (const std::optional<int> array = find_shares()) return shared(*array);
    if (std::string obstacle = find_scans(); !obstacle.empty()) return obstacle;

    // An iteration that the C would not have run, or not on these values, must at least come to an end.
    bool are_bounded = true;
    for_each_step(residual_.loop()->body, [&](const Step& step) {
      are_bounded &= step.kind != Step::Kind::loop || is_bounded(residual_, step);
    });
    const auto tested = std::ranges::find(loop_.shares, Kind::tested, &Share::kind);
    if (tested != loop_.shares.end() && (!are_bounded || !residual_.exits.empty()))
      return shared(static_cast<int>(tested - loop_.shares.begin()));
    if (!residual_.exits.empty() && (!are_bounded || !find_search())) return "data may end it early";
    find_inspector();
    return "";
  }

 private:
  [[nodiscard]] std::string shared(int array) const {
    return fmt::format("different iterations may touch one element of {}", residual_.arrays[array].name);
  }

  /// Gives an array for which there is none.
  std::optional<int> find_shares() {
    const Variations variations(residual_, loop_.carried);
    std::set<int> own;
    for_each_step(residual_.loop()->body,
                  [&](const Step& step) { own.insert(step.arrays.begin(), step.arrays.end()); });
    for (int id = 0; id < std::ssize(residual_.arrays); ++id) {
      const std::optional<Share> share = own.contains(id) ? Share{}
                                         : residual_.arrays[id].object < 0
                                             ? std::nullopt
                                             : share_of(residual_, id, variations, options_);
      if (!share) return id;
      loop_.shares.push_back(*share);
      Array& array = residual_.arrays[id];
      array.is_cut_across_cells = share->kind == Kind::slab || is_indirect(share->kind)
                                      ? share->dimension + 1 == std::ssize(array.extents)
                                      : !share->window.empty() && !share->window.back().counters.empty();
      if (is_private(share->kind)) private_arrays_.insert(id);
      if (share->kind == Kind::slab && !share->is_assumed) slabs_.insert(id);
    }
    return std::nullopt;
  }

  /// Nothing unless the slice needs only what the earlier passes give, and computes all that is wanted as joins.
  [[nodiscard]] std::optional<Pass> pass_for(const Criterion& wanted) const {
    Slice slice = slice_of(residual_, wanted, private_arrays_, slabs_);
    const Joins joins = joins_of(slice.residual, options_.mode, wanted.cells);
    const CellUses uses = uses_of(slice.residual, slice.residual.loop()->body);
    bool is_possible = slice.is_exact;
    for (const int cell : open_.cells) {
      is_possible &=
          wanted.cells.contains(cell) ? std::ranges::count(joins.carried, cell) == 0 : !uses.exposed.contains(cell);
    }
    for (const int table : open_.tables) {
      is_possible &= wanted.tables.contains(table)
                         ? reduction_of(slice.residual, slice.residual.loop()->body, table) == Reduction::sum
                         : !slice.arrays.contains(table);
    }
    Pass pass{.tables = {wanted.tables.begin(), wanted.tables.end()},
              .reads_indirectly =
                  std::ranges::any_of(slice.arrays, [&](int id) { return is_indirect(loop_.shares[id].kind); }),
              .is_tentative = !wanted.has_exits && !residual_.exits.empty()};
    std::map<int, int> positions;  // by their places among all joins
    for (int at = 0; at < std::ssize(joins.joins); ++at) {
      Join join = joins.joins[at];
      const bool leads = std::ranges::any_of(
          joins.joins, [&](const Join& other) { return other.leader == at && wanted.cells.contains(other.cell); });
      if (!wanted.cells.contains(join.cell) && !leads) continue;
      positions[at] = static_cast<int>(pass.joins.size());
      if (join.leader >= 0) join.leader = positions.at(join.leader);
      is_possible &= join.kind == Join::Kind::last || !is_floating(join.type) || !is_compensated(residual_, join.cell);
      pass.is_tentative |= join.forgets_at_nan;
      pass.joins.push_back(std::move(join));
    }
    pass.residual = std::move(slice.residual);
    return is_possible ? std::optional(std::move(pass)) : std::nullopt;
  }

  /// Each pass computes all that it can, from what the earlier ones have.
  std::string find_scans() {
    open_.cells = {loop_.carried.begin(), loop_.carried.end()};
    for (const int id : private_arrays_) {
      if (loop_.shares[id].kind == Kind::counted) open_.tables.insert(id);
    }
    while (!open_.cells.empty() || !open_.tables.empty()) {
      Criterion level;
      std::optional<Pass> pass;
      const auto widen = [&](std::set<int> Criterion::* part, int id) {
        Criterion wider = level;
        (wider.*part).insert(id);
        std::optional<Pass> found = pass_for(wider);
        if (!found) return;
        level = std::move(wider);
        pass = std::move(found);
      };
      for (const int cell : open_.cells) widen(&Criterion::cells, cell);
      for (const int table : open_.tables) widen(&Criterion::tables, table);
      if (!pass && open_.cells.empty()) return shared(*open_.tables.begin());
      if (!pass)
        return fmt::format("{} passes a value from one iteration to the next",
                           residual_.cells[*open_.cells.begin()].name);
      loop_.passes.push_back(std::move(*pass));
      for (const int cell : level.cells) open_.cells.erase(cell);
      for (const int table : level.tables) open_.tables.erase(table);
    }
    return "";
  }

  /// A search that writes nothing is its own pass.
  bool find_search() {
    const auto is_shared_output = [](const Array& array) { return array.is_written && array.object >= 0; };
    if (std::ranges::none_of(residual_.arrays, is_shared_output) &&
        std::ranges::count(loop_.joins, Join::Kind::ordered, &Join::kind) == 0)
      return true;
    // Scratch and counts come from the rank that runs the last iteration, which is not known in advance.
    if (std::ranges::any_of(private_arrays_, [&](int id) { return loop_.shares[id].kind != Kind::reduced; }))
      return false;
    std::optional<Pass> pass = pass_for({.has_exits = true});
    if (pass) loop_.passes.push_back(std::move(*pass));
    return pass.has_value();
  }

  void find_inspector() {
    Criterion rows;
    for (int id = 0; id < std::ssize(loop_.shares); ++id) {
      if (is_indirect(loop_.shares[id].kind)) rows.noted[id] = loop_.shares[id].dimension;
    }
    if (rows.noted.empty()) return;
    Slice slice = slice_of(residual_, rows, private_arrays_, slabs_);
    std::set<int> inputs;
    for_each_step(slice.residual.steps, [&](const Step& step) {
      for_each_use(slice.residual, step, [&](const Expr& use) {
        if (use.op == Op::argument && !is_floating(use.type)) inputs.insert(use.id);
      });
    });
    loop_.inspected_inputs.assign(inputs.begin(), inputs.end());
    loop_.inspected_arrays.assign(slice.arrays.begin(), slice.arrays.end());
    loop_.inspector = std::move(slice.residual);
  }

  ParallelLoop& loop_;
  Residual& residual_;
  const ShareOptions& options_;
  std::set<int> private_arrays_;
  std::set<int> slabs_;
  Criterion open_;  ///< the cells and tables that no pass computes yet
};

}  // namespace

bool ParallelLoop::needs_order() const {
  return !passes.empty() || !residual.exits.empty() ||
         std::ranges::count(joins, Join::Kind::ordered, &Join::kind) > 0 ||
         std::ranges::any_of(shares, [](const Share& share) {
           return share.kind == Kind::ordered || share.kind == Kind::scattered || share.kind == Kind::tested;
         });
}

bool ParallelLoop::is_scan() const {
  const auto reaches_far = [](const Pass& pass) {
    const std::set<int> killed = uses_of(pass.residual, pass.residual.loop()->body).killed;
    return std::ranges::any_of(
        pass.joins, [&](const Join& join) { return join.kind != Join::Kind::last || !killed.contains(join.cell); });
  };
  return obstacle.empty() && std::ranges::any_of(passes, reaches_far) &&
         std::ranges::all_of(shares, [](const Share& share) { return share.kind <= Kind::slab; });
}

ParallelLoop parallel_loop(Residual residual, const ShareOptions& options) {
  ParallelLoop result{std::move(residual)};
  result.obstacle = LoopAnalyser(result, options).run();
  return result;
}

}  // namespace loopcast::control

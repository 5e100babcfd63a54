#pragma once

// One run of an opaque region whose iterations several ranks share.
//
// A kernel may need the other ranks in the middle of its stretch: for a row that it lacks, or to be rid of the terms
// that it keeps. It then calls a *meeting*. Ranks that have finished stay in meetings until all have, and a search
// meets between its chunks, so that ranks behind the match can stop.

#include "runtime/api/routine/inspector.hpp"
#include "runtime/array/terms.hpp"

namespace loopcast::detail {

class StretchRun {
 public:
  struct Functions {
    control::OpaqueFunction kernel = nullptr;
    std::vector<control::OpaqueFunction> passes{};
    control::OpaqueFunction inspector = nullptr;
  };

  StretchRun(RuntimeState& runtime, const control::OpaqueCall& call, Functions functions, PartKeeper& parts,
             LoopHistory& history);

  /// Collective.
  void run(std::span<Scalar> results);

 private:
  using Joins = std::span<const control::Join>;
  enum class Need : std::uint8_t { nothing, row, room };

  static void* find(void* context, std::int64_t array, std::int64_t row, std::int64_t offset, std::int64_t mark);
  static void defer(void* context, std::int64_t target, std::int64_t position, double term);
  bool meet(bool is_running, Need need);
  void run_piece(control::OpaqueFunction function, Joins joins, Interval turns, std::span<Scalar> results);
  void run_blocks(std::span<Scalar> results);
  void run_stretch(control::OpaqueFunction function, Joins joins, bool is_search, std::span<Scalar> results);
  [[nodiscard]] bool may_run_interior_first() const;
  void restore_tables();
  bool run_pass(std::size_t at, std::span<Scalar> results);
  void scan_pass(const control::Pass& pass, std::vector<Scalar> totals);
  bool prepare(std::span<Scalar> results);
  void add_targets();
  void join(Joins joins, std::span<Scalar> results);
  void rebalance(std::int64_t own_nanoseconds, std::int64_t longest);

  RuntimeState& runtime_;
  Channel& channel_;
  const control::OpaqueCall& call_;
  const control::ParallelLoop& loop_;
  Functions functions_;
  PartKeeper& parts_;
  LoopHistory& history_;
  ScanState scans_;
  Inspector inspector_;
  std::optional<Terms> terms_;
  std::vector<std::uint64_t> ordered_sums_;  ///< by join
  std::vector<Scalar> carried_;
  std::vector<Scalar> piece_results_;
  std::pair<std::size_t, std::int64_t> lacked_;
  bool has_run_a_piece_ = false;
  bool has_ended_ = false;    ///< by a failure or an exit, on this rank
  int first_ended_;           ///< the first rank that has; the number of ranks if none
  bool is_too_late_ = false;  ///< a search has ended before this rank's stretch
  bool was_filled_late_ = false;
  std::exception_ptr failure_;  ///< in a call back from the kernel
};

}  // namespace loopcast::detail

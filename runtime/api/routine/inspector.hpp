#pragma once

// Finds the rows of the indirect arrays that each rank will touch, by running a slice of the loop.
//
// What it finds is only a forecast. The real kernel tests every row, and asks for any that its rank lacks. So lists may
// be kept for as long as they serve, whoever rewrites the indices, and a wrong one costs time but never a result.

#include <exception>
#include <map>
#include <optional>

#include "runtime/api/routine/opaque_parts.hpp"
#include "runtime/array/ghosts.hpp"

namespace loopcast::detail {

/// What is kept of a loop between its runs on the same arrays.
struct LoopHistory {
  struct Indirect {
    std::optional<Ghosts> ghosts{};
    Interval window{};         ///< that the last inspection wanted
    int followed_array = -1;   ///< the number of the array whose homes have last been moved for this loop
    std::uint64_t filled = 0;  ///< a digest of the values and the store from which its ghosts come
  };

  const control::OpaqueKernel* kernel = nullptr;
  Hints hints{};
  std::map<std::size_t, Indirect> arrays{};
  std::uint64_t layouts = 0;  ///< a digest of those for which the ghosts were made
  bool has_lists = false;
  bool is_cut_by_time = false;
  // Once the lists have failed to serve, so many runs are inspected first. The sooner they fail again, the more.
  std::int64_t runs_to_inspect = 0;
  std::int64_t inspections_in_a_row = 0;
  std::int64_t runs_served = 0;
  std::int64_t slack = 0;               ///< rows that are listed beside each run of wanted ones, for indices that drift
  Interval interior{};                  ///< iterations that need no ghosts
  std::vector<std::int64_t> scanned{};  ///< the rows at which the scans have started and ended
  std::int64_t nanoseconds = 0;         ///< that this rank has computed since the last look at the balance
  std::int64_t longest_nanoseconds = 0;  ///< the sum of the slowest rank's in each run
  std::int64_t last_use = 0;
};

/// The values from which a rank's stretch starts.
struct ScanState {
  std::vector<Scalar> starts{};  ///< of the carried cells
  std::vector<Scalar> ends{};
  std::map<std::size_t, std::vector<std::byte>> tables{};  ///< the counted arrays, as their copies lie in memory
};

/// It lives for one run. All functions but `point_at_ghosts` are collective.
class Inspector {
 public:
  Inspector(RuntimeState& runtime, const control::OpaqueCall& call, control::OpaqueFunction function, PartKeeper& parts,
            LoopHistory& history, const ScanState& scans)
      : runtime_(runtime),
        channel_(*runtime.channel),
        call_(call),
        function_(function),
        parts_(parts),
        history_(history),
        scans_(scans) {}

  /// Lays the arrays out and fetches the parts. Lists that were made for other layouts are dropped.
  void place();
  /// Makes all lists anew. It may move arrays, and if it `may_cut`, the iterations too.
  void inspect(bool may_cut);
  /// Whether the scans have come out so differently that the rows which follow them need new lists.
  bool have_scans_moved();
  void start_ghosts();
  /// In the middle of a run, once a rank lacks a row. That rank gives the array and the row.
  void extend(std::optional<std::pair<std::size_t, std::int64_t>> lacked);

  /// Lets the parts be the windows, or only what those have of the homes.
  void point_at_ghosts(std::vector<control::Part>& parts, bool is_interior) const;
  [[nodiscard]] Ghosts& ghosts(std::size_t id) const { return *ghosts_[id]; }

 private:
  struct Findings {
    Interval near{};  ///< the hull of the rows within the part
    RowSet far{};
    RowSet lacked{};  ///< whose values the slice has needed
    std::int64_t far_accesses = 0;
  };
  struct Chunk {
    bool is_in_doubt = true;
    bool has_far_rows = false;
  };

  static void* note(void* context, std::int64_t array, std::int64_t row, std::int64_t offset, std::int64_t mark);
  [[nodiscard]] Interval stretch() const;
  [[nodiscard]] std::int64_t margin_of(std::size_t id) const;
  [[nodiscard]] Interval scanned_rows(std::size_t id) const;
  void begin_survey();
  void run_slice();
  void fetch_lacked_rows(bool is_running);
  void add_rows(std::size_t id, const std::vector<Interval>& runs, int attempt);
  bool follow(std::size_t id, const std::vector<Interval>& wanted);
  bool widen(std::size_t id, Interval window);
  void make_lists();
  void find_interior();

  RuntimeState& runtime_;
  Channel& channel_;
  const control::OpaqueCall& call_;
  control::OpaqueFunction function_;
  PartKeeper& parts_;
  LoopHistory& history_;
  const ScanState& scans_;
  std::vector<Findings> findings_;  ///< by array
  std::vector<Ghosts*> ghosts_;     ///< the same
  std::vector<Chunk> chunks_;
  std::vector<std::int64_t> work_;  ///< by chunk
  Chunk* chunk_ = nullptr;
  std::exception_ptr failure_;
  int extensions_ = 0;
};

}  // namespace loopcast::detail

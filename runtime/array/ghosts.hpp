#pragma once

// The rows of an array that a rank touches by subscripts from data, and their exchange with the rows' homes.
//
// A rank has one *window* of consecutive rows, which kernels address directly. As a rule that is its home, widened into
// the margins of its store. Any other rows are *listed*, and have ghost slots. Lists are agreed on once, and then serve
// run after run. Rows can be added in the middle of a run, and no slot ever moves.

#include <deque>
#include <vector>

#include "runtime/array/buffer.hpp"
#include "runtime/array/row_set.hpp"
#include "runtime/array/row_view.hpp"
#include "runtime/transport/channel.hpp"
#include "support/mark.hpp"

namespace loopcast::detail {

class Ghosts {
 public:
  enum class Use : std::uint8_t {
    read,
    fold,       ///< ghosts start from the neutral value, and are folded into their homes
    overwrite,  ///< of the ranks that have written an element, the last counts
    test,       ///< ghosts start as copies, and no rank may touch what an earlier one has written
  };

  /// It starts without ghosts.
  Ghosts(Channel& channel, Use use, Type type, Reduction reduction, Box frame, int dimension, Borders borders);

  /// The rank's store, of whose margins so many rows may be written. That number must stay the same.
  void attach(const Patch& store, std::int64_t margin);

  [[nodiscard]] Interval home() const { return {borders_[channel_.rank()], borders_[channel_.rank() + 1]}; }
  [[nodiscard]] Interval rows_in_store() const { return store_.rows; }
  [[nodiscard]] std::int64_t extent() const { return borders_.back(); }
  [[nodiscard]] std::int64_t row_length() const { return store_.length(); }
  [[nodiscard]] Interval window() const { return window_; }
  [[nodiscard]] const Patch& window_patch() const { return is_in_store_ ? store_patch_ : copy_patch_; }
  /// That of the element at this address of the window; null if the use needs none.
  [[nodiscard]] std::uint8_t* mark_at(const void* address) const;
  [[nodiscard]] bool holds(std::int64_t row) const;
  /// Null if the rank lacks the row. It waits for the ghosts, if they are on their way.
  void* find(std::int64_t row, std::int64_t offset, Mark mark);

  // The rest is collective, but for `arrive`.

  /// Drops all ghosts.
  void clear();
  /// After `clear`. A window that does not lie within the store gets memory of its own.
  void set_window(Interval rows);
  /// Lists the rows, which must be new. If it `fills` them, they are ready for the run in progress.
  void add(RowSet rows, bool fills);

  /// Starts to fill all ghosts for a run.
  void start();
  void arrive();
  [[nodiscard]] bool is_on_its_way() const { return !requests_.empty(); }
  /// Brings the homes up to date after a run. It says whether this rank has seen a test fail. If ghosts were filled
  /// while homes were being written, no rank may have touched what a later one has written either.
  bool give_back(bool was_filled_late);

 private:
  /// What passes between two ranks for one batch.
  struct Leg {
    int peer = 0;
    std::vector<Interval> runs{};
    std::int64_t count = 0;  ///< of the rows
    Interval slots{};        ///< where the ghosts lie, as rows of the batch's view
    Buffer packed{};         ///< if the rows do not lie packed
  };
  /// The window's ghosts, or rows that were listed together.
  struct Batch {
    RowView view{};
    RowSet rows{};
    Buffer values{};
    Buffer marks{};
    std::vector<Leg> ghosts{};  ///< by their homes
    std::vector<Leg> lent{};    ///< of this rank's home, by the ranks that have ghosts of them
  };

  [[nodiscard]] bool has_marks() const { return use_ >= Use::overwrite; }
  [[nodiscard]] std::size_t bytes_in(std::int64_t rows) const { return rows * row_length() * size_of(type_); }
  [[nodiscard]] std::byte* marks_of(const Batch& batch) const;
  [[nodiscard]] static std::byte* packed_ghosts(const Batch& batch, const Leg& leg);
  void agree(Batch& batch, const std::vector<Interval>& runs, bool is_window);
  void make_room(Batch& batch);
  void start(Batch& batch);
  // ghosts_back.cpp
  void send_back(Batch& batch, Leg& leg, Requests& requests);
  bool take_back(const Batch& batch, const Leg& leg, bool was_filled_late);
  bool apply(std::int64_t index, std::int64_t count, const std::byte* values, const std::uint8_t* marks,
             std::strong_ordering writer, bool was_filled_late);

  Channel& channel_;
  Use use_;
  Type type_;
  Reduction reduction_;
  Box frame_;
  int dimension_;
  Borders borders_;
  Patch store_patch_;
  RowView store_;
  Buffer store_marks_;
  Interval window_;
  bool is_in_store_ = true;
  Patch copy_patch_;
  bool has_window_batch_ = false;  ///< it is the first
  std::deque<Batch> batches_;
  Requests requests_;
  std::vector<std::pair<const Batch*, const Leg*>> awaited_;  ///< that arrive packed
  std::vector<std::byte> piece_;
};

}  // namespace loopcast::detail

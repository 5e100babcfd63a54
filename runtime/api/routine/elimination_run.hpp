#pragma once

// One run of an elimination. Blocks of columns are dealt out in turn. A block's owner runs its steps, and sends their
// logs round a ring of the ranks, which apply them to their other blocks.
//
// The next owner first brings its block up to date and runs its steps, so its message travels while all do the rest.

#include <array>

#include "runtime/api/routine/column_blocks.hpp"
#include "runtime/api/routine/opaque_parts.hpp"

namespace loopcast::detail {

class EliminationRun {
 public:
  EliminationRun(RuntimeState& runtime, const control::OpaqueCall& call, PartKeeper& parts);

  /// Collective, as the next is.
  void lay_out();
  /// `functions` go by matrix. The results are followed by the carried cells. If they are in doubt, `effort` has the
  /// steps that were done.
  void run(control::OpaqueFunction panel, std::span<const RowOperationsFunction> functions, std::span<Scalar> results);

 private:
  struct Matrix {
    std::size_t array;
    Interval swept;  ///< its columns that the steps touch
    ColumnBlocks blocks;
    std::array<RowLogger, 2> loggers;  ///< for the left and the right
  };
  /// What the steps of a block leave.
  struct Message {
    std::vector<RowProgram> programs{};  ///< as the logs go
    std::vector<std::byte> state{};      ///< the results, the carried cells, and the small arrays
    std::vector<std::int64_t> sizes{};   ///< of the lists in those
    Requests requests{};
    enum class Stage : std::uint8_t { at_hand, sizes_awaited, lists_awaited } stage = Stage::at_hand;
  };

  [[nodiscard]] int owner(std::int64_t block) const { return static_cast<int>(block % channel_.size()); }
  [[nodiscard]] Interval columns_of(std::int64_t block) const { return {block * width_, (block + 1) * width_}; }
  [[nodiscard]] bool has_ended() const;
  Message& message(std::int64_t block) { return messages_[block % messages_.size()]; }
  [[nodiscard]] Type type_of(const Matrix& matrix) const { return call_.arrays[matrix.array].operand.type; }

  void save_state(std::vector<std::byte>& bytes) const;
  void load_state(const std::vector<std::byte>& bytes);
  void run_panel(Interval columns);
  void run_steps(Interval columns);
  void run_block(std::int64_t block);
  void apply(std::int64_t from, std::int64_t to);
  void send(std::int64_t block);
  void await(std::int64_t block);
  bool poll(std::int64_t block);

  RuntimeState& runtime_;
  Channel& channel_;
  const control::OpaqueCall& call_;
  const control::Elimination& elimination_;
  PartKeeper& parts_;
  Interval pivots_;
  std::int64_t width_;
  control::OpaqueFunction panel_ = nullptr;
  std::vector<Matrix> matrices_;
  std::vector<RowLog> logs_;
  std::vector<Scalar> inputs_;
  std::vector<Scalar> results_;   ///< and the carried cells. `effort` has the steps that are done
  std::int64_t block_first_ = 0;  ///< the column of the logs' first step
  std::int64_t finished_ = 0;     ///< the end of the columns that have been in a panel
  std::array<Message, 3> messages_;
  std::vector<std::byte> saved_;
  RowProgram program_;
};

}  // namespace loopcast::detail

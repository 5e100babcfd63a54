#include "runtime/api/routine/elimination_run.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "runtime/api/routine/windows.hpp"
#include "runtime/array/shape.hpp"

namespace loopcast::detail {
namespace {

using control::OpaqueCall;

/// The user's own code runs on so many columns at a time.
constexpr std::int64_t panel_width = 4;

/// Wide blocks make fast products, and narrow ones share the work evenly.
std::int64_t block_width(std::int64_t steps, int ranks, bool spreads) {
  constexpr std::int64_t unit = 32;
  return spreads ? 3 * panel_width : std::clamp<std::int64_t>(steps / ranks / 8 / unit, 1, 6) * unit;
}

/// Calls `visit` with each list of a message.
template <class Message, class Visit>
void for_each_list(Message& message, const Visit& visit) {
  visit(message.state);
  for (RowProgram& program : message.programs) {
    visit(program.code);
    visit(program.factors);
    visit(program.moves);
  }
}

}  // namespace

EliminationRun::EliminationRun(RuntimeState& runtime, const OpaqueCall& call, PartKeeper& parts)
    : runtime_(runtime),
      channel_(*runtime.channel),
      call_(call),
      elimination_(*call.elimination),
      parts_(parts),
      pivots_{call.first_pivot, call.first_pivot + call.turns},
      width_(block_width(call.turns, channel_.size(), runtime.settings.spreads)),
      inputs_(call.inputs),
      results_(result_count(call.joins) + elimination_.carried.size()) {
  inputs_.resize(elimination_.panel.inputs.size());
}

void EliminationRun::lay_out() {
  Stretches layouts{.last_rank = 0, .needs = std::vector<Stretches::Need>(call_.arrays.size())};
  parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    const Box frame = box_of(array.operand.shape);
    const OwnershipPtr homes = array.kind == control::Share::Kind::whole
                                   ? replicate(frame, channel_.size())
                                   : cyclic_slabs(frame, array.dimension, width_, 0, channel_.size());
    layouts.needs[id] = {homes, homes};
  });
  parts_.lay_out(layouts);
}

bool EliminationRun::has_ended() const {
  return results_[control::effort].integer == call_.turns || results_[control::taken_exit].integer != 0 ||
         results_[control::is_in_doubt].integer != 0;
}

void EliminationRun::save_state(std::vector<std::byte>& bytes) const {
  const std::span<const std::byte> scalars = std::as_bytes(std::span(results_));
  bytes.assign(scalars.begin(), scalars.end());
  parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    const Region all = region_of(box_of(array.operand.shape));
    if (array.kind != control::Share::Kind::whole || !array.operand.is_written || volume(all) == 0) return;
    const std::size_t end = bytes.size();
    bytes.resize(end + (volume(all) * size_of(array.operand.type)));
    pack(intersect(all, all), parts_.store(id).patch, &bytes[end]);
  });
}

void EliminationRun::load_state(const std::vector<std::byte>& bytes) {
  std::size_t at = std::span(results_).size_bytes();
  std::copy_n(bytes.begin(), at, std::as_writable_bytes(std::span(results_)).begin());
  parts_.for_each_array([&](const OpaqueCall::Array& array, std::size_t id) {
    const Region all = region_of(box_of(array.operand.shape));
    if (array.kind != control::Share::Kind::whole || !array.operand.is_written || volume(all) == 0) return;
    unpack(intersect(all, all), &bytes[at], parts_.store(id).patch);
    at += volume(all) * size_of(array.operand.type);
  });
}

/// The kernel works on copies, so a step that no log can hold is taken back, with the others of its panel.
void EliminationRun::run_panel(Interval columns) {
  columns = common(columns, pivots_);
  save_state(saved_);
  for (Matrix& matrix : matrices_) {
    for (RowLogger& logger : matrix.loggers) logger.keep_order();
    parts_.parts[matrix.array] = matrix.blocks.take_panel(common(columns, matrix.swept), matrix.loggers[1].handles());
  }
  for (int at = elimination_.first_input; const std::int64_t value : {columns.lo, columns.hi, block_first_})
    inputs_[at++].integer = value;
  const control::Hooks hooks{.context = logs_.data(), .carried = results_.data() + result_count(call_.joins)};
  const std::int64_t first = columns.lo - pivots_.lo;
  panel_(first, columns.size(), first == 0 ? 1 : 0, inputs_.data(), parts_.parts.data(), results_.data(), &hooks);
  const auto is_broken = [](const RowLog& log) { return log.has_failed != 0 || log.duplicates != 0; };
  if (results_[control::failed_check].integer != 0 || std::ranges::any_of(logs_, is_broken)) {
    load_state(saved_);
    results_[control::is_in_doubt].integer = 1;
    for (Matrix& matrix : matrices_) std::ranges::for_each(matrix.loggers, &RowLogger::restore_order);
    return;
  }
  results_[control::effort].integer = columns.hi - pivots_.lo;
  finished_ = columns.hi;
  for (Matrix& matrix : matrices_) {
    matrix.blocks.put_panel(common(columns, matrix.swept), matrix.loggers[0].handles());
    matrix.loggers[0].compile({columns.lo - block_first_, columns.hi - block_first_}, type_of(matrix), program_);
    matrix.blocks.compute(program_, common({block_first_, columns.lo}, matrix.swept));
  }
}

/// Halves the columns until they are a panel, so that most of a block's own work is products too.
void EliminationRun::run_steps(Interval columns) {
  if (has_ended()) return;
  if (columns.size() <= panel_width && columns.hi <= pivots_.hi) return run_panel(columns);
  std::int64_t middle = columns.lo + (std::bit_floor<std::uint64_t>((columns.size() - 1) / panel_width) * panel_width);
  if (middle > pivots_.hi || middle == columns.lo) middle = pivots_.hi;
  run_steps({columns.lo, middle});
  for (Matrix& matrix : matrices_) {
    const Interval rest = common({middle, columns.hi}, matrix.swept);
    if (rest.empty()) continue;
    matrix.loggers[1].compile({columns.lo - block_first_, finished_ - block_first_}, type_of(matrix), program_);
    matrix.blocks.compute(program_, rest);
  }
  run_steps({middle, columns.hi});
}

void EliminationRun::run_block(std::int64_t block) {
  const Interval columns = columns_of(block);
  block_first_ = columns.lo;
  finished_ = std::max(columns.lo, pivots_.lo);
  logs_.clear();
  for (Matrix& matrix : matrices_) {
    for (RowLogger& logger : matrix.loggers) logs_.push_back(logger.begin());
  }
  run_steps({finished_, columns.hi});
  Message& made = message(block);
  wait(made.requests);
  for (auto program = made.programs.begin(); Matrix & matrix : matrices_) {
    for (const int side : {0, 1}) {
      matrix.loggers[side].compile({0, finished_ - block_first_}, type_of(matrix), *program);
      matrix.loggers[side].find_moves(*program);
      matrix.blocks.move(
          *program++,
          common(side == 0 ? Interval{columns.lo, finished_} : Interval{finished_, columns.hi}, matrix.swept));
    }
  }
  save_state(made.state);
  made.sizes.clear();
  for_each_list(made, [&](const auto& list) { made.sizes.push_back(std::ssize(list)); });
  send(block);
}

void EliminationRun::apply(std::int64_t from, std::int64_t to) {
  for (std::size_t at = to < from ? 0 : 1; Matrix & matrix : matrices_) {
    const RowProgram& program = message(from).programs[std::exchange(at, at + 2)];
    matrix.blocks.compute(program, common(columns_of(to), matrix.swept));
    matrix.blocks.move(program, common(columns_of(to), matrix.swept));
  }
}

void EliminationRun::send(std::int64_t block) {
  const int next = (channel_.rank() + 1) % channel_.size();
  if (next == owner(block)) return;
  Message& own = message(block);
  const auto post = [&](const auto& list) {
    channel_.send(next, reinterpret_cast<const std::byte*>(list.data()), std::span(list).size_bytes(), own.requests);
  };
  post(own.sizes);
  for_each_list(own, post);
}

void EliminationRun::await(std::int64_t block) {
  Message& own = message(block);
  wait(own.requests);
  own.sizes.resize(1 + (3 * own.programs.size()));
  channel_.receive((channel_.rank() + channel_.size() - 1) % channel_.size(),
                   reinterpret_cast<std::byte*>(own.sizes.data()), std::span(own.sizes).size_bytes(), own.requests);
  own.stage = Message::Stage::sizes_awaited;
}

/// Lets all messages move on, and says whether that of the block is at hand.
bool EliminationRun::poll(std::int64_t block) {
  Message& own = message(block);
  for (Message& other : messages_) {
    if (&other != &own) test(other.requests);
  }
  if (test(own.requests) && own.stage == Message::Stage::sizes_awaited) {
    auto size = own.sizes.begin();
    for_each_list(own, [&](auto& list) {
      list.resize(*size++);
      channel_.receive((channel_.rank() + channel_.size() - 1) % channel_.size(),
                       reinterpret_cast<std::byte*>(list.data()), std::span(list).size_bytes(), own.requests);
    });
    own.stage = Message::Stage::lists_awaited;
  }
  if (own.stage == Message::Stage::lists_awaited && test(own.requests)) {
    own.stage = Message::Stage::at_hand;
    send(block);
  }
  return own.stage == Message::Stage::at_hand;
}

void EliminationRun::run(control::OpaqueFunction panel, std::span<const RowOperationsFunction> functions,
                         std::span<Scalar> results) {
  panel_ = panel;
  Meter& meter = *runtime_.meter;
  parts_.fetch();
  std::int64_t blocks = 0;
  try {
    channel_.together([&] {
      for (const control::Elimination::Matrix& matrix : elimination_.matrices) {
        const OpaqueCall::Array& array = call_.arrays[matrix.array];
        const std::int64_t rows = array.operand.shape[1 - array.dimension];
        std::array<RowLogger, 2> loggers{RowLogger(rows, width_), RowLogger(rows, width_)};
        matrices_.reserve(elimination_.matrices.size());
        matrices_.push_back(
            {static_cast<std::size_t>(matrix.array), array.window[0],
             ColumnBlocks(parts_.store(matrix.array), channel_.rank(), array.operand.type, array.dimension, width_,
                          &parts_.store(matrix.array) == &parts_.plane(matrix.array).array->store &&
                              parts_.plane(matrix.array).array->is_view,
                          functions[matrices_.size()]),
             std::move(loggers)});
        blocks = std::max(blocks, ceil_div(array.window[0].hi, width_));
      }
      for (Message& each : messages_) each.programs.resize(2 * matrices_.size());
    });
  } catch (...) {
    for (Matrix& matrix : matrices_) matrix.blocks.finish();
    throw;
  }

  const int rank = channel_.rank();
  meter.turn_to(Phase::computing);
  std::int64_t block = pivots_.lo / width_;
  owner(block) == rank ? run_block(block) : await(block);
  for (bool is_last = false; !is_last; ++block) {
    meter.turn_to(Phase::waiting);
    for (Backoff backoff; !poll(block);) backoff.idle();
    meter.turn_to(Phase::computing);
    load_state(message(block).state);
    is_last = has_ended();
    const bool looks_ahead = !is_last && owner(block + 1) == rank;
    if (looks_ahead) apply(block, block + 1);
    if (!is_last) looks_ahead ? run_block(block + 1) : await(block + 1);
    for (std::int64_t other = rank; other < blocks; other += channel_.size()) {
      if (other == block || (looks_ahead && other == block + 1)) continue;
      apply(block, other);
      poll(block + 1);
    }
  }
  for (Matrix& matrix : matrices_) matrix.blocks.finish();
  meter.turn_to(Phase::waiting);
  for (Message& each : messages_) wait(each.requests);
  meter.turn_to(Phase::packing);
  parts_.give_back();
  std::ranges::copy(results_, results.begin());
}

}  // namespace loopcast::detail

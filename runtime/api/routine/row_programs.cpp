#include "runtime/api/routine/row_programs.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <map>
#include <numeric>
#include <span>
#include <utility>

namespace loopcast::detail {

template <class T>
class RowLogger::Compiler {
 public:
  Compiler(RowLogger& logger, Interval steps, RowProgram& program)
      : logger_(logger), program_(program), code_(program.code) {
    for (std::int64_t step = steps.lo; step < steps.hi; ++step) {
      if (logger.steps_[step].source < 0) continue;
      steps_.push_back(&logger.steps_[step]);
      factors_.push_back(reinterpret_cast<const double*>(logger.factors_.data()) + (step * logger.pitch_));
      is_added_.push_back(reinterpret_cast<const std::uint8_t*>(logger.is_added_.data()) + (step * logger.pitch_));
    }
  }

  void run() {
    const int sources = static_cast<int>(steps_.size());
    code_.assign(1, sources);
    for (int first = 0; first < sources; first += tile_rows) make_sources(first, std::min(sources, first + tile_rows));
    if (sources > 0) add_to_the_rest();
    program_.factors.resize(used_ * sizeof(T));
  }

 private:
  T* room_for(std::size_t count) {
    std::vector<std::byte>& bytes = program_.factors;
    if (bytes.size() < (used_ + count) * sizeof(T))
      bytes.resize(std::max((used_ + count) * sizeof(T), bytes.size() + 4096));
    return reinterpret_cast<T*>(bytes.data()) + std::exchange(used_, used_ + count);
  }

  void add_tile(std::span<const std::int32_t> rows, int sources) {
    if (rows.empty() || sources == 0) return;
    std::array<std::int32_t, tile_rows> all{};
    std::ranges::fill(all, rows[0]);
    std::ranges::copy(rows, all.begin());
    T* out = room_for(std::size_t{tile_rows} * sources);
    for (int source = 0; source < sources; ++source) {
      const double* factors = factors_[source];
#pragma GCC unroll 8
      for (const std::int32_t row : all) *out++ = static_cast<T>(factors[row]);
    }
    std::fill(all.begin() + std::ssize(rows), all.end(), -1);
    code_.push_back(add_to_tile);
    code_.push_back(sources);
    code_.insert(code_.end(), all.begin(), all.end());
  }

  /// The terms from the sources between two numbers.
  void add_row(std::int32_t row, int first, int end) {
    const std::size_t head = code_.size();
    code_.insert(code_.end(), {add_to_row, 0, row});
    for (int source = first; source < end; ++source) {
      if (is_added_[source][row] == 0) continue;
      ++code_[head + 1];
      code_.push_back(source);
      *room_for(1) = static_cast<T>(factors_[source][row]);
    }
    if (code_[head + 1] == 0) code_.resize(head);
  }

  /// A few sources get the terms of all earlier ones as a tile, and then those of each other.
  void make_sources(int first, int end) {
    std::vector<std::int32_t> rows;
    for (int source = first; source < end; ++source) {
      const auto row = static_cast<std::int32_t>(steps_[source]->source);
      const auto has_term = [&](const std::uint8_t* is_added) { return is_added[row] != 0; };
      if (done_.contains(row) || !std::all_of(is_added_.begin(), is_added_.begin() + first, has_term)) continue;
      rows.push_back(row);
      done_[row] = first;
    }
    add_tile(rows, first);
    for (int source = first; source < end; ++source) {
      const RowLog::Step& step = *steps_[source];
      const auto row = static_cast<std::int32_t>(step.source);
      add_row(row, std::exchange(done_[row], source), source);
      code_.insert(code_.end(), {make_source, source, row, static_cast<std::int32_t>(step.scaling)});
      if (step.scaling != 0) *room_for(1) = static_cast<T>(step.scale);
    }
  }

  void add_to_the_rest() {
    const int sources = static_cast<int>(steps_.size());
    std::vector<std::int16_t>& counts = logger_.counts_;
    std::ranges::fill(counts, 0);
    constexpr std::size_t group = 64;  // as the pitch is padded, the compiler can use vectors without a remainder
    for (const std::uint8_t* is_added : is_added_) {
      for (std::size_t first = 0; first < counts.size(); first += group) {
        std::array<std::uint8_t, group> some{};
        std::memcpy(some.data(), is_added + first, group);
        for (std::size_t at = 0; at < group; ++at)
          counts[first + at] = static_cast<std::int16_t>(counts[first + at] + some[at]);
      }
    }
    for (const auto& [row, done] : done_) {
      add_row(row, done, sources);
      counts[row] = 0;
    }
    std::array<std::int32_t, tile_rows> rows{};
    std::size_t filled = 0;
    for (std::int32_t row = 0; row < std::ssize(counts); ++row) {
      if (counts[row] == sources) {
        rows[filled++] = row;
        if (filled == rows.size()) add_tile(std::span(rows).first(std::exchange(filled, 0)), sources);
      } else if (counts[row] > 0) {
        add_row(row, 0, sources);
      }
    }
    add_tile(std::span(rows).first(filled), sources);
  }

  RowLogger& logger_;
  RowProgram& program_;
  std::vector<std::int32_t>& code_;
  std::size_t used_ = 0;  ///< of the factors
  // By source
  std::vector<const RowLog::Step*> steps_;
  std::vector<const double*> factors_;
  std::vector<const std::uint8_t*> is_added_;
  std::map<std::int32_t, int> done_;  ///< for the sources' rows, the first source whose term they may still lack
};

// An odd number of cache lines keeps the steps from falling in the same sets.
RowLogger::RowLogger(std::int64_t rows, std::int64_t steps)
    : pitch_((ceil_div(rows, 64) * 64) + 8),
      handles_(rows),
      holders_(rows),
      steps_(steps),
      factors_(steps * pitch_ * sizeof(double)),
      is_added_(Buffer::zeroed(steps * pitch_)),
      counts_(pitch_ - 8) {}

RowLog RowLogger::begin() {
  std::iota(handles_.begin(), handles_.end(), 0);
  std::ranges::fill(holders_, 1);
  for (std::int64_t step = 0; step < std::ssize(steps_); ++step) {
    if (std::exchange(steps_[step], {}).has_added != 0) std::memset(is_added_.data() + (step * pitch_), 0, pitch_);
  }
  return {.rows = std::ssize(handles_),
          .pitch = pitch_,
          .handles = handles_.data(),
          .holders = holders_.data(),
          .steps = steps_.data(),
          .factors = reinterpret_cast<double*>(factors_.data()),
          .is_added = reinterpret_cast<std::uint8_t*>(is_added_.data())};
}

void RowLogger::compile(Interval steps, Type type, RowProgram& program) {
  if (type == Type::f32) return Compiler<float>(*this, steps, program).run();
  Compiler<double>(*this, steps, program).run();
}

void RowLogger::find_moves(RowProgram& program) const {
  program.moves.clear();
  for (std::int32_t row = 0; row < std::ssize(handles_); ++row) {
    if (handles_[row] != row) program.moves.insert(program.moves.end(), {row, handles_[row]});
  }
}

}  // namespace loopcast::detail

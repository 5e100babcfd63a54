#pragma once

// What a residual does with its cells, and how much work it is.

#include <set>

#include "mapper/region/residual.hpp"

namespace loopcast::control {

struct CellUses {
  std::set<int> exposed{};   ///< perhaps read before the steps assign them
  std::set<int> assigned{};  ///< perhaps
  std::set<int> killed{};    ///< assigned on every way through the steps, and out of them
};

CellUses uses_of(const Residual& residual, const Steps& steps);

/// An element that steps read or write.
struct Touch {
  int element = -1;
  bool is_write = false;
  const Step* step = nullptr;
};

/// Those of one array, in the order of the text. What a step reads comes before what it writes.
std::vector<Touch> touches_of(const Residual& residual, const Steps& steps, int array);

/// Sets the counters to their values in an iteration, if those are known.
bool go_to_turn(const Step& loop, std::int64_t turn, Valuation& values);

/// The iterations of a loop whose condition compares linear functions of its counters. Nothing for any other, or where
/// a value is not known.
std::optional<std::int64_t> turns_of(const Residual& residual, const Step& loop, Valuation values);

/// For a loop whose length is not known.
constexpr std::int64_t guessed_turns = 16;

/// An estimate, in operations.
struct Work {
  double operations = 0;
  bool is_guess = false;  ///< the length of some loop is not known
};

Work work_of(const Residual& residual, const Steps& steps, Valuation values);

/// How the loop of a residual is built.
struct Structure {
  int nests = 0;       ///< the outermost loops within it
  int statements = 0;  ///< that compute on data
  /// Its inner loops go through the same elements in each iteration, as in a time loop.
  bool repeats_sweeps = false;
  /// Its counter is multiplied or divided, so it has few iterations.
  bool is_geometric = false;
};

Structure structure_of(const Residual& residual);

}  // namespace loopcast::control

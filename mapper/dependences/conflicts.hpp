#pragma once

#include <vector>

#include "mapper/ir/program.hpp"

namespace loopcast {

/// All pairs of instances at which two accesses, not both reads, touch one element. Any order of execution that
/// keeps these pairs in order lets each read see the write that it sees in the C.
struct Conflict {
  AccessId source;
  AccessId sink;
  isl::map pairs;  ///< { earlier instance -> later instance }, never empty
  /// Both accesses belong to one accumulation, so its instances may be reordered; but not run at once on one cell.
  bool is_reorderable = false;
  /// Both accesses fold a value into their cell by one operation, so whole updates may trade places, even if they are
  /// of two statements. Only an order that never has both under way at once can use that.
  bool commutes = false;
};

std::vector<Conflict> find_conflicts(const Program& program);

/// Of the `chosen` loops of a statement, those along which it depends on itself while all other loops stand still.
/// An accumulation that may be reordered does not count.
std::vector<bool> loops_with_recurrence(const std::vector<Conflict>& conflicts, int statement,
                                        const std::vector<bool>& chosen);

/// Whether one of these instances of a read has no sure write to its element before it, among the conflicts.
bool sees_old_values(const Program& program, const std::vector<Conflict>& conflicts, AccessId read, isl::set readers);

}  // namespace loopcast

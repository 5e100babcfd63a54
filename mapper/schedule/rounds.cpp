#include "mapper/schedule/rounds.hpp"

#include <algorithm>

#include "mapper/allocation/allocation.hpp"

namespace loopcast {

std::vector<int> temporaries_for_rounds(const Analysis& analysis, const Mapping& mapping) {
  const Program& program = analysis.program;
  const Row& row = mapping.allocation[0];
  std::vector<int> found;
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    const Affine& place = row.arrays[v];
    bool is_private =
        program.variables[v].parameter < 0 && !is_zero(place.linear) && is_zero(place.sizes) && place.constant == 0;
    for (int s = 0; s < std::ssize(program.statements) && is_private; ++s) {
      is_private = std::ranges::all_of(accesses_of(program, s), [&](AccessId id) {
        return access_of(program, id).variable != v || misalignment(analysis, row, id) == scaled(row.statements[s], 0);
      });
    }
    if (is_private) found.push_back(v);
  }
  return found;
}

}  // namespace loopcast

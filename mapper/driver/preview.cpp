#include "mapper/driver/preview.hpp"

#include <algorithm>

#include "mapper/driver/pipeline.hpp"

namespace loopcast {
namespace {

/// The size at which weights are taken when none is given.
constexpr std::int64_t nominal_size = 2000;

/// Large equal sizes, and arrays just large enough for them.
Sizes nominal_sizes(const Program& program) {
  Sizes sizes{Vector(program.sizes.size(), nominal_size)};
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    const Variable& variable = program.variables[v];
    if (variable.parameter < 0) continue;
    sizes.boxes.resize(std::max<std::size_t>(sizes.boxes.size(), variable.parameter + 1));
    sizes.boxes[variable.parameter] = evaluate(accessed_box(program, v), sizes.values);
  }
  return sizes;
}

}  // namespace

Explanation explain(const BoundProgram& call, int ranks, const Settings& settings) {
  return explain(make_plan(call.program, call.sizes, ranks, settings), settings);
}

Explanation explain(const std::shared_ptr<const Program>& program, int ranks, const Settings& settings) {
  // The functions do not depend on the number of ranks, so take enough for the grid that is asked for.
  const int enough = settings.grid.empty() ? std::max(ranks, 1 << std::clamp(settings.grid_dims, 1, 8)) : ranks;
  return explain_functions(make_plan(program, nominal_sizes(*program), enough, settings), settings);
}

}  // namespace loopcast

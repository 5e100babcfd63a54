#include "mapper/candidates/staying.hpp"

#include <algorithm>
#include <cmath>

#include "mapper/allocation/allocation.hpp"
#include "mapper/comm/lower.hpp"
#include "mapper/schedule/steps.hpp"

namespace loopcast {

std::vector<int> by_claim_to_stay(const Program& program, const WorkEstimate& workload, const CurrentHomes& current) {
  std::vector<int> variables;
  for (int v = 0; v < std::ssize(current); ++v) {
    if (current[v] != nullptr) variables.push_back(v);
  }
  std::ranges::stable_sort(variables, std::greater{},
                           [&](int v) { return workload.bytes_of(program, v) * (is_written(program, v) ? 2 : 1); });
  return variables;
}

LayoutKind kind_of_layouts(const Program& program, const WorkEstimate& workload, const CurrentHomes& current) {
  const std::vector<int> variables = by_claim_to_stay(program, workload, current);
  if (variables.empty()) return {};
  std::vector<Axis> grid = current[variables[0]]->axes;
  std::erase_if(grid, [](const Axis& axis) { return axis.parts == 1; });
  std::ranges::sort(grid, std::greater{}, &Axis::rank_stride);
  LayoutKind kind;
  for (const Axis& line : grid) {
    if (line.rank_stride < 0 || line.block != grid[0].block) return {};
    kind.parts.push_back(line.parts);
    kind.block = line.block;
    std::vector<int>& dimensions = kind.dimensions.emplace_back(current.size(), -1);
    for (const int v : variables) {
      for (int d = 0; const Axis& axis : current[v]->axes) {
        if (axis.parts == line.parts && axis.rank_stride == line.rank_stride && axis.block == line.block)
          dimensions[v] = d;
        ++d;
      }
    }
  }
  return kind;
}

bool has_little_work(const Program& program, const WorkEstimate& workload, const CurrentHomes& current) {
  constexpr double least_share = 1.0 / 8;
  const std::vector<int> variables = by_claim_to_stay(program, workload, current);
  double accesses = 0;
  for (std::size_t s = 0; s < program.statements.size(); ++s)
    accesses += workload.statements[s].instances * static_cast<double>(program.statements[s].accesses.size());
  return !variables.empty() && accesses < least_share * static_cast<double>(volume(workload.variables[variables[0]]));
}

std::shared_ptr<const Plan> staying_plan(const std::shared_ptr<const Analysis>& analysis, const WorkEstimate& workload,
                                         const Settings& settings, const LayoutKind& kind) {
  const std::optional<Mapping> mapping = allocation_by_owners(*analysis, workload, kind.dimensions);
  if (!mapping) return nullptr;
  const Grid grid{kind.parts, kind.block, kind.block > 0 ? 1 : settings.threads};
  try {
    const IslBudget budget(analysis->program.context.ctx(), isl_budget);
    return std::make_shared<Plan>(
        lower(cut_into_steps({analysis, *mapping, grid, {settings.block}, workload.heaviest}, workload)));
  } catch (const Unplannable&) {
    return nullptr;
  } catch (const isl::exception&) {
    return nullptr;  // its budget is spent
  }
}

}  // namespace loopcast

#include "jit/codegen/scope.hpp"

namespace loopcast::tiling {

using llvm::Value;

isl::set Scope::confine(int statement, const isl::set& instances) const {
  const auto found = reach.find(statement);
  return found == reach.end() ? instances : instances.intersect(found->second);
}

std::string bind(Frame& frame, Scope& scope, Value* value) {
  scope.parameters.push_back("_c" + std::to_string(scope.parameters.size()));
  frame.names[scope.parameters.back()] = value;
  return scope.parameters.back();
}

void narrow(Scope& scope, const ScheduleRow& row, const std::string& first, const std::string& last,
            std::int64_t extra) {
  for (const auto& [statement, function] : row) {
    const isl::set all = isl::set::universe(isl::manage(isl_aff_get_domain_space(function.get())));
    const auto parameter = [&](const std::string& name) {
      return all.param_pw_aff_on_domain(isl::manage(isl_id_alloc(all.ctx().get(), name.c_str(), nullptr)));
    };
    const isl::set strip = isl::pw_aff(function)
                               .ge_set(parameter(first))
                               .intersect(isl::pw_aff(function).le_set(parameter(last).add_constant(extra)));
    scope.reach.insert_or_assign(statement, scope.confine(statement, strip));
  }
}

Range range_of(Frame& frame, const Part& part, const ScheduleRow& row, const Scope& scope) {
  std::vector<Range> ranges;
  for (const auto& [statement, instances] : part) {
    const isl::set values = scope.confine(statement, instances).apply(row.at(statement).as_map());
    for (const isl::basic_set& piece : basic_sets_of(isl_call(isl_set_remove_divs, values))) {
      ranges.push_back(ConvexSet(isl_call(isl_basic_set_remove_redundancies, piece)).some(frame, 0, Ranges(1)));
    }
  }
  Range hull{frame.integer(1), frame.integer(0)};
  for (const Range& range : ranges) {
    if (&range == ranges.data()) {
      hull = range;
      continue;
    }
    Value* is_new = frame.CreateICmpSGT(hull.first, hull.last);
    Value* is_empty = frame.CreateICmpSGT(range.first, range.last);
    const auto merged = [&](Value* old, Value* own, Value* wider) {
      return frame.pick(is_new, own, frame.pick(is_empty, old, wider));
    };
    hull.first = merged(hull.first, range.first, frame.least(hull.first, range.first));
    hull.last = merged(hull.last, range.last, frame.greatest(hull.last, range.last));
  }
  return hull;
}

}  // namespace loopcast::tiling

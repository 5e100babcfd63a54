#include "mapper/transform/prepare.hpp"

#include <functional>

#include "mapper/transform/edit.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast {

using namespace passes;

namespace {

/// Runs a pass, and leaves the program as it was if isl gives up.
bool attempt(Program& program, const std::function<void(Program&)>& pass) {
  constexpr unsigned long steps_for_a_pass = 2'000'000;
  constexpr unsigned long steps_for_a_statement = 50'000;
  Program changed = program;
  const IslBudget budget(program.isl->get(),
                         std::max(steps_for_a_pass, steps_for_a_statement * program.statements.size()));
  try {
    pass(changed);
  } catch (const isl::exception&) {
    if (!budget.is_spent()) throw;
  }
  if (budget.is_spent()) return false;  // some of isl's functions fail without an exception
  program = changed;
  return true;
}

}  // namespace

Program prepare(const Program& program, FloatMode mode, bool may_expand) {
  Program result = program;
  result.float_mode = mode;
  if (result.statements.empty()) return result;
  PrivateDepths depths;
  attempt(result, unroll_small_arrays);
  attempt(result, unroll_short_sums);
  attempt(result, unroll_components);
  attempt(result, privatise_under_masks);
  if (!attempt(result, [&](Program& each) { depths = split_webs(each); })) depths.clear();
  if (may_expand) attempt(result, [&](Program& each) { forward_trailing_scalars(each, depths); });
  if (may_expand) attempt(result, [&](Program& each) { privatise_scratch(each, depths); });
  attempt(result, [&](Program& each) { merge_locals(each, depths); });
  attempt(result, [&](Program& each) { forward_copies(each, depths); });
  attempt(result, [&](Program& each) { inline_temporaries(each, depths); });
  attempt(result, [&](Program& each) { accumulate_in_place(each, depths); });
  if (may_expand) attempt(result, [&](Program& each) { expand_scalars(each, depths); });
  attempt(result, split_extrema);
  attempt(result, split_pieces);
  attempt(result, mark_accumulations);
  remove_unused_temporaries(result);
  return result;
}

}  // namespace loopcast

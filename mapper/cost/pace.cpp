#include "mapper/cost/pace.hpp"

#include <algorithm>
#include <bit>
#include <map>
#include <string_view>
#include <tuple>

#include "mapper/cost/constants.hpp"

namespace loopcast {
namespace {

using namespace model;

bool is_one_instruction(const Expr& call) {
  constexpr std::string_view names[] = {"abs", "fabs", "fabsf", "fmax", "fmaxf", "fmin", "fminf"};
  return std::ranges::count(names, call.name) > 0;
}

double price_of(const Expr& operation) {
  if ((operation.op == Expr::Op::call && !is_one_instruction(operation)) || operation.op == Expr::Op::divide)
    return call_operations;
  // A choice and its comparison are as a rule one minimum or maximum.
  return operation.operands.empty() || operation.op == Expr::Op::cast || operation.op == Expr::Op::select ? 0 : 1;
}

/// Counts the operations that a compiler leaves in a statement's loop: each value once, and none that all instances
/// share.
class OperationCount {
 public:
  explicit OperationCount(const Statement& statement) {
    for (const Assignment& assignment : statement.body) {
      const int value = number_of(assignment.value);
      if (assignment.local >= 0) locals_[assignment.local] = assignment.guard ? ++numbers_ : value;
      if (assignment.access >= 0) ++stores_;
    }
  }

  double operations = 0;

 private:
  /// Equal values get equal numbers, and those of constants and arguments are negative.
  int number_of(const Expr& expression) {
    if (expression.op == Expr::Op::local && locals_.contains(expression.id)) return locals_[expression.id];
    if (expression.op == Expr::Op::index) return ++numbers_;
    if (expression.op == Expr::Op::let) {
      locals_[expression.id] = number_of(expression.operands[0]);
      return number_of(expression.operands[1]);
    }
    std::vector<int> operands;
    for (const Expr& operand : expression.operands) operands.push_back(number_of(operand));
    const bool is_read = expression.op == Expr::Op::load || expression.op == Expr::Op::local;
    const bool varies = is_read || std::ranges::any_of(operands, [](int number) { return number > 0; });
    const auto [entry, is_new] = known_.try_emplace({expression.op, expression.type, expression.id, expression.name,
                                                     is_read ? stores_ : expression.value.integer,
                                                     std::bit_cast<std::int64_t>(expression.value.real), operands});
    if (is_new) entry->second = varies ? ++numbers_ : -++numbers_;
    if (is_new && varies) operations += price_of(expression);
    return entry->second;
  }

  std::map<std::tuple<Expr::Op, Type, int, std::string, std::int64_t, std::int64_t, std::vector<int>>, int> known_;
  std::map<int, int> locals_;
  int numbers_ = 0;
  int stores_ = 0;
};

bool multiplies_floats(const Expr& expression) {
  return (expression.op == Expr::Op::multiply && is_floating(expression.type)) ||
         std::ranges::any_of(expression.operands, multiplies_floats);
}

/// How many reads run across the rows of what the statement writes, and down its columns.
double count_transposed(const Plan& plan, int s) {
  const auto follow_one_loop = [](const std::optional<Affine>& first, const std::optional<Affine>& second) {
    return first && second && !is_zero(first->linear) && first->linear == second->linear;
  };
  const std::vector<AccessId> accesses = accesses_of(plan.program(), s);
  const auto write =
      std::ranges::find_if(accesses, [&](AccessId id) { return access_of(plan.program(), id).is_write; });
  if (write == accesses.end()) return 0;
  const Subscripts& cell = plan.analysis->subscripts[*write];
  return static_cast<double>(std::ranges::count_if(accesses, [&](AccessId id) {
    const Subscripts& read = plan.analysis->subscripts[id];
    return cell.size() > 1 && read.size() > 1 && follow_one_loop(cell.back(), read.rbegin()[1]) &&
           follow_one_loop(cell.rbegin()[1], read.back());
  }));
}

/// The lanes of a vector for each instance: those that a loop steps over stay idle.
double lanes_taken(const Statement& statement) {
  if (statement.loops.empty()) return 1;
  constexpr long most_lanes = 4;
  const isl::val stride = statement.domain.stride(static_cast<int>(statement.loops.size()) - 1);
  return static_cast<double>(std::clamp(stride.num_si(), 1L, most_lanes));
}

/// Whether an access touches the same element all along one of these loops.
bool is_reused(const Subscripts& subscripts, const std::vector<bool>& loops) {
  for (std::size_t d = 0; d < loops.size(); ++d) {
    const auto ignores = [&](const std::optional<Affine>& subscript) { return subscript && subscript->linear[d] == 0; };
    if (loops[d] && std::ranges::all_of(subscripts, ignores)) return true;
  }
  return false;
}

std::vector<bool> long_data_loops(const WorkEstimate::Work& work) {
  std::vector<bool> loops = work.indexes_data;
  for (std::size_t d = 0; d < loops.size(); ++d) loops[d] = loops[d] && work.counters[d].size() >= long_loop;
  return loops;
}

/// Directly, or through other statements.
bool depends_on(const TileInstances& tile, int sink, int source) {
  std::vector<int> reached{source};
  for (std::size_t next = 0; next < reached.size(); ++next) {
    for (const Conflict& each : tile.conflicts) {
      if (each.source.statement != reached[next] || std::ranges::count(reached, each.sink.statement) > 0) continue;
      if (each.sink.statement == sink) return true;
      reached.push_back(each.sink.statement);
    }
  }
  return false;
}

/// Whether a statement's cells can stay in registers: no value flows against an inner loop, and no other statement of
/// its depth comes between its instances, but for one that only takes turns with it in time.
bool is_undisturbed(const Plan& plan, const TileInstances& tile, int s, const WorkEstimate& workload) {
  const Program& program = plan.program();
  const std::vector<Loop>& loops = program.statements[s].loops;
  const auto intrudes = [&](const auto& entry) {
    const int other = entry.first;
    return other != s && !loops.empty() && program.statements[other].loops.size() == loops.size() &&
           depends_on(tile, s, other) && depends_on(tile, other, s) &&
           (workload.statements[s].indexes_data[0] ||
            shared_depth(program.statements[s], program.statements[other]) > 1);
  };
  const auto flows_back = [&](const Conflict& conflict) {
    if (conflict.source.statement != s || conflict.sink.statement != s || conflict.is_reorderable) return false;
    for (int d = 1; d < std::ssize(loops); ++d) {
      const auto backward = loops[d].direction > 0 ? isl_map_order_gt : isl_map_order_lt;
      if (!isl_call(backward, conflict.pairs, isl_dim_in, d, isl_dim_out, d).is_empty()) return true;
    }
    return false;
  };
  return std::ranges::none_of(tile.instances, intrudes) && std::ranges::none_of(tile.conflicts, flows_back);
}

/// Whether the statement runs along the rows of some array in a loop in which this cell stays the same.
bool is_carried_along_rows(const Plan& plan, int s, const Subscripts& cell) {
  return std::ranges::any_of(accesses_of(plan.program(), s), [&](AccessId id) {
    const Subscripts& subscripts = plan.analysis->subscripts[id];
    if (subscripts.size() < 2 || !subscripts.back()) return false;
    const Vector& along = subscripts.back()->linear;
    return is_reused(cell, {along.begin(), along.end()});
  });
}

/// Whether the statement reads, a short way along a row or in a scalar, what it has just written.
bool is_recurrence_along_rows(const Plan& plan, const TileInstances& tile, int s, const WorkEstimate& workload) {
  const SubscriptTable& subscripts = plan.analysis->subscripts;
  return std::ranges::any_of(tile.conflicts, [&](const Conflict& conflict) {
    if (conflict.source.statement != s || conflict.sink.statement != s || subscripts[conflict.source].empty())
      return false;
    const Subscripts& from = subscripts[conflict.source];
    const Subscripts& to = subscripts[conflict.sink];
    if (from == to && !conflict.is_reorderable && from.size() == 1 && is_carried_along_rows(plan, s, from)) return true;
    if (!std::equal(from.begin(), from.end() - 1, to.begin()) || !from.back() || !to.back()) return false;
    return from.back()->linear == to.back()->linear && from.back()->constant != to.back()->constant &&
           std::ranges::count(loops_with_recurrence({conflict}, s, workload.statements[s].indexes_data), true) > 0;
  });
}

}  // namespace

KernelFamily family_of(const Plan& plan, int stage, int s, const WorkEstimate& workload) {
  if (plan.fixed_order) return KernelFamily::scalars;
  const TileInstances& tile = plan.tiles[stage];
  const WorkEstimate::Work& work = workload.statements[s];
  const auto is_long_enough = [&](const tiling::ContractionLoops& loops) {
    return std::ranges::all_of(loops,
                               [&](int d) { return work.counters[d].size() >= tiling::least_contracted_length; });
  };
  const auto is_kept = [&](AccessId id) { return is_reused(plan.analysis->subscripts[id], long_data_loops(work)); };
  const bool is_contraction = std::ranges::any_of(plan.analysis->contractions[s], is_long_enough);
  if (std::ranges::all_of(accesses_of(plan.program(), s), is_kept) && is_undisturbed(plan, tile, s, workload))
    return is_contraction ? KernelFamily::contraction : KernelFamily::in_registers;
  return is_recurrence_along_rows(plan, tile, s, workload) ? KernelFamily::wavefront : KernelFamily::vectors;
}

Pace pace_of(const Plan& plan, int stage, int s, const WorkEstimate& workload, const Machine& machine) {
  const Program& program = plan.program();
  const Statement& statement = program.statements[s];
  const double operations = OperationCount(statement).operations;
  // The rates are those of doubles. Narrower types have more lanes.
  double width = 0.5;
  for (const Access& access : statement.accesses)
    width = std::max(width, static_cast<double>(size_of(program.variables[access.variable].type)) / 8);
  const auto accesses = static_cast<double>(statement.accesses.size());
  const double in_vectors = (operations + accesses) * width / machine.arithmetic_rate;
  const KernelFamily family = family_of(plan, stage, s, workload);
  if (family == KernelFamily::scalars) return {scalar_factor * in_vectors};
  if (family == KernelFamily::wavefront)
    return {in_vectors + (wavefront_operations * accesses * width / machine.arithmetic_rate)};
  if (family != KernelFamily::vectors) {
    // The rate counts two operations for each instruction.
    const double unfused = std::ranges::any_of(statement.body, multiplies_floats, &Assignment::value) ? 1 : 2;
    return {unfused * std::max(2.0, operations) * width / machine.contraction_rate,
            family == KernelFamily::contraction};
  }
  const std::vector<bool>& indexes_data = workload.statements[s].indexes_data;
  const bool is_single_line = std::ranges::count(indexes_data, true) == 1 && !indexes_data[0];
  return {(in_vectors * lanes_taken(statement) * (is_single_line ? single_line_factor : 1)) +
          (transposed_operations * count_transposed(plan, s) / machine.arithmetic_rate)};
}

double sweeps_of(const Plan& plan, int stage, int s, const WorkEstimate& workload) {
  const Program& program = plan.program();
  const WorkEstimate::Work& work = workload.statements[s];
  if (work.counters.empty() || work.indexes_data[0]) return 1;
  const auto wraps = [&](const auto& entry) { return !seams_of(*plan.analysis, workload, entry.first).empty(); };
  if (plan.stages[stage].deep_ghosts() != nullptr && std::ranges::any_of(plan.tiles[stage].instances, wraps))
    return static_cast<double>(plan.choices.time_depth);
  if (plan.stages[stage].depth() > 0) return 1;
  // Time is tiled if values travel only a short way in each iteration. They go far through an element that a whole
  // loop shares, through recurrences in both directions, and through a wrap-around.
  for (const auto& entry : plan.tiles[stage].instances) {
    const Statement& other = program.statements[entry.first];
    if (shared_depth(program.statements[s], other) == 0) continue;
    std::vector<bool> space = long_data_loops(workload.statements[entry.first]);
    space[0] = false;  // a probe's only loop is time, though it indexes its record
    const auto is_global = [&](AccessId id) {
      return is_written(program, access_of(program, id).variable) && is_reused(plan.analysis->subscripts[id], space);
    };
    if (wraps(entry) || std::ranges::any_of(accesses_of(program, entry.first), is_global) ||
        std::ranges::count(other.loops, -1, &Loop::direction) > 0) {
      return static_cast<double>(work.counters[0].size());
    }
  }
  return 1;
}

}  // namespace loopcast

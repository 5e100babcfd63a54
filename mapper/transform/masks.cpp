// Scratch under a condition on data.
//
// A conditional write may keep the old value, so to the dataflow each iteration of `if (m[i]) { t[0] = ...; ... t[0] }`
// seems to pass `t` to the next. But the read happens only if the write has. A read is covered if, within one iteration
// of some loop, a write of its element comes before it under no more conditions than its own. If all reads are
// covered, nothing passes between the iterations.

#include <algorithm>
#include <map>
#include <set>

#include "mapper/ir/fold.hpp"
#include "mapper/transform/chunks.hpp"
#include "mapper/transform/dataflow.hpp"
#include "mapper/transform/passes.hpp"
#include "support/region.hpp"

namespace loopcast::passes {
namespace {

using Op = Expr::Op;

/// What must hold for an access to happen.
struct Mask {
  std::map<int, bool> flags{};  ///< scalars that one statement sets earlier in the iteration, and their truth
  bool has_more = false;
};

/// The statement that sets a flag ahead of `user`, in a body around it; -1 if the scalar is no such flag.
int setter_of(const Program& program, int variable, int user) {
  Accesses writes = accesses_of(program, variable);
  std::erase_if(writes, [&](AccessId id) { return !access_of(program, id).is_write; });
  if (program.variables[variable].rank > 0 || writes.size() != 1 || writes[0].statement >= user) return -1;
  const Statement& setter = program.statements[writes[0].statement];
  return shared_depth(setter, program.statements[user]) == std::ssize(setter.loops) ? writes[0].statement : -1;
}

class Coverage {
 public:
  Coverage(const Program& program, int variable) : program_(program), all_(accesses_of(program, variable)) {
    for (const AccessId id : all_) masks_[id] = mask_of(id);
  }

  /// Whether each of the reads is covered within one iteration of the `depth` outer loops.
  [[nodiscard]] bool covers(const Accesses& accesses, int depth) const {
    return std::ranges::all_of(accesses, [&](AccessId read) {
      if (access_of(program_, read).is_write) return true;
      isl::set open = access_of(program_, read).relation.domain();
      for (const AccessId write : accesses) {
        if (access_of(program_, write).is_write) open = open.subtract(readers_served(write, read, depth));
      }
      return open.is_empty();
    });
  }

 private:
  void assume(const Expr& test, bool holds, int statement, Mask& mask) const {
    if (test.op == Op::logical_not) return assume(test.operands[0], !holds, statement, mask);
    if (test.op == Op::not_equal && is_false(test.operands[1])) return assume(test.operands[0], holds, statement, mask);
    if (test.op == (holds ? Op::logical_and : Op::logical_or)) {
      for (const Expr& part : test.operands) assume(part, holds, statement, mask);
      return;
    }
    const int variable = test.op == Op::load ? access_of(program_, {statement, test.id}).variable : -1;
    if (variable >= 0 && setter_of(program_, variable, statement) >= 0) {
      mask.flags[variable] = holds;
    } else {
      mask.has_more = true;
    }
  }

  /// Keeps in `common` the flags that hold at every use of the read.
  void visit(const Expr& expr, const Mask& mask, AccessId read, std::optional<Mask>& common) const {
    if (expr.op == Op::load && expr.id == read.access) {
      if (!common) common = mask;
      std::erase_if(common->flags, [&](const auto& flag) { return std::ranges::count(mask.flags, flag) == 0; });
    }
    const bool is_lazy = expr.op == Op::select || expr.op == Op::logical_and || expr.op == Op::logical_or;
    for (std::size_t at = 0; at < expr.operands.size(); ++at) {
      Mask inner = mask;
      if (is_lazy && at > 0) assume(expr.operands[0], at == 1 && expr.op != Op::logical_or, read.statement, inner);
      visit(expr.operands[at], inner, read, common);
    }
  }

  [[nodiscard]] Mask mask_of(AccessId id) const {
    const Assignment& assignment = program_.statements[id.statement].body[0];
    Mask guarded;
    if (assignment.guard) assume(*assignment.guard, true, id.statement, guarded);
    std::optional<Mask> common;
    if (assignment.guard) visit(*assignment.guard, {}, id, common);
    visit(assignment.value, guarded, id, common);
    return common.value_or(guarded);
  }

  /// The instances of the read before which the write has happened for sure, or else its twin in an `else` has.
  [[nodiscard]] isl::set readers_served(AccessId write, AccessId read, int depth) const {
    const isl::set served = readers_after(write, read, depth);
    const std::vector<std::pair<int, bool>> open = open_flags(write, read);
    if (masks_.at(write).has_more || open.size() > 1) return isl::set::empty(served.space());
    if (open.empty()) return served;
    const int setter = setter_of(program_, open[0].first, write.statement);
    const auto flag_depth = static_cast<int>(program_.statements[setter].loops.size());
    isl::set twins = isl::set::empty(served.space());
    for (const AccessId twin : all_) {
      const std::vector<std::pair<int, bool>> opposite{{open[0].first, !open[0].second}};
      if (access_of(program_, twin).is_write && !masks_.at(twin).has_more && open_flags(twin, read) == opposite &&
          per_iteration(program_, write, flag_depth).is_subset(per_iteration(program_, twin, flag_depth)) &&
          flag_depth >= depth && twin.statement < read.statement && write.statement < read.statement &&
          shared_depth(program_.statements[twin.statement], program_.statements[read.statement]) <= flag_depth)
        twins = twins.unite(readers_after(twin, read, depth));
    }
    return served.intersect(twins);
  }

  [[nodiscard]] std::vector<std::pair<int, bool>> open_flags(AccessId write, AccessId read) const {
    std::vector<std::pair<int, bool>> open;
    std::ranges::set_difference(masks_.at(write).flags, masks_.at(read).flags, std::back_inserter(open));
    return open;
  }

  /// A flag has one value for both only within an iteration of the loops around its setter.
  [[nodiscard]] isl::set readers_after(AccessId write, AccessId read, int depth) const {
    const Statement& writer = program_.statements[write.statement];
    const Statement& reader = program_.statements[read.statement];
    for (const auto& [flag, truth] : masks_.at(write).flags) {
      if (masks_.at(read).flags.contains(flag))
        depth = std::max(
            depth, static_cast<int>(program_.statements[setter_of(program_, flag, write.statement)].loops.size()));
    }
    if (shared_depth(writer, reader) < depth) return isl::set::empty(reader.domain.space());
    return access_of(program_, write)
        .relation.apply_range(access_of(program_, read).relation.reverse())
        .intersect(runs_before(writer, reader))
        .intersect(together(writer, reader, depth))
        .range();
  }

  const Program& program_;
  Accesses all_;
  std::map<AccessId, Mask> masks_;
};

/// The front end clears a scalar ahead of a condition under which it is set. Where inner loops need no value from
/// outside, that would only tie their iterations together.
void drop_needless_clearing(Program& program, int variable) {
  const Accesses all = accesses_of(program, variable);
  const Accesses rest(all.begin() + 1, all.end());
  Statement& first = program.statements[all[0].statement];
  if (program.variables[variable].rank > 0 || rest.empty() || first.body[0].access != all[0].access ||
      common_depth(program, rest) <= std::ssize(first.loops) ||
      !Coverage(program, variable).covers(rest, common_depth(program, rest)))
    return;
  first.body.clear();
  settle(program);
}

/// The accesses in one outermost loop, and the most loops around them within whose iterations all reads are covered.
struct Scratch {
  Accesses accesses;
  int depth = 0;
};

std::vector<Scratch> find_scratch(const Program& program, int variable) {
  const Coverage coverage(program, variable);
  std::map<int, Accesses> nests;
  for (const AccessId id : accesses_of(program, variable))
    nests[program.statements[id.statement].position[0]].push_back(id);
  std::vector<Scratch> found;
  for (const auto& [position, accesses] : nests) {
    int depth = common_depth(program, accesses);
    while (depth > 0 && !coverage.covers(accesses, depth)) --depth;
    found.push_back({accesses, depth});
  }
  return found;
}

/// A write that is the first to its elements in an iteration need not keep their old values, as no one reads those.
void unmask_first_writes(Program& program, const Scratch& scratch) {
  for (const AccessId id : scratch.accesses) {
    Statement& statement = program.statements[id.statement];
    Access& write = access_of(program, id);
    const auto comes_before = [&](AccessId other) {
      const Statement& earlier = program.statements[other.statement];
      return access_of(program, other).is_write && !access_of(program, other)
                                                        .relation.apply_range(write.relation.reverse())
                                                        .intersect(together(earlier, statement, scratch.depth))
                                                        .is_disjoint(runs_before(earlier, statement));
    };
    if (!write.is_write || !write.is_conditional || std::ranges::any_of(scratch.accesses, comes_before)) continue;
    Assignment& assignment = statement.body[0];
    assignment.value = choose(assignment.guard.value(), assignment.value, number(assignment.value.type, 0));
    assignment.guard.reset();
    write.is_conditional = false;
  }
}

/// The outermost loop that sweeps other data but not the scratch, or -1 if an outer one has parts of its own of it.
int sharing_loop(const Program& program, const Scratch& scratch) {
  const Statement& anchor = program.statements[scratch.accesses[0].statement];
  for (int loop = 0; loop < scratch.depth; ++loop) {
    const auto is_moved = [&](AccessId id) { return follows(access_of(program, id), loop); };
    if (std::ranges::any_of(scratch.accesses, is_moved)) return -1;
    if (std::ranges::any_of(accesses_between(program, anchor, loop, anchor.position[loop], anchor.position[loop]),
                            is_moved))
      return loop;
  }
  return -1;
}

/// The statement that sets the one flag under which all writes happen, if they reach the same elements in all
/// iterations of the loops from `first` on. Otherwise -1.
int setter_of_all_writes(const Program& program, const Scratch& scratch, int first) {
  std::set<int> flags;
  for (const AccessId id : scratch.accesses) {
    if (!access_of(program, id).is_write) continue;
    const Statement& statement = program.statements[id.statement];
    const std::optional<Expr>& guard = statement.body[0].guard;
    if (!guard || guard->op != Op::load) return -1;
    flags.insert(statement.accesses[guard->id].variable);
  }
  const int setter = flags.size() == 1 ? setter_of(program, *flags.begin(), scratch.accesses[0].statement) : -1;
  if (setter < 0 || std::ssize(program.statements[setter].loops) != scratch.depth) return -1;
  const Statement& sets = program.statements[setter];
  const auto is_alike = [&](AccessId id) {
    const isl::map anywhere = counters_of(sets, first_loops(first)).apply_range(per_iteration(program, id, first));
    return !access_of(program, id).is_write ||
           anywhere.intersect_domain(sets.domain)
               .is_subset(counters_of(sets, first_loops(scratch.depth))
                              .apply_range(per_iteration(program, id, scratch.depth)));
  };
  return std::ranges::all_of(scratch.accesses, is_alike) ? setter : -1;
}

/// Adds a statement right before this one, which it moves on by one position.
void insert_before(Program& program, int number, Statement added) {
  make_room(program, program.statements[number], static_cast<int>(added.loops.size()), 1);
  added.position = program.statements[number].position;
  ++program.statements[number].position.back();
  program.statements.push_back(std::move(added));
}

/// `marks[chunk] |= flag != 0`, right after the flag's setter.
void mark_chunks(Program& program, int setter, int marks, const Chunks& chunks) {
  const Statement sets = program.statements[setter];
  Statement mark{sets.name, sets.place, sets.loops, sets.domain, sets.position};
  const Access& flag = sets.accesses[sets.body[0].access];
  const Expr value = add_load(program, mark, flag.variable, flag.relation);
  const Expr old = add_load(program, mark, marks, chunk_of(mark, chunks));
  mark.body = {{.access = add_access(mark, marks, true, chunk_of(mark, chunks)),
                .value = apply(Op::bit_or, Type::i32, {old, both(number(Type::i32, 1), value)})}};
  make_room(program, sets, static_cast<int>(sets.loops.size()), 1);
  ++mark.position.back();
  program.statements.push_back(mark);
}

/// For scratch whose last values are needed: each chunk has a copy, and marks whether it has written it, or else which
/// of its elements.
void keep_by_chunks(Program& program, const Scratch& scratch, int first) {
  const int variable = access_of(program, scratch.accesses[0]).variable;
  const Variable original = program.variables[variable];
  const int setter = setter_of_all_writes(program, scratch, first);
  const Chunks chunks =
      cut_into_chunks(program, scratch.accesses[0].statement, first, std::min(first + 1, scratch.depth - 1));
  const int copies = add_partial(program, original.name, original.type, chunks, original.rank);
  const int marks = add_partial(program, original.name + "_written", Type::i32, chunks, setter < 0 ? original.rank : 0);
  std::optional<isl::set> written;  // { [counters up to the chunk's, element] }
  for (const AccessId id : scratch.accesses) {
    const isl::set part = isl_call(isl_set_reset_tuple_id, per_iteration(program, id, chunks.end).wrap().flatten());
    Access& access = access_of(program, id);
    access.relation =
        isl_call(isl_map_flat_range_product, chunk_of(program.statements[id.statement], chunks), access.relation);
    access.variable = copies;
    if (!access.is_write) continue;
    written = written ? written->unite(part).coalesce() : part;
    if (setter >= 0) continue;
    // The mark comes first, since the write may change what its guard reads.
    Statement mark = program.statements[id.statement];
    mark.accesses[id.access].variable = marks;
    mark.body[0].value = number(Type::i32, 1);
    insert_before(program, id.statement, mark);
  }
  if (setter >= 0) mark_chunks(program, setter, marks, chunks);

  const Statement anchor = program.statements[scratch.accesses[0].statement];
  const isl::set all_chunks = isl_call(isl_set_project_out, written.value(), isl_dim_set, chunks.end, original.rank);
  Statement start = at_start_of_chunks(program, anchor, chunks, setter < 0 ? *written : all_chunks);
  Statement join = after_chunks(program, anchor, chunks, *written);
  const auto counters = [](const Statement& statement, int from, int count) {
    return isl_call(isl_map_project_out, counters_of(statement, first_loops(from + count)), isl_dim_out, 0, from);
  };
  const auto cell_of = [&](const Statement& statement, int array) {
    return counters(statement, chunks.first, program.variables[array].rank);
  };
  start.body = {{.access = add_access(start, marks, true, cell_of(start, marks)), .value = number(Type::i32, 0)}};
  Assignment copy{.value = add_load(program, join, copies, cell_of(join, copies)),
                  .guard = add_load(program, join, marks, cell_of(join, marks))};
  copy.access = add_access(join, variable, true, counters(join, chunks.end, original.rank));
  join.accesses[copy.access].is_conditional = true;
  join.body = {copy};
  program.statements.insert(program.statements.end(), {start, join});
  settle(program);
  for (Statement& statement : program.statements) tidy(statement);
}

}  // namespace

void privatise_under_masks(Program& program) {
  const int variables = static_cast<int>(program.variables.size());
  for (int variable = 0; variable < variables; ++variable) {
    const auto is_masked = [&](AccessId id) {
      return access_of(program, id).is_write && access_of(program, id).is_conditional;
    };
    const auto is_read = [&](AccessId id) { return !access_of(program, id).is_write; };
    if (std::ranges::none_of(accesses_of(program, variable), is_masked)) continue;
    if (find_dataflow_in_bodies(program, accesses_of(program, variable))) continue;  // it is set in each iteration
    drop_needless_clearing(program, variable);
    std::vector<Scratch> found = find_scratch(program, variable);
    const bool is_dead_elsewhere =
        program.variables[variable].parameter < 0 &&
        std::ranges::all_of(
            found, [&](const Scratch& each) { return each.depth > 0 || std::ranges::none_of(each.accesses, is_read); });
    if (is_dead_elsewhere) {
      for (const Scratch& scratch : found) unmask_first_writes(program, scratch);
      continue;
    }
    // From the last, since new statements change the numbers of later ones.
    for (auto scratch = found.rbegin(); scratch != found.rend(); ++scratch) {
      const int first = sharing_loop(program, *scratch);
      if (first >= 0 && std::ranges::any_of(scratch->accesses, is_masked) &&
          std::ranges::any_of(scratch->accesses, is_read) && program.variables[variable].rank < max_array_rank)
        keep_by_chunks(program, *scratch, first);
    }
  }
}

}  // namespace loopcast::passes

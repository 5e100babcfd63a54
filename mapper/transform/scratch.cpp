#include <algorithm>
#include <map>

#include "mapper/ir/naming.hpp"
#include "mapper/transform/dataflow.hpp"
#include "mapper/transform/expand.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

/// All accesses of a variable inside one loop, whose iterations get their own copies.
struct Scratch {
  Accesses accesses;
  int depth = 0;  ///< of the loop
  std::vector<int> loops{};
  bool is_needed_later = false;
};

class ScratchFinder {
 public:
  ScratchFinder(const Program& program, int variable)
      : program_(program), variable_(variable), all_(accesses_of(program, variable)) {}

  /// The outermost loops that qualify, from this depth inward.
  std::vector<Scratch> find(int depth) {
    visit(all_, 0, depth);
    return found_;
  }

 private:
  void visit(const Accesses& accesses, int depth, int least_depth) {
    std::map<int, Accesses> loops;
    for (const AccessId id : accesses) {
      const Statement& statement = program_.statements[id.statement];
      if (std::ssize(statement.loops) > depth) loops[statement.position[depth]].push_back(id);
    }
    for (const auto& [position, inside] : loops) {
      if (depth < least_depth || !add_if_private(inside, depth)) visit(inside, depth + 1, least_depth);
    }
  }

  bool add_if_private(const Accesses& inside, int depth) {
    const Variable& variable = program_.variables[variable_];
    if (variable.rank == 0 && inside.size() == all_.size()) return false;  // it may yet become a local
    // The cheap tests come before the dataflow. A statement's write is its last access.
    const auto is_write = [&](AccessId id) { return access_of(program_, id).is_write; };
    if (!is_write(inside[0]) || std::ranges::all_of(inside, is_write)) return false;
    int end = common_depth(program_, inside);
    if (loops_worth_expanding(program_, inside, depth, end).empty()) return false;

    if (!dataflow_) dataflow_ = find_dataflow(program_, all_);
    const auto is_inside = [&](AccessId id) { return std::ranges::binary_search(inside, id); };
    // A temporary has no value before its first write, so a read there may get any.
    if (variable.parameter >= 0 && std::ranges::any_of(dataflow_->exposed, is_inside)) return false;
    bool is_needed_later = variable.parameter >= 0;
    for (const Flow& flow : dataflow_->flows) {
      if (is_inside(flow.read)) end = is_inside(flow.write) ? depth_within(flow, end) : 0;
      is_needed_later |= is_inside(flow.write) && !is_inside(flow.read);
    }
    const std::vector<int> loops = loops_worth_expanding(program_, inside, depth, end);
    if (!loops.empty()) found_.push_back({inside, depth, loops, is_needed_later});
    return !loops.empty();
  }

  const Program& program_;
  int variable_;
  Accesses all_;
  std::optional<Dataflow> dataflow_;
  std::vector<Scratch> found_;
};

/// { [outer counters, element] -> the counters of `scratch.loops` at the last write of that element }
isl::map last_writers(const Program& program, const Scratch& scratch) {
  const Statement& anchor = program.statements[scratch.accesses[0].statement];
  const std::vector<int> all = first_loops(scratch.loops.back() + 1);
  std::optional<isl::map> writers;
  for (const AccessId id : scratch.accesses) {
    if (!access_of(program, id).is_write) continue;
    const Statement& statement = program.statements[id.statement];
    const isl::map key = isl_call(isl_map_flat_range_product, counters_of(statement, first_loops(scratch.depth)),
                                  access_of(program, id).relation);
    const isl::map part = counters_of(statement, all).apply_domain(isl_call(isl_map_reset_tuple_id, key, isl_dim_out));
    writers = writers ? writers->unite(part) : part;
  }
  isl::multi_aff directed = writers.value().space().range().identity_multi_aff_on_domain();
  for (const int loop : all) directed = directed.set_at(loop, directed.at(loop).scale(anchor.loops[loop].direction));
  isl::map last = writers->preimage_range(directed).coalesce().lexmax().preimage_range(directed);
  for (auto loop = all.rbegin(); loop != all.rend(); ++loop) {
    if (std::ranges::count(scratch.loops, *loop) == 0)
      last = isl_call(isl_map_project_out, last, isl_dim_out, *loop, 1);
  }
  return last.coalesce();
}

/// `variable[element] = copies[last iteration that wrote it][element]`, in the position after the loop.
Statement copy_out(const Program& program, const Scratch& scratch, int variable, int copies) {
  const Statement& anchor = program.statements[scratch.accesses[0].statement];
  const isl::map last = last_writers(program, scratch);
  Statement copy{"", anchor.place, anchor.loops, last.domain().coalesce(), anchor.position};
  copy.loops.resize(scratch.depth);
  copy.position.resize(scratch.depth + 1);
  ++copy.position.back();
  std::vector<int> subscripts;
  for (int dimension = 0; dimension < program.variables[variable].rank; ++dimension) {
    subscripts.push_back(scratch.depth + dimension);
    copy.loops.push_back({"element" + std::to_string(dimension)});
    copy.position.push_back(0);
  }
  const isl::map element = counters_of(copy, subscripts).intersect_domain(copy.domain);
  copy.accesses = {{copies, false, false, isl_call(isl_map_flat_range_product, last, element), anchor.place},
                   {variable, true, false, element, anchor.place}};
  copy.body = {{.access = 1, .value = {.op = Expr::Op::load, .type = program.variables[variable].type, .id = 0}}};
  return copy;
}

}  // namespace

void privatise_scratch(Program& program, const PrivateDepths& depths) {
  const int variables = static_cast<int>(program.variables.size());
  for (int variable = 0; variable < variables; ++variable) {
    const std::vector<Scratch> found =
        ScratchFinder(program, variable).find(depths.contains(variable) ? depths.at(variable) : 0);
    for (const Scratch& scratch : found) {
      Variable temporary = program.variables[variable];
      temporary.parameter = -1;
      const bool is_whole =
          !scratch.is_needed_later && found.size() == 1 && scratch.accesses == accesses_of(program, variable);
      const int copies = is_whole ? variable : add_variable(program, temporary);
      if (scratch.is_needed_later) {
        make_room(program, program.statements[scratch.accesses[0].statement], scratch.depth, 1);
        program.statements.push_back(copy_out(program, scratch, variable, copies));
      }
      expand(program, scratch.accesses, scratch.loops, copies);
    }
    if (!found.empty()) settle(program);
  }
}

}  // namespace loopcast::passes

// A scalar that only hands a value to the next iteration, as in `d[i] = a[i] - last; last = a[i];`. The values form no
// recurrence, but the one cell that they pass through keeps the loop in order. So each read gets its value from the
// instance that writes it: by computing it again if its inputs are constant, and otherwise from an array of all those
// values.

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "mapper/ir/fold.hpp"
#include "mapper/ir/naming.hpp"
#include "mapper/transform/dataflow.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

/// Of one statement, and of all that one scalar adds.
constexpr std::size_t most_pieces = 6;
constexpr int most_reads = 24;

/// Whether a variable's values can reach a write of it.
bool feeds_itself(const Program& program, int variable) {
  std::set<int> reached;
  for (std::size_t count = SIZE_MAX; std::exchange(count, reached.size()) != reached.size();) {
    for (const Statement& statement : program.statements) {
      const auto is_fed = [&](const Access& access) {
        return (!access.is_write || access.is_conditional) &&
               (access.variable == variable || reached.contains(access.variable));
      };
      if (std::ranges::any_of(statement.accesses, is_fed))
        reached.insert(statement.accesses[statement.body[0].access].variable);
    }
  }
  return reached.contains(variable);
}

bool sweeps_data(const Program& program, const Statement& anchor, int loop) {
  return std::ranges::any_of(accesses_between(program, anchor, loop, anchor.position[loop], anchor.position[loop]),
                             [&](AccessId id) { return follows(access_of(program, id), loop); });
}

/// Whether it passes between the iterations of loops over data, with no such loop around in which it is private.
bool trails(const Program& program, int variable, int depth) {
  const Accesses accesses = accesses_of(program, variable);
  if (accesses.empty() || feeds_itself(program, variable)) return false;
  for (const AccessId id : accesses) {
    const Statement& statement = program.statements[id.statement];
    for (int loop = 0; loop < std::ssize(statement.loops) && access_of(program, id).is_write; ++loop) {
      if (sweeps_data(program, statement, loop) != (loop >= depth)) return false;
    }
  }
  return std::ranges::any_of(find_dataflow(program, accesses).flows, [&](const Flow& flow) {
    const int shared = shared_depth(program.statements[flow.write.statement], program.statements[flow.read.statement]);
    return depth_within(flow, shared) < shared;
  });
}

/// The definition with the scalars that its own iteration has just set replaced by their values. Nothing unless it then
/// reads only constant arrays, and is not too long to be computed twice.
std::optional<Statement> repeatable(const Program& program, int number) {
  constexpr int most_nodes = 60;
  Statement definition = program.statements[number];
  const auto depth = static_cast<int>(definition.loops.size());
  for (int read = 0; read < std::ssize(definition.accesses); ++read) {
    Accesses writes = accesses_of(program, definition.accesses[read].variable);
    std::erase_if(writes, [&](AccessId id) { return !access_of(program, id).is_write; });
    if (definition.accesses[read].is_write || writes.empty()) continue;
    const Statement& setter = program.statements[writes[0].statement];
    if (writes.size() > 1 || writes[0].statement >= number ||
        program.variables[definition.accesses[read].variable].rank > 0 || setter.body[0].guard ||
        std::ssize(setter.loops) != depth || shared_depth(setter, definition) < depth ||
        !definition.domain.is_subset(setter.domain.apply(together(setter, definition, depth))))
      return std::nullopt;
    substitute(setter, definition, read, together(definition, setter, depth));
    if (node_count(definition.body[0].value) > most_nodes) return std::nullopt;
  }
  tidy(definition);
  return definition;
}

class Forwarder {
 public:
  Forwarder(Program& program, int variable, int depth) : program_(program), variable_(variable), depth_(depth) {}

  /// False if it gives up, and the program is then of no use.
  bool run() {
    for (int reads = 0; reads < most_reads; ++reads) {
      const std::vector<Flow> flows = find_dataflow(program_, accesses_of(program_, variable_)).flows;
      if (flows.empty()) return finish();
      if (!serve(flows[0].read, flows)) return false;
    }
    return false;
  }

 private:
  /// { instance of a write -> its cell }
  [[nodiscard]] isl::map cell_of(const Statement& definition) const {
    std::vector<int> loops = first_loops(static_cast<int>(definition.loops.size()));
    loops.erase(loops.begin(), loops.begin() + depth_);
    return counters_of(definition, loops);
  }

  int array_for(const Statement& definition) {
    if (!arrays_.contains(definition.position)) {
      Variable array = program_.variables[variable_];
      array.rank = static_cast<int>(definition.loops.size()) - depth_;
      arrays_[definition.position] = add_variable(program_, array);
    }
    return arrays_[definition.position];
  }

  bool serve(AccessId read, const std::vector<Flow>& flows) {
    const auto give_value = [&](Statement& piece, const Flow& flow, const isl::map& source) {
      if (const std::optional<Statement> repeated = repeatable(program_, flow.write.statement))
        return substitute(*repeated, piece, read.access, source);
      const Statement& definition = program_.statements[flow.write.statement];
      Access& access = piece.accesses[read.access];
      access.variable = array_for(definition);
      access.relation = source.apply_range(cell_of(definition));
    };
    return split_by_source(program_, read, flows, give_value) <= most_pieces;
  }

  bool finish() {
    for (const AccessId id : accesses_of(program_, variable_)) {
      Statement& statement = program_.statements[id.statement];
      Access& access = access_of(program_, id);
      if (!access.is_write) continue;
      if (!arrays_.contains(statement.position)) {
        statement.body.clear();
        continue;
      }
      access.variable = arrays_[statement.position];
      access.relation = cell_of(statement).intersect_domain(statement.domain);
    }
    settle(program_);
    return true;
  }

  Program& program_;
  int variable_;
  int depth_;
  std::map<std::vector<int>, int> arrays_;  ///< by the position of the write
};

}  // namespace

void forward_trailing_scalars(Program& program, const PrivateDepths& depths) {
  for (const auto& [variable, depth] : depths) {
    if (!trails(program, variable, depth)) continue;
    Program trial = program;
    if (Forwarder(trial, variable, depth).run()) program = trial;
  }
}

}  // namespace loopcast::passes

#include <algorithm>
#include <map>
#include <set>

#include "mapper/ir/naming.hpp"
#include "mapper/transform/dataflow.hpp"
#include "mapper/transform/passes.hpp"

namespace loopcast::passes {
namespace {

/// The statements whose values reach an array.
std::vector<bool> live_statements(const Program& program, const std::vector<Flow>& flows) {
  std::vector<bool> is_live;
  for (const Statement& statement : program.statements) {
    is_live.push_back(program.variables[statement.accesses[statement.body[0].access].variable].rank > 0);
  }
  for (bool has_grown = true; has_grown;) {
    has_grown = false;
    for (auto flow = flows.rbegin(); flow != flows.rend(); ++flow) {
      if (!is_live[flow->read.statement] || is_live[flow->write.statement]) continue;
      is_live[flow->write.statement] = true;
      has_grown = true;
    }
  }
  return is_live;
}

/// Union-find over accesses. A set is known by its first member.
class Webs {
 public:
  AccessId first_of(AccessId id) {
    const auto parent = parents_.find(id);
    return parent == parents_.end() ? id : parent->second = first_of(parent->second);
  }

  void join(AccessId one, AccessId other) {
    const std::set<AccessId> firsts = {first_of(one), first_of(other)};
    if (firsts.size() == 2) parents_[*firsts.rbegin()] = *firsts.begin();
  }

 private:
  std::map<AccessId, AccessId> parents_;
};

}  // namespace

PrivateDepths split_webs(Program& program) {
  std::map<int, Accesses> scalars;
  std::vector<Flow> flows;
  for (int variable = 0; variable < std::ssize(program.variables); ++variable) {
    const Accesses accesses = accesses_of(program, variable);
    if (program.variables[variable].rank > 0 || accesses.empty()) continue;
    scalars[variable] = accesses;
    for (const Flow& flow : find_dataflow(program, accesses).flows) flows.push_back(flow);
  }
  if (scalars.empty()) return {};
  const std::vector<bool> is_live = live_statements(program, flows);
  std::erase_if(flows, [&](const Flow& flow) { return !is_live[flow.read.statement]; });
  Webs webs;
  for (const Flow& flow : flows) webs.join(flow.write, flow.read);

  PrivateDepths depths;
  for (const auto& [variable, accesses] : scalars) {
    std::map<AccessId, Accesses> members;
    for (const AccessId id : accesses) {
      if (is_live[id.statement]) members[webs.first_of(id)].push_back(id);
    }
    for (const auto& [first, web] : members) {
      const int own = first == members.begin()->first ? variable : add_variable(program, program.variables[variable]);
      for (const AccessId id : web) access_of(program, id).variable = own;
      depths[own] = common_depth(program, web);
    }
  }
  for (const Flow& flow : flows) {
    int& depth = depths.at(access_of(program, flow.read).variable);
    depth = depth_within(flow, depth);
  }
  for (std::size_t statement = 0; statement < is_live.size(); ++statement) {
    if (!is_live[statement]) program.statements[statement].body.clear();
  }
  settle(program);
  return depths;
}

}  // namespace loopcast::passes

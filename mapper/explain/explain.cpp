#include "mapper/explain/explain.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "mapper/explain/exchanges.hpp"

namespace loopcast {
namespace {

using Json = nlohmann::ordered_json;
using Names = std::vector<std::string>;

/// The size at which weights are taken when none is given.
constexpr std::int64_t nominal_size = 2000;

/// Names for isl's notation, which must differ from each other and from the sizes.
Names made_distinct(Names names, const Names& sizes) {
  for (auto name = names.begin(); name != names.end(); ++name) {
    while (std::count(names.begin(), name, *name) > 0 || std::ranges::count(sizes, *name) > 0) *name += "'";
  }
  return names;
}

class Account {
 public:
  Account(const Choice& choice, bool has_sizes)
      : choice_(choice),
        plan_(*choice.best().plan),
        program_(plan_.program()),
        has_sizes_(has_sizes),
        cost_(estimate(plan_, choice.best().placement, choice.profile, choice.ranks, choice.machine,
                       has_sizes ? 1e5 + (300.0 * choice.ranks) : 1e3)) {}

  Explanation write() {
    text_ = has_sizes_ ? fmt::format("{}: {}\n", program_.name, plan_.form) : program_.name + "\n";
    if (has_sizes_) json_["grid"] = plan_.grid.parts.empty() ? std::vector{1} : plan_.grid.parts;
    add_statements();
    add_arrays();
    add_exchanges();
    if (has_sizes_) {
      if (plan_.grid_dims() > 0) text_ += "\nSteps that all ranks walk through\n" + outline(plan_.steps, "  ");
      add_prediction();
      add_candidates();
    }
    Names notes = choice_.notes;
    for (std::size_t q = 0; q < program_.quotients.size(); ++q) {
      const Quotient& quotient = program_.quotients[q];
      Affine dividend{{}, quotient.sizes, quotient.constant};
      dividend.sizes.resize(program_.sizes.size());
      notes.push_back(fmt::format("{} stands for floor(({}) / {})", program_.sizes[quotient.sizes.size() + q],
                                  to_text(dividend, {}, program_.sizes), quotient.divisor));
    }
    json_["notes"] = notes;
    for (const std::string& note : notes) text_ += fmt::format("Note: {}\n", note);
    return {text_, json_.dump(2, ' ', false, Json::error_handler_t::replace)};
  }

 private:
  [[nodiscard]] Names counters_of(int statement) const {
    Names names;
    for (const Loop& loop : program_.statements[statement].loops) names.push_back(loop.counter);
    return made_distinct(names, program_.sizes);
  }

  /// An array's indices are named after the counters that subscript it.
  [[nodiscard]] Names indices_of(int variable) const {
    Names names(program_.variables[variable].rank);
    std::vector<AccessId> ids = accesses_of(program_, choice_.profile.heaviest);
    for (int s = 0; s < std::ssize(program_.statements); ++s)
      std::ranges::copy(accesses_of(program_, s), std::back_inserter(ids));
    std::ranges::stable_partition(
        ids, [&](AccessId id) { return access_of(program_, id).is_write && id.statement == choice_.profile.heaviest; });
    for (const AccessId id : ids) {
      for (std::size_t d = 0; d < names.size() && access_of(program_, id).variable == variable; ++d) {
        const std::optional<Affine>& subscript = plan_.analysis->subscripts[id][d];
        for (std::size_t k = 0; subscript && k < subscript->linear.size() && names[d].empty(); ++k) {
          if (subscript->linear[k] != 0) names[d] = program_.statements[id.statement].loops[k].counter;
        }
      }
    }
    for (std::string& name : names) name = name.empty() ? "i" : name;
    return made_distinct(names, program_.sizes);
  }

  [[nodiscard]] std::string tuple(const std::vector<Affine>& functions, const Names& names) const {
    Names parts;
    for (const Affine& function : functions) parts.push_back(to_text(function, names, program_.sizes));
    return fmt::format("[{}]", parts.empty() ? "0" : fmt::format("{}", fmt::join(parts, ", ")));
  }

  [[nodiscard]] std::string relation(const std::string& name, const Names& names,
                                     const std::vector<Affine>& functions) const {
    return fmt::format("[{}] -> {{ {}[{}] -> {} }}", fmt::join(program_.sizes, ", "), name, fmt::join(names, ", "),
                       tuple(functions, names));
  }

  /// The paper's schedule; or the rows of the steps, and then the loops that are left to the kernel.
  [[nodiscard]] std::vector<Affine> schedule_of(int s) const {
    std::vector<Affine> functions;
    if (!plan_.mapping.schedule.empty()) {
      for (std::size_t r = 0; r + 1 < plan_.mapping.schedule.size(); ++r)
        functions.push_back(plan_.mapping.schedule[r].statements[s]);
      return functions;
    }
    Matrix known = linear_parts(plan_.mapping.allocation, s);
    const auto add = [&](const Affine& function) {
      if (is_spanned(function.linear, known)) return;
      known.push_back(function.linear);
      functions.push_back(function);
    };
    for (const Stage& stage : plan_.stages) {
      for (std::size_t r = 0; r < stage.rows.size() && stage.instances.contains(s); ++r)
        add(stage.rows[r].statements[s]);
    }
    const std::vector<Loop>& loops = program_.statements[s].loops;
    for (std::size_t d = 0; d < loops.size(); ++d)
      add(scaled({unit_vector(loops.size(), d), Vector(program_.sizes.size())}, loops[d].direction));
    return functions;
  }

  void add_statements() {
    json_["statements"] = Json::array();
    text_ += "\nStatements, on virtual processors\n";
    for (int s = 0; s < std::ssize(program_.statements); ++s) {
      const Statement& statement = program_.statements[s];
      const Names names = counters_of(s);
      std::vector<Affine> allocation;
      for (const Row& row : plan_.mapping.allocation) allocation.push_back(row.statements[s]);
      Json entry{{"name", statement.name},
                 {"line", statement.place.line},
                 {"allocation", relation(statement.name, names, allocation)},
                 {"schedule", relation(statement.name, names, schedule_of(s))}};
      text_ += fmt::format("  {}[{}], line {}: runs on {}, in the order of {}", statement.name, fmt::join(names, ", "),
                           statement.place.line, tuple(allocation, names), tuple(schedule_of(s), names));
      if (!plan_.mapping.schedule.empty()) {
        const std::int64_t turn = plan_.mapping.schedule.back().statements[s].constant;
        entry["turn"] = turn;
        if (program_.statements.size() > 1) text_ += fmt::format(", with turn {} in a tie", turn + 1);
      }
      text_ += "\n";
      json_["statements"].push_back(entry);
    }
  }

  void add_arrays() {
    json_["arrays"] = Json::array();
    text_ += "\nArrays\n";
    for (int v = 0; v < std::ssize(program_.variables) && !program_.statements.empty(); ++v) {
      const Variable& variable = program_.variables[v];
      const Names names = indices_of(v);
      std::vector<Affine> allocation;
      for (const Row& row : plan_.mapping.allocation) allocation.push_back(row.arrays[v]);
      json_["arrays"].push_back({{"name", variable.name},
                                 {"allocation", relation(variable.name, names, allocation)},
                                 {"temporary", variable.parameter < 0}});
      const bool is_skewed = std::ranges::any_of(allocation, [](const Affine& function) {
        return std::ssize(function.linear) - std::ranges::count(function.linear, 0) > 1;
      });
      text_ += fmt::format("  {}[{}] lives on {}{}{}\n", variable.name, fmt::join(names, ", "),
                           tuple(allocation, names), variable.parameter < 0 ? " (a temporary)" : "",
                           is_skewed ? " (stored in the nearest boxes)" : "");
    }
  }

  [[nodiscard]] std::string reference(AccessId id) const {
    std::string text = program_.variables[access_of(program_, id).variable].name;
    for (const std::optional<Affine>& subscript : plan_.analysis->subscripts[id]) {
      text += fmt::format("[{}]", subscript ? to_text(*subscript, counters_of(id.statement), program_.sizes) : "...");
    }
    return text;
  }

  void add_exchanges() {
    const std::vector<Exchange> exchanges = find_exchanges(choice_, cost_);
    json_["exchanges"] = Json::array();
    text_ += exchanges.empty() ? "\nNo exchanges\n" : "\nExchanges\n";
    for (const Exchange& exchange : exchanges) {
      std::set<std::string> references;
      for (const AccessId id : exchange.accesses) references.insert(reference(id));
      const std::string& statement = program_.statements[exchange.statement].name;
      Json entry{{"array", program_.variables[exchange.variable].name},
                 {"statement", statement},
                 {"kind", exchange.kind},
                 {"references", references}};
      if (has_sizes_) entry["bytes"] = std::llround(exchange.bytes);
      json_["exchanges"].push_back(entry);
      text_ +=
          fmt::format("  {} of {} for {}{}\n", exchange.kind, fmt::join(references, ", "), statement,
                      has_sizes_ && exchange.bytes > 0 ? fmt::format(", {:.0f} bytes in all", exchange.bytes) : "");
    }
  }

  [[nodiscard]] std::string outline(const std::vector<StepNode>& nodes, const std::string& indent) const {
    std::string text;
    for (const StepNode& node : nodes) {
      const StepNode* leaf = &node;
      while (leaf->stage < 0) leaf = &leaf->body.back();
      const Stage& stage = plan_.stages[leaf->stage];
      if (node.stage < 0) {
        const int s = stage.instances.rbegin()->first;
        text +=
            fmt::format("{}for each step along {} of {}{}\n{}", indent,
                        to_text(stage.rows[node.coordinate].statements[s], counters_of(s), program_.sizes),
                        program_.statements[s].name, node.lag > 0 ? ", each rank one step behind its neighbour" : "",
                        outline(node.body, indent + "  "));
        continue;
      }
      Names names;
      for (const auto& entry : stage.instances) names.push_back(program_.statements[entry.first].name);
      text += fmt::format("{}stage {}: {}\n", indent, node.stage, fmt::join(names, ", "));
    }
    return text;
  }

  void add_prediction() {
    const double received = cost_.most(&Cost::Rank::bytes_received);
    const double peak = cost_.most(&Cost::Rank::peak_bytes);
    const double imbalance = cost_.in_shares(cost_.most(&Cost::Rank::instances));
    const double path = cost_.in_shares(cost_.longest_chain);
    json_["predicted"] = {{"seconds", cost_.seconds},
                          {"max_bytes_received", std::llround(received)},
                          {"max_peak_bytes", std::llround(peak)},
                          {"work_imbalance", imbalance},
                          {"critical_path", path}};
    text_ += fmt::format(
        "\nPredicted: {:.3g} s; a rank receives at most {:.0f} bytes and holds at most {:.0f}; work imbalance {:.2f}, "
        "critical path {:.2f}\n",
        cost_.seconds, received, peak, imbalance, path);
  }

  void add_candidates() {
    json_["candidates"] = Json::array();
    text_ += "\nCandidates, with predicted seconds and the most MiB on a rank\n";
    for (int c = 0; c < std::ssize(choice_.candidates); ++c) {
      const Candidate& candidate = choice_.candidates[c];
      json_["candidates"].push_back(
          {{"form", candidate.plan->form}, {"seconds", candidate.seconds()}, {"chosen", c == choice_.winner}});
      text_ += fmt::format("  {}{:2} {:9.3g} {:8.1f}  {}\n", c == choice_.winner ? '*' : ' ', c, candidate.seconds(),
                           candidate.cost.most(&Cost::Rank::peak_bytes) / (1 << 20), candidate.plan->form);
    }
  }

  const Choice& choice_;
  const Plan& plan_;
  const Program& program_;
  bool has_sizes_;
  Cost cost_;
  Json json_{{"version", 1}};
  std::string text_;
};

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

Explanation explain(const Choice& choice) {
  return Account(choice, true).write();
}

Explanation explain(const BoundProgram& call, int ranks, const Settings& settings) {
  return explain(Planner(call.program, ranks, settings).choose(call.sizes));
}

Explanation explain(const std::shared_ptr<const Program>& program, int ranks, const Settings& settings) {
  // The functions do not depend on the number of ranks, so take enough for the grid that is asked for.
  const int enough = std::max(ranks, 1 << std::max(1, settings.grid_dims));
  return Account(Planner(program, enough, settings).choose(nominal_sizes(*program)), false).write();
}

}  // namespace loopcast

#include "mapper/explain/account.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "mapper/explain/exchanges.hpp"
#include "mapper/explain/notation.hpp"
#include "mapper/explain/printers.hpp"
#include "mapper/explain/refusals.hpp"
#include "mapper/explain/serial_loops.hpp"
#include "mapper/explain/verdicts.hpp"

namespace loopcast {
namespace {

using Json = nlohmann::ordered_json;

/// The homes of this many ranks are spelt out: the first few, and the last.
constexpr std::size_t homes_shown = 4;

class Account {
 public:
  Account(const Choice& choice, bool has_sizes)
      : choice_(choice),
        plan_(*choice.best().plan),
        placement_(choice.best().placement),
        program_(plan_.program()),
        has_sizes_(has_sizes),
        cost_(has_sizes ? close_estimate(choice) : choice.best().cost) {}

  [[nodiscard]] Json write(const Settings& settings) const {
    Json json{{"version", account_version}, {"nest", program_.name}};
    if (has_sizes_) {
      json["form"] = plan_.form();
      json["grid"] = plan_.grid.parts.empty() ? std::vector{1} : plan_.grid.parts;
      json["instances"] = choice_.workload.instances;
    }
    json["statements"] = json["arrays"] = json["exchanges"] = json["serial_loops"] = Json::array();
    for (int s = 0; s < std::ssize(program_.statements); ++s) json["statements"].push_back(statement(s));
    for (int v = 0; v < std::ssize(program_.variables) && !program_.statements.empty(); ++v)
      json["arrays"].push_back(array(v));
    for (const Exchange& each : find_exchanges(choice_, cost_)) json["exchanges"].push_back(exchange(each));
    json["notes"] = notes(settings);
    if (const std::optional<std::vector<SerialLoop>> loops =
            find_serial_loops(*plan_.analysis, choice_.workload.sizes)) {
      for (const SerialLoop& loop : *loops) json["serial_loops"].push_back(serial_loop(loop));
    } else {
      json["notes"].push_back("the search for serial loops passed its budget");
    }
    if (!has_sizes_) return json;
    json["steps"] = steps(plan_.lowered.steps, Geometry(plan_.lowered, placement_).initial_values());
    json["predicted"] = prediction();
    for (int c = 0; c < std::ssize(choice_.candidates); ++c) json["candidates"].push_back(candidate(c, settings));
    return json;
  }

 private:
  [[nodiscard]] std::string relation(const std::string& name, const Names& names,
                                     const std::vector<Affine>& functions) const {
    return fmt::format("[{}] -> {{ {}[{}] -> {} }}", fmt::join(program_.sizes, ", "), name, fmt::join(names, ", "),
                       tuple_text(program_, functions, names));
  }

  /// The paper's schedule; or the rows of the steps, and then the loops that are left to the kernel.
  [[nodiscard]] std::vector<Affine> schedule_of(int s) const {
    std::vector<Affine> functions;
    if (plan_.papers_order) {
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

  /// How a statement's virtual processors are dealt out to the ranks.
  [[nodiscard]] std::string dealing_of(int s) const {
    const auto stage = std::ranges::find_if(plan_.stages, [&](const Stage& it) { return it.instances.contains(s); });
    if (plan_.grid_dims() == 0 || stage == plan_.stages.end()) return "";
    std::vector<Axis> axes = placement_.folds[stage - plan_.stages.begin()];
    Names functions;
    for (const Affine& function : allocation_of(plan_, s)) {
      if (is_zero(function.linear)) axes[functions.size()].parts = 1;
      functions.push_back(to_text(function, counters_of(program_, s), program_.sizes));
    }
    return dealing_text(axes, functions);
  }

  [[nodiscard]] Json statement(int s) const {
    const Statement& statement = program_.statements[s];
    const Names names = counters_of(program_, s);
    std::set<std::string> written;
    for (const AccessId id : accesses_of(program_, s)) {
      if (access_of(program_, id).is_write) written.insert(reference_text(*plan_.analysis, id));
    }
    Json entry{{"name", statement.name},
               {"file", statement.place.file},
               {"line", statement.place.line},
               {"allocation", relation(statement.name, names, allocation_of(plan_, s))},
               {"schedule", relation(statement.name, names, schedule_of(s))},
               {"counters", names},
               {"writes", written},
               {"runs_on", tuple_text(program_, allocation_of(plan_, s), names)},
               {"order", schedule_of(s).empty() ? "" : tuple_text(program_, schedule_of(s), names)}};
    if (plan_.papers_order) entry["turn"] = plan_.mapping.schedule.back().statements[s].constant;
    if (has_sizes_) entry.update({{"dealt", dealing_of(s)}, {"share", choice_.workload.statements[s].share}});
    return entry;
  }

  [[nodiscard]] Json array(int v) const {
    const Variable& variable = program_.variables[v];
    const Names names = indices_of(choice_, v);
    std::vector<Affine> allocation;
    for (const Row& row : plan_.mapping.allocation) allocation.push_back(row.arrays[v]);
    const bool is_skewed = std::ranges::any_of(allocation, [](const Affine& function) {
      return std::ssize(function.linear) - std::ranges::count(function.linear, 0) > 1;
    });
    Json entry{{"name", variable.name},
               {"allocation", relation(variable.name, names, allocation)},
               {"temporary", variable.parameter < 0},
               {"indices", names},
               {"lives_on", tuple_text(program_, allocation, names)},
               {"skewed", is_skewed}};
    if (!has_sizes_) return entry;
    const Distribution& distribution = placement_.homes[v];
    Json homes = Json::array();
    int holders = 0;
    for (int rank = 0; rank < choice_.ranks; ++rank) {
      const std::optional<Region> home = distribution.home(rank);
      if (!home) continue;
      ++holders;
      if (homes.size() == homes_shown) homes.erase(homes_shown - 1);
      homes.push_back({{"rank", rank}, {"elements", region_text(variable.name, *home)}});
    }
    entry.update({{"bytes", std::llround(choice_.workload.bytes_of(program_, v))},
                  {"dealt", dealing_text(distribution.axes, names)},
                  {"holders", holders},
                  {"homes", homes}});
    return entry;
  }

  [[nodiscard]] Json exchange(const Exchange& exchange) const {
    std::set<std::string> references;
    for (const AccessId id : exchange.accesses) references.insert(reference_text(*plan_.analysis, id));
    Json entry{{"array", program_.variables[exchange.variable].name},
               {"statement", program_.statements[exchange.statement].name},
               {"kind", exchange.kind},
               {"references", references},
               {"cause", exchange.cause}};
    if (has_sizes_) entry.update({{"bytes", std::llround(exchange.bytes)}, {"collective", exchange.is_collective}});
    return entry;
  }

  [[nodiscard]] Json serial_loop(const SerialLoop& loop) const {
    const auto end = [&](AccessId id) {
      const SourcePlace& place = place_of(program_, id);
      return Json{{"statement", program_.statements[id.statement].name},
                  {"file", place.file},
                  {"line", place.line},
                  {"access", verb_of(program_, id)},
                  {"reference", reference_text(*plan_.analysis, id)}};
    };
    Json entry{{"counter", program_.statements[loop.sink.statement].loops[loop.depth].counter},
               {"kind", name_of(loop.kind)},
               {"source", end(loop.source)},
               {"sink", end(loop.sink)},
               {"effect", effect_of(loop, plan_)},
               {"remedy", remedy_for(loop, plan_)}};
    if (!has_sizes_) return entry;
    std::string element = program_.variables[access_of(program_, loop.sink).variable].name;
    for (const std::int64_t index : loop.element) element += fmt::format("[{}]", index);
    entry["example"] = {{"element", element}, {"earlier", loop.earlier}, {"later", loop.later}};
    return entry;
  }

  [[nodiscard]] Json stage(int index) const {
    const Stage& stage = plan_.stages[index];
    Names statements;
    for (const auto& entry : stage.instances) statements.push_back(program_.statements[entry.first].name);
    std::set<std::string> moved;
    const std::vector<Footprint>& footprints = plan_.lowered.stages[index].footprints;
    for (std::size_t w = 0; w < footprints.size(); ++w) {
      if (cost_.bytes_moved[index][w] > 0) moved.insert(program_.variables[footprints[w].variable].name);
    }
    return {{"stage", index},
            {"statements", statements},
            {"moves", moved},
            {"instructions", instruction_texts(plan_, index)}};
  }

  /// An inner loop is counted in the first step of those around it.
  [[nodiscard]] Json steps(const std::vector<LoweredNode>& nodes, Vector values) const {
    Json list = Json::array();
    for (const LoweredNode& node : nodes) {
      if (node.stage >= 0) {
        list.push_back(stage(node.stage));
        continue;
      }
      const LoweredNode* leaf = &node;
      while (leaf->stage < 0) leaf = &leaf->body.back();
      const Stage& stage = plan_.stages[leaf->stage];
      const Row& row = stage.rows[node.coordinate];
      int s = stage.instances.begin()->first;  // the statement whose counters name the loop
      for (const auto& entry : stage.instances) {
        if (!is_zero(row.statements[entry.first].linear)) s = entry.first;
      }
      Interval range;
      if (!plan_.lowered.formulas[node.range].evaluate(values.data(), &range)) range = {};
      values[plan_.lowered.step_position(node.coordinate)] = range.lo;
      list.push_back({{"along", is_zero(row.statements[s].linear)
                                    ? ""
                                    : to_text(row.statements[s], counters_of(program_, s), program_.sizes)},
                      {"statement", program_.statements[s].name},
                      {"count", range.size()},
                      {"lag", node.lag},
                      {"body", steps(node.body, values)}});
    }
    return list;
  }

  [[nodiscard]] Json prediction() const {
    return {{"seconds", cost_.seconds},
            {"bookkeeping_seconds", cost_.bookkeeping_seconds},
            {"max_bytes_received", std::llround(cost_.most(&Cost::Rank::bytes_received))},
            {"max_peak_bytes", std::llround(cost_.most(&Cost::Rank::peak_bytes))},
            {"work_imbalance", cost_.in_shares(cost_.most(&Cost::Rank::instances))},
            {"critical_path", cost_.in_shares(cost_.longest_chain)},
            {"in_effect_serial",
             plan_.grid.ranks() > 1 && cost_.in_shares(cost_.longest_chain) > (choice_.ranks + 1) / 2.0}};
  }

  [[nodiscard]] Json candidate(int c, const Settings& settings) const {
    const Candidate& candidate = choice_.candidates[c];
    return {{"form", candidate.plan->form()},
            {"seconds", candidate.seconds()},
            {"chosen", c == choice_.winner},
            {"max_peak_bytes", std::llround(candidate.peak_bytes())},
            {"verdict", verdict_on(choice_, c, settings)}};
  }

  [[nodiscard]] Names notes(const Settings& settings) const {
    Names notes = choice_.notes;
    if (settings.grid_dims > 1 && !program_.statements.empty() && choice_.candidates.size() == 1 &&
        plan_.grid_dims() == 0) {
      notes.push_back(fmt::format("no grid of {} dimensions is used: {}", settings.grid_dims,
                                  obstacle_to_grid(settings.grid_dims, choice_)));
    }
    for (std::size_t q = 0; q < program_.quotients.size(); ++q) {
      const Quotient& quotient = program_.quotients[q];
      Affine dividend{{}, quotient.sizes, quotient.constant};
      dividend.sizes.resize(program_.sizes.size());
      notes.push_back(fmt::format("{} stands for floor(({}) / {})", program_.sizes[quotient.sizes.size() + q],
                                  to_text(dividend, {}, program_.sizes), quotient.divisor));
    }
    return notes;
  }

  const Choice& choice_;
  const Plan& plan_;
  const Placement& placement_;
  const Program& program_;
  bool has_sizes_;
  Cost cost_;
};

}  // namespace

Cost close_estimate(const Choice& choice) {
  return estimate(*choice.best().plan, choice.best().placement, choice.workload, choice.ranks, choice.machine,
                  Precision::close);
}

Json account_of(const Choice& choice, const Settings& settings, bool has_sizes) {
  return Account(choice, has_sizes).write(settings);
}

}  // namespace loopcast

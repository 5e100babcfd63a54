#include "mapper/explain/printers.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <array>

#include "mapper/explain/notation.hpp"

namespace loopcast {
namespace {

constexpr std::array opcode_names{"send",   "copy",      "clear",  "broadcast", "receive",
                                  "kernel", "send back", "reduce", "copy back", "receive back"};
constexpr std::array reduction_names{"", "sum", "product", "min", "max", "and", "or", "xor"};

std::string rows_text(const Program& program, const std::vector<Row>& rows, int s) {
  std::vector<Affine> functions;
  for (const Row& row : rows) functions.push_back(row.statements[s]);
  const Names counters = counters_of(program, s);
  return fmt::format("{}[{}] -> {}", program.statements[s].name, fmt::join(counters, ", "),
                     tuple_text(program, functions, counters));
}

std::string kind_text(const Stage& stage) {
  if (const Pipeline* pipeline = stage.pipeline())
    return fmt::format("pipeline, flow ({}), delay {}", fmt::join(pipeline->flow, ", "), pipeline->delay);
  return stage.deep_ghosts() != nullptr ? fmt::format("deep ghosts of {}", stage.ghost_depth(0)) : "parallel";
}

std::string nodes_text(const Schedule& schedule, const std::vector<StepNode>& nodes, const std::string& indent) {
  std::string text;
  for (const StepNode& node : nodes) {
    if (node.stage < 0) {
      text += fmt::format("{}for {}\n{}", indent, step_name(node.coordinate),
                          nodes_text(schedule, node.body, indent + "  "));
      continue;
    }
    const Stage& stage = schedule.stages[node.stage];
    text += fmt::format("{}stage {}: {}\n", indent, node.stage, kind_text(stage));
    for (const auto& entry : stage.instances)
      text += fmt::format("{}  {}\n", indent, text_of(entry.second.gist_params(schedule.program().context)));
  }
  return text;
}

std::string linear_text(const Plan& plan, const Linear& form) {
  Affine function{Vector(plan.parameters.size()), {}, form.constant};
  for (const auto& [position, coefficient] : form.terms) function.linear[position] = coefficient;
  const std::string sum = to_text(function, plan.parameters, {});
  return form.divisor == 1 ? sum : fmt::format("({}) / {}", sum, form.divisor);
}

std::string extreme_text(const Plan& plan, const char* function, const std::vector<Linear>& forms) {
  Names texts;
  for (const Linear& form : forms) texts.push_back(linear_text(plan, form));
  return texts.size() == 1 ? texts[0] : fmt::format("{}({})", function, fmt::join(texts, ", "));
}

/// The bounds of each part, both included. Its conditions are left out.
std::string formula_text(const Plan& plan, int formula) {
  Names parts;
  for (const BoxFormula::Part& part : plan.lowered.formulas[formula].parts) {
    std::string text;
    for (const Bounds& side : part.sides)
      text += fmt::format("[{} .. {}]", extreme_text(plan, "max", side.lower), extreme_text(plan, "min", side.upper));
    if (parts.empty() || parts.back() != text) parts.push_back(text);
  }
  return fmt::format("{}", fmt::join(parts, " with "));
}

std::string footprint_name(const Plan& plan, int stage, int w) {
  return fmt::format("{}.{}", plan.program().variables[plan.lowered.stages[stage].footprints[w].variable].name, w);
}

std::string nodes_text(const Plan& plan, const std::vector<LoweredNode>& nodes, const std::string& indent) {
  std::string text;
  for (const LoweredNode& node : nodes) {
    if (node.stage < 0) {
      text += fmt::format("{}for {} in {}{}\n{}", indent, step_name(node.coordinate), formula_text(plan, node.range),
                          node.lag > 0 ? fmt::format(", and {} more", node.lag) : "",
                          nodes_text(plan, node.body, indent + "  "));
      continue;
    }
    text += fmt::format("{}stage {}\n", indent, node.stage);
    for (int w = 0; const Footprint& footprint : plan.lowered.stages[node.stage].footprints) {
      std::set<std::string> references;
      for (const AccessId id : footprint.accesses) references.insert(reference_text(*plan.analysis, id));
      text += fmt::format("{}  footprint {} of {}: {}{}\n", indent, footprint_name(plan, node.stage, w++),
                          fmt::join(references, ", "), formula_text(plan, footprint.box),
                          footprint.is_kept ? ", kept from the first step" : "");
    }
    for (const std::string& line : instruction_texts(plan, node.stage)) text += fmt::format("{}  {}\n", indent, line);
  }
  return text;
}

}  // namespace

std::string program_text(const Program& program) {
  std::string text = fmt::format("program {}({})\n", program.name, fmt::join(program.sizes, ", "));
  for (const Variable& variable : program.variables) {
    text += fmt::format("  {} {}: {}, rank {}\n", variable.parameter < 0 ? "temporary" : "array", variable.name,
                        name_of(variable.type), variable.rank);
  }
  for (const Statement& statement : program.statements) {
    text += fmt::format("  {}, line {}, at ({}): {}\n", statement.name, statement.place.line,
                        fmt::join(statement.position, ", "), text_of(statement.domain.gist_params(program.context)));
    for (const Access& access : statement.accesses) {
      text += fmt::format("    {}{} {}\n", access.is_conditional ? "may " : "", access.is_write ? "write" : "read",
                          text_of(access.relation.gist_domain(statement.domain).gist_params(program.context)));
    }
  }
  return text;
}

std::string mapping_text(const Program& program, const Mapping& mapping) {
  std::string text = "mapping\n";
  for (int s = 0; s < std::ssize(program.statements); ++s) {
    text += fmt::format("  processor {}\n", rows_text(program, mapping.allocation, s));
    if (!mapping.schedule.empty()) text += fmt::format("  time {}\n", rows_text(program, mapping.schedule, s));
  }
  for (int v = 0; v < std::ssize(program.variables); ++v) {
    Names indices;
    for (int d = 0; d < program.variables[v].rank; ++d) indices.push_back(fmt::format("_e{}", d));
    std::vector<Affine> functions;
    for (const Row& row : mapping.allocation) functions.push_back(row.arrays[v]);
    text += fmt::format("  processor {}[{}] -> {}\n", program.variables[v].name, fmt::join(indices, ", "),
                        tuple_text(program, functions, indices));
  }
  return text;
}

std::string schedule_text(const Schedule& schedule) {
  return fmt::format("schedule: {}\n{}", schedule.form(), nodes_text(schedule, schedule.steps, "  "));
}

std::string lowered_text(const Plan& plan) {
  return "lowered plan\n" + nodes_text(plan, plan.lowered.steps, "  ");
}

std::vector<std::string> instruction_texts(const Plan& plan, int stage) {
  Names lines;
  for (const Instruction& instruction : plan.lowered.stages[stage].instructions) {
    std::string& line = lines.emplace_back(opcode_names[static_cast<std::size_t>(instruction.opcode)]);
    for (const int w : instruction.footprints) line += " " + footprint_name(plan, stage, w);
    if (instruction.opcode == Opcode::reduce) {
      const Reduction reduction = plan.lowered.stages[stage].footprints[instruction.footprints[0]].reduction;
      line += fmt::format(" by {}", reduction_names[static_cast<std::size_t>(reduction)]);
    }
    std::vector<int> dims;
    for (int g = 0; g < plan.grid_dims(); ++g) {
      if (has_dim(instruction.along, g)) dims.push_back(g);
    }
    if (!dims.empty()) line += fmt::format(" along {}", fmt::join(dims, ", "));
  }
  return lines;
}

}  // namespace loopcast

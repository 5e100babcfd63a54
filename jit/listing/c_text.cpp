#include "jit/listing/c_text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <map>

#include "jit/codegen/emitter.hpp"
#include "support/lasting.hpp"

namespace loopcast {
namespace {

using Op = Expr::Op;
using Renaming = std::map<std::string, std::string>;

bool is_word_character(unsigned char c) {
  return std::isalnum(c) != 0 || c == '_' || c >= 0x80;
}

std::string bracketed(const std::string& text) {
  return std::ranges::all_of(text, is_word_character) ? text : "(" + text + ")";
}

/// An expression of isl, with some of its names replaced by other expressions.
std::string text_with(const isl::ast_expr& expression, const Renaming& names) {
  const std::string text = expression.to_C_str();
  if (names.contains(text)) return names.at(text);
  std::string renamed;
  for (auto at = text.begin(); at != text.end();) {
    const auto end = std::max(at + 1, std::find_if_not(at, text.end(), is_word_character));
    const std::string word(at, end);
    renamed += names.contains(word) ? bracketed(names.at(word)) : word;
    at = end;
  }
  return renamed;
}

std::string constant_text(Type type, const Scalar& value) {
  if (type == Type::u64) return fmt::format("{}UL", static_cast<std::uint64_t>(value.integer));
  if (!is_floating(type))
    return fmt::format("{}{}", value.integer, type == Type::u32 ? "U" : type == Type::i64 ? "L" : "");
  if (!std::isfinite(value.real)) return std::isnan(value.real) ? "NAN" : value.real > 0 ? "INFINITY" : "-INFINITY";
  std::string text = type == Type::f32 ? fmt::to_string(static_cast<float>(value.real)) : fmt::to_string(value.real);
  if (text.find_first_of(".e") == std::string::npos) text += ".0";
  return type == Type::f32 ? text + "f" : text;
}

/// How tightly C binds: a greater number is tighter.
enum Precedence : std::uint8_t { comma, conditional, unary = 12, atom };

struct Binary {
  const char* sign;
  int precedence;
};

Binary binary_of(Op op) {
  static const auto& table = lasting<std::map<Op, Binary>>({{Op::logical_or, {"||", 2}},
                                                            {Op::logical_and, {"&&", 3}},
                                                            {Op::bit_or, {"|", 4}},
                                                            {Op::bit_xor, {"^", 5}},
                                                            {Op::bit_and, {"&", 6}},
                                                            {Op::equal, {"==", 7}},
                                                            {Op::not_equal, {"!=", 7}},
                                                            {Op::less, {"<", 8}},
                                                            {Op::less_equal, {"<=", 8}},
                                                            {Op::greater, {">", 8}},
                                                            {Op::greater_equal, {">=", 8}},
                                                            {Op::shift_left, {"<<", 9}},
                                                            {Op::shift_right, {">>", 9}},
                                                            {Op::add, {"+", 10}},
                                                            {Op::subtract, {"-", 10}},
                                                            {Op::multiply, {"*", 11}},
                                                            {Op::divide, {"/", 11}},
                                                            {Op::remainder, {"%", 11}}});
  return table.at(op);
}

/// One statement, with its counters at given expressions.
class InstanceText {
 public:
  InstanceText(const Program& program, const std::vector<Parameter>& signature, const Statement& statement,
               const std::vector<std::string>& counters)
      : program_(program), signature_(signature), statement_(statement), ids_(statement.domain.ctx(), 0) {
    for (const std::string& counter : counters) {
      const std::string name = fmt::format("_x{}", names_.size());
      ids_ = ids_.add(isl::id(ids_.ctx(), name));
      names_[name] = counter;
    }
  }

  void add_to(CodeText& code) const {
    if (!statement_.locals.empty()) code.open("");
    for (std::size_t k = 0; k < statement_.locals.size(); ++k)
      code.line(fmt::format("{} _t{};", name_of(statement_.locals[k]), k));
    for (const Assignment& assignment : statement_.body) {
      code.line(fmt::format("{}{} = {};", assignment.guard ? "if (" + value(*assignment.guard, comma) + ") " : "",
                            assignment.access >= 0 ? element(assignment.access) : fmt::format("_t{}", assignment.local),
                            value(assignment.value, conditional)));
    }
    if (!statement_.locals.empty()) code.close();
  }

 private:
  [[nodiscard]] std::string index(const isl::pw_aff& function) const {
    const isl::pw_aff bound = function.bind_domain(isl::multi_id(statement_.domain.space(), ids_));
    return text_with(isl::ast_build::from_context(bound.domain()).expr_from(bound), names_);
  }

  [[nodiscard]] std::string element(int id) const {
    const Access& access = statement_.accesses[id];
    const Variable& variable = program_.variables[access.variable];
    std::string text = variable.name;
    for (int d = 0; d < variable.rank; ++d) {
      // A read that affine conditions rule out everywhere has no subscripts.
      text += fmt::format("[{}]", access.relation.is_empty() ? "0" : index(access.relation.as_pw_multi_aff().at(d)));
    }
    return text;
  }

  /// In brackets, unless it binds at least this tightly.
  [[nodiscard]] std::string value(const Expr& expr, int least) const {
    const auto [text, precedence] = bare(expr);
    return precedence >= least ? text : "(" + text + ")";
  }

  [[nodiscard]] std::pair<std::string, int> bare(const Expr& expr) const {
    const auto operand = [&](int k, int least) { return value(expr.operands[k], least); };
    switch (expr.op) {
      case Op::constant: {
        const std::string text = constant_text(expr.type, expr.value);
        return {text, text.starts_with('-') ? unary : atom};
      }
      case Op::argument:
        return {signature_[expr.id].name, atom};
      case Op::index:
        return {fmt::format("({}){}", name_of(expr.type), bracketed(index(*expr.affine))), unary};
      case Op::load:
        return {element(expr.id), atom};
      case Op::local:
        return {fmt::format("_t{}", expr.id), atom};
      case Op::let:
        return {fmt::format("_t{} = {}, {}", expr.id, operand(0, conditional), operand(1, comma)), comma};
      case Op::cast:
        return {fmt::format("({}){}", name_of(expr.type), operand(0, unary)), unary};
      case Op::negate:
        return {"-" + operand(0, atom), unary};
      case Op::bit_not:
        return {"~" + operand(0, unary), unary};
      case Op::logical_not:
        return {"!" + operand(0, unary), unary};
      case Op::select:
        return {
            fmt::format("{} ? {} : {}", operand(0, conditional + 1), operand(1, conditional), operand(2, conditional)),
            conditional};
      case Op::call: {
        std::vector<std::string> arguments;
        for (const Expr& argument : expr.operands) arguments.push_back(value(argument, conditional));
        return {fmt::format("{}({})", expr.name, fmt::join(arguments, ", ")), atom};
      }
      default: {
        const auto [sign, precedence] = binary_of(expr.op);
        return {fmt::format("{} {} {}", operand(0, precedence), sign, operand(1, precedence + 1)), precedence};
      }
    }
  }

  const Program& program_;
  const std::vector<Parameter>& signature_;
  const Statement& statement_;
  isl::id_list ids_;
  Renaming names_;
};

class LoopText {
 public:
  LoopText(CodeText& code, const Program& program, const std::vector<Parameter>& signature)
      : code_(code), program_(program), signature_(signature) {}

  void add(const isl::ast_node& node, const Renaming& names) {
    if (node.isa<isl::ast_node_block>()) {
      node.as<isl::ast_node_block>().children().foreach ([&](const isl::ast_node& child) { add(child, names); });
    } else if (node.isa<isl::ast_node_for>()) {
      add_loop(node.as<isl::ast_node_for>(), names);
    } else if (node.isa<isl::ast_node_if>()) {
      const auto branch = node.as<isl::ast_node_if>();
      add_block(fmt::format("if ({})", text_with(branch.cond(), names)), branch.then_node(), names);
      if (branch.has_else_node()) add_block("else", branch.else_node(), names);
    } else {
      const isl::ast_expr_op call = call_of(node);
      std::vector<std::string> counters;
      for (int k = 1; k < static_cast<int>(call.n_arg()); ++k) counters.push_back(text_with(call.arg(k), names));
      InstanceText(program_, signature_, statement_of(call), counters).add_to(code_);
    }
  }

 private:
  /// The last instance within a node.
  static isl::ast_expr_op call_of(const isl::ast_node& node) {
    if (node.isa<isl::ast_node_for>()) return call_of(node.as<isl::ast_node_for>().body());
    if (node.isa<isl::ast_node_if>()) return call_of(node.as<isl::ast_node_if>().then_node());
    if (node.isa<isl::ast_node_user>()) return node.as<isl::ast_node_user>().expr().as<isl::ast_expr_op>();
    const isl::ast_node_list children = node.as<isl::ast_node_block>().children();
    return call_of(children.at(static_cast<int>(children.size()) - 1));
  }

  [[nodiscard]] const Statement& statement_of(const isl::ast_expr_op& call) const {
    return program_.statements[statement_index(name_of(call.arg(0)))];
  }

  [[nodiscard]] bool is_taken(const std::string& name, const Renaming& names) const {
    return std::ranges::count(signature_, name, &Parameter::name) > 0 ||
           std::ranges::count(program_.variables, name, &Variable::name) > 0 ||
           std::ranges::any_of(names, [&](const auto& entry) { return entry.second == name; });
  }

  void add_loop(const isl::ast_node_for& loop, Renaming names) {
    const std::string iterator = name_of(loop.iterator());
    std::string name = iterator;
    const isl::ast_expr_op call = call_of(loop);
    for (int k = 1; k < static_cast<int>(call.n_arg()); ++k) {
      const std::string& counter = statement_of(call).loops[k - 1].counter;
      if (call.arg(k).to_C_str() == iterator && !is_taken(counter, names)) name = counter;
    }
    names[iterator] = name;
    const std::string step = text_with(loop.inc(), names);
    add_block(fmt::format("for (long {0} = {1}; {2}; {0}{3})", name, text_with(loop.init(), names),
                          text_with(loop.cond(), names), step == "1" ? "++" : " += " + step),
              loop.body(), names);
  }

  void add_block(const std::string& head, const isl::ast_node& body, const Renaming& names) {
    code_.open(head);
    add(body, names);
    code_.close();
  }

  CodeText& code_;
  const Program& program_;
  const std::vector<Parameter>& signature_;
};

}  // namespace

void add_loops(CodeText& code, const Program& program, const std::vector<Parameter>& signature,
               const isl::schedule& schedule, const isl::set& context) {
  LoopText(code, program, signature).add(loops_of(schedule, context), {});
}

}  // namespace loopcast

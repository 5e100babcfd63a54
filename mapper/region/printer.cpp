#include "mapper/region/printer.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cctype>
#include <cmath>

namespace loopcast::control {
namespace {

using Op = Expr::Op;

std::string constant_text(const Expr& expr) {
  const char* suffix = expr.type == Type::f32 ? "f" : "";
  if (const double real = expr.value.real; is_floating(expr.type)) {
    const char* sign = std::signbit(real) ? "-" : "";
    if (std::isnan(real)) return fmt::format("{}__builtin_nan{}(\"\")", sign, suffix);
    return std::isinf(real) ? fmt::format("{}__builtin_inf{}()", sign, suffix) : fmt::format("{:a}{}", real, suffix);
  }
  const std::int64_t value = expr.value.integer;
  if (expr.type == Type::i32 && value > INT32_MIN) return std::to_string(value);
  if (expr.type == Type::i64 && value > INT64_MIN) return fmt::format("{}L", value);
  return fmt::format("({}){}UL", c_type(expr.type), static_cast<std::uint64_t>(value));
}

}  // namespace

const char* c_type(Type type) {
  constexpr const char* names[] = {"signed char", "unsigned char", "short",         "unsigned short", "int",
                                   "unsigned",    "long",          "unsigned long", "float",          "double"};
  return names[static_cast<int>(type)];
}

std::string Printer::fresh(const std::string& wish) {
  std::string stem = prefix_;
  for (const char letter : wish) stem += std::isalnum(static_cast<unsigned char>(letter)) != 0 ? letter : '_';
  while (stem.ends_with('_')) stem.pop_back();
  if (stem.empty() || stem.starts_with('_')) stem = fmt::format("v{}", stem);
  std::string name = stem;
  while (!taken_.insert(name).second) name = fmt::format("{}_{}", stem, 2 + uses_[stem]++);
  return name;
}

const std::string& Printer::name_in(std::map<int, std::string>& names, int id, const std::string& wish) {
  const auto [entry, is_new] = names.try_emplace(id);
  if (is_new) entry->second = fresh(wish);
  return entry->second;
}

std::string Printer::operand(const Expr& expr) {
  const std::string inner = text(expr);
  const bool is_tight = expr.op <= Op::local || expr.op == Op::call || expr.op == Op::cast;
  return is_tight && !inner.starts_with('-') ? inner : fmt::format("({})", inner);
}

std::string Printer::text(const Expr& expr) {
  constexpr const char* symbols[] = {"-", "~", "!", "+",  "-", "*",  "/",  "%",  "<<", ">>", "&",
                                     "|", "^", "<", "<=", ">", ">=", "==", "!=", "&&", "||"};
  const std::vector<Expr>& parts = expr.operands;
  if (expr.op == Op::constant) return constant_text(expr);
  if (expr.op == Op::argument) return input(expr.id);
  if (expr.op == Op::index || expr.op == Op::local) return cell(expr.id);
  if (expr.op == Op::load) return element(expr.id);
  if (expr.op == Op::cast) return fmt::format("({}){}", c_type(expr.type), operand(parts[0]));
  std::vector<std::string> texts;
  for (const Expr& part : parts) {
    const bool divides = (expr.op == Op::divide || expr.op == Op::remainder) && !texts.empty();
    texts.push_back(expr.op == Op::call ? text(part) : divides ? divisor(part) : operand(part));
  }
  if (expr.op == Op::call) return fmt::format("{}({})", function(expr), fmt::join(texts, ", "));
  if (expr.op == Op::select) return fmt::format("{} ? {} : {}", texts[0], texts[1], texts[2]);
  const char* symbol = symbols[static_cast<int>(expr.op) - static_cast<int>(Op::negate)];
  return texts.size() == 1 ? fmt::format("{}{}", symbol, texts[0])
                           : fmt::format("{} {} {}", texts[0], symbol, texts[1]);
}

}  // namespace loopcast::control

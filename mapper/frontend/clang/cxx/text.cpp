// Pieces of C, without the `&*` and the parentheses that would clutter the messages about them.

#include <fmt/format.h>

#include "mapper/frontend/clang/cxx/translator.hpp"

namespace loopcast::cxx {
namespace {

/// Whether it is in parentheses, with no comma directly inside them. Strings hold neither: see `quoted`.
bool is_enclosed(const Text& text) {
  if (!text.starts_with('(') || text.starts_with("({")) return false;
  int depth = 0;
  for (std::size_t at = 0; at < text.size(); ++at) {
    depth += text[at] == '(' ? 1 : text[at] == ')' ? -1 : 0;
    if (depth == 0) return at + 1 == text.size();
    if (depth == 1 && text[at] == ',') return false;
  }
  return false;
}

/// The operand, if the text is this prefix operator on it.
std::optional<Text> operand_of(char prefix, const Text& text) {
  if (!is_enclosed(text) || text[1] != prefix) return std::nullopt;
  return text.substr(2, text.size() - 3);
}

}  // namespace

Text bare(const Text& expression) {
  return is_enclosed(expression) ? expression.substr(1, expression.size() - 2) : expression;
}

Text address(const Text& lvalue) {
  return operand_of('*', lvalue).value_or("(&" + lvalue + ")");
}

Text pointee(const Text& pointer) {
  return operand_of('&', pointer).value_or("(*" + pointer + ")");
}

Text member(const Text& object, const std::string& name) {
  const std::optional<Text> pointer = operand_of('*', object);
  return pointer ? *pointer + "->" + name : object + "." + name;
}

Text in_turn(const std::vector<Text>& parts) {
  Text all;
  int count = 0;
  for (const Text& part : parts) {
    if (!part.empty()) all += (count++ == 0 ? "" : ", ") + part;
  }
  return count > 1 ? "(" + all + ")" : all;
}

Text quoted(llvm::StringRef bytes) {
  Text text = "\"";
  for (const unsigned char byte : bytes) {
    const bool is_plain = byte >= ' ' && byte < 127 && !llvm::StringRef("\"\\?(),;").contains(static_cast<char>(byte));
    text += is_plain ? Text(1, static_cast<char>(byte)) : fmt::format("\\{:03o}", byte);
  }
  return text + '"';
}

}  // namespace loopcast::cxx

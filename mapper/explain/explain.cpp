#include "mapper/explain/explain.hpp"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <sstream>

#include "mapper/explain/account.hpp"
#include "mapper/explain/text.hpp"

namespace loopcast {
namespace {

using Json = nlohmann::ordered_json;

/// Bytes that are not UTF-8 become replacement characters.
std::string dumped(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace);
}

Explanation in_both_forms(const Json& account) {
  const std::string json = dumped(account);
  return {account_text(Json::parse(json)), json};
}

std::vector<std::string> split_lines(const std::string& text) {
  std::vector<std::string> lines;
  std::istringstream in(text.starts_with("\xEF\xBB\xBF") ? text.substr(3) : text);
  for (std::string line; std::getline(in, line);) {
    std::erase_if(line, [](unsigned char c) { return (c < ' ' && c != '\t') || c == 0x7F; });
    lines.push_back(line);
  }
  return lines;
}

}  // namespace

Explanation explain(const Choice& choice, const Settings& settings) {
  return in_both_forms(account_of(choice, settings, true));
}

Explanation explain_functions(const Choice& choice, const Settings& settings) {
  return in_both_forms(account_of(choice, settings, false));
}

Explanation with_quotes(const Explanation& explanation, const Source& source) {
  Json account = Json::parse(explanation.json);
  std::map<std::string, std::set<std::size_t>> named;
  const auto add = [&](const Json& entry) { named[entry["file"]].insert(entry["line"].get<std::size_t>()); };
  for (const Json& statement : account["statements"]) add(statement);
  for (const Json& loop : account["serial_loops"]) {
    add(loop["source"]);
    add(loop["sink"]);
  }
  Json& quotes = account["quotes"] = Json::array();
  for (const auto& [file, numbers] : named) {
    const std::vector<std::string> lines = lines_of(source, file);
    for (const std::size_t number : numbers) {
      if (number == 0 || number > lines.size()) continue;
      std::string text = lines[number - 1];
      quotes.push_back({{"file", file}, {"line", number}, {"text", text.erase(0, text.find_first_not_of(" \t"))}});
    }
  }
  Explanation quoted = in_both_forms(account);
  quoted.pictures = explanation.pictures;
  return quoted;
}

std::vector<std::string> lines_of(const Source& source, const std::string& file) {
  if (dumped(source.file) == dumped(file)) return split_lines(source.text);
  const auto included = source.files.find(file);
  return split_lines(included == source.files.end() ? "" : included->second);
}

}  // namespace loopcast

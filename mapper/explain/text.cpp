#include "mapper/explain/text.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "mapper/explain/units.hpp"

namespace loopcast {
namespace {

using Json = nlohmann::ordered_json;

/// A member as text: a string bare, a list with commas, and nothing if it is absent.
std::string word(const Json& object, const char* member) {
  const Json value = object.value(member, Json(""));
  if (value.is_array()) return fmt::format("{}", fmt::join(value.get<std::vector<std::string>>(), ", "));
  return value.is_string() ? value.get<std::string>() : value.dump();
}

/// The source line that an entry names, after a colon. Empty if it is not quoted.
std::string quote(const Json& account, const Json& entry) {
  for (const Json& quote : account.value("quotes", Json::array())) {
    if (quote["line"] == entry["line"] && quote["file"] == entry["file"]) return ":  " + word(quote, "text");
  }
  return "";
}

std::string dealing(const Json& entry) {
  const std::string dealt = word(entry, "dealt");
  return dealt.empty() ? "" : "    with " + dealt + "\n";
}

std::string statement_text(const Json& account, const Json& statement) {
  const std::string line = quote(account, statement);
  std::string text =
      fmt::format("  {}[{}], line {}{}\n    runs on {}", word(statement, "name"), word(statement, "counters"),
                  word(statement, "line"), line.empty() ? ", writes " + word(statement, "writes") : line,
                  word(statement, "runs_on"));
  if (!word(statement, "order").empty()) text += ", in the order of " + word(statement, "order");
  if (account["statements"].size() > 1) {
    if (statement.contains("turn")) text += fmt::format(", with turn {} in a tie", statement["turn"].get<int>() + 1);
    if (statement.contains("share")) text += fmt::format("; {:.1f}% of the work", 100 * statement.value("share", 0.0));
  }
  return text + "\n" + dealing(statement);
}

std::string array_text(const Json& /*account*/, const Json& array) {
  std::string text = "  " + word(array, "name");
  for (const Json& index : array["indices"]) text += fmt::format("[{}]", index.get<std::string>());
  text += fmt::format(" lives on {}{}{}{}\n{}", word(array, "lives_on"), array["temporary"] ? " (a temporary)" : "",
                      array["skewed"] ? " (stored in the nearest boxes)" : "",
                      array.contains("bytes") ? "; " + bytes_text(array["bytes"]) : "", dealing(array));
  const Json homes = array.value("homes", Json::array());
  for (const Json& home : homes) {
    if (home == homes.back() && array["holders"] > homes.size()) text += "    ...\n";
    text += fmt::format("    rank {} holds {}\n", word(home, "rank"), word(home, "elements"));
  }
  return text;
}

std::string step_text(const Json& step, const std::string& indent) {
  if (step.contains("stage")) {
    return fmt::format("{}stage {}: {}{}\n", indent, word(step, "stage"), word(step, "statements"),
                       step["moves"].empty() ? "" : ", exchanging " + word(step, "moves"));
  }
  std::string text = indent + (step["count"] > 0 ? counted(step["count"], "step") : "steps");
  if (!word(step, "along").empty())
    text += fmt::format(" along {} of {}", word(step, "along"), word(step, "statement"));
  if (step["lag"] > 0)
    text += fmt::format(", each rank one step behind its neighbour, and {} more to drain", word(step, "lag"));
  text += "\n";
  for (const Json& inner : step["body"]) text += step_text(inner, indent + "  ");
  return text;
}

std::string exchange_text(const Json& /*account*/, const Json& exchange) {
  const double bytes = exchange.value("bytes", 0.0);
  return fmt::format("  {} of {} for {}{}{}\n    {}\n", word(exchange, "kind"), word(exchange, "references"),
                     word(exchange, "statement"), bytes > 0 ? ", " + bytes_text(bytes) + " in all" : "",
                     exchange.value("collective", false) ? ", by collectives" : "", word(exchange, "cause"));
}

std::string loop_text(const Json& account, const Json& loop) {
  const std::string counter = word(loop, "counter");
  const Json& source = loop["source"];
  const Json& sink = loop["sink"];
  std::string text =
      fmt::format("  {} ({}): line {} {} {}, and in a later iteration line {} {} it as {}\n", counter,
                  word(loop, "kind"), word(source, "line"), word(source, "access"), word(source, "reference"),
                  word(sink, "line"), word(sink, "access"), word(sink, "reference"));
  const std::string first = quote(account, source);
  const std::string second = quote(account, sink);
  if (!first.empty()) text += fmt::format("    line {}{}\n", word(source, "line"), first);
  if (!second.empty() && second != first) text += fmt::format("    line {}{}\n", word(sink, "line"), second);
  if (loop.contains("example")) {
    const Json& example = loop["example"];
    text += fmt::format("    example: {0}, at {1} = {2} and then at {1} = {3}\n", word(example, "element"), counter,
                        word(example, "earlier"), word(example, "later"));
  }
  return text + fmt::format("    effect: {}\n    remedy: {}\n", word(loop, "effect"), word(loop, "remedy"));
}

std::string form_text(const Json& account) {
  const bool is_serial = account["predicted"].value("in_effect_serial", false);
  return word(account, "form") + (is_serial ? "; in effect serial, since its ranks mostly wait for each other" : "");
}

std::string candidates_text(const Json& candidates) {
  std::string text = "\nCandidates, with their predicted time and the most memory on a rank\n";
  for (int c = 0; const Json& candidate : candidates) {
    text += fmt::format("  {}{:2} {:>9} {:>9}  {}: {}\n", candidate["chosen"] ? '*' : ' ', c++,
                        seconds_text(candidate["seconds"]), bytes_text(candidate["max_peak_bytes"]),
                        word(candidate, "form"), word(candidate, "verdict"));
  }
  return text;
}

}  // namespace

std::string prediction_text(const Json& predicted) {
  return fmt::format(
      "\nPredicted: {}; a rank receives at most {} and holds at most {}\n"
      "  work imbalance {:.2f}, critical path {:.2f} (1 is perfect)\n",
      seconds_text(predicted["seconds"]), bytes_text(predicted["max_bytes_received"]),
      bytes_text(predicted["max_peak_bytes"]), predicted["work_imbalance"].get<double>(),
      predicted["critical_path"].get<double>());
}

std::string account_text(const Json& account) {
  const bool has_sizes = account.contains("predicted");
  std::string text = word(account, "nest") + (has_sizes ? ": " + form_text(account) : "") + "\n";
  const auto section = [&](const char* member, const char* title, const auto& entry_text) {
    if (!account.value(member, Json()).empty()) text += fmt::format("\n{}\n", title);
    for (const Json& entry : account.value(member, Json())) text += entry_text(account, entry);
  };
  section("statements", "Statements, on virtual processors", statement_text);
  section("arrays", "Arrays", array_text);
  section("steps", "Order of work, which all ranks walk through",
          [](const Json& /*account*/, const Json& step) { return step_text(step, "  "); });
  section("exchanges", "Exchanges", exchange_text);
  if (account["exchanges"].empty()) text += "\nNo exchanges\n";
  section("serial_loops", "Loops that a dependence keeps serial", loop_text);
  if (has_sizes) text += prediction_text(account["predicted"]) + candidates_text(account["candidates"]);
  for (const Json& note : account["notes"]) text += fmt::format("Note: {}\n", note.get<std::string>());
  return text;
}

}  // namespace loopcast

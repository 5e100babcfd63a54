#include "mapper/page/page.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <map>
#include <nlohmann/json.hpp>

#include "mapper/draw/markup.hpp"
#include "mapper/explain/units.hpp"
#include "mapper/page/heat_maps.hpp"
#include "mapper/page/homes.hpp"

namespace loopcast::page {
namespace {

using draw::escaped;
using Json = nlohmann::ordered_json;

constexpr const char* head = R"(<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body { font: 15px/1.45 sans-serif; color: #1c1c1c; background: white; max-width: 1060px; margin: 1.5em auto; padding: 0 1em }
h1 { margin-bottom: 0 }
h2 { font-size: 1.15em; border-bottom: 1px solid #ccc; margin: 1.4em 0 .6em }
figure { display: inline-block; vertical-align: top; margin: 0 .6em .8em 0; max-width: 100% }
figure.home { width: 280px }
figure.home figcaption { padding-left: 24px }
figcaption { font-size: 13px; color: #444 }
svg { display: block; max-width: 100%; height: auto }
pre, code { font: 13px/1.4 monospace; white-space: pre-wrap; overflow-wrap: anywhere; tab-size: 4 }
table { border-collapse: collapse; width: 100% }
td { vertical-align: top; padding: 0 .5em }
td.number { color: #777; text-align: right; width: 2em; font: 13px/1.6 monospace; user-select: none }
tr.marked { background: #f1f5fa }
.note { font-size: 13px; margin: 2px 0 4px 2em; padding-left: .6em; border-left: 4px solid }
.statement { border-color: #4e8fd0 }
.exchange { border-color: #f29e3b }
.serial { border-color: #e16769 }
.key { white-space: nowrap; margin-right: 1em }
.key i { display: inline-block; width: 11px; height: 11px; margin-right: 4px }
</style>
)";

/// So many lines are shown before the first line with a note, and after the last.
constexpr int context_lines = 20;

/// By file and line, the notes in HTML.
using Notes = std::map<std::string, std::map<int, std::string>>;

std::string word(const Json& object, const char* member) {
  return object.value(member, "");
}

std::string exchange_note(const Json& exchange) {
  const double bytes = exchange.value("bytes", 0.0);
  return fmt::format("{} of {}{}: {}", word(exchange, "kind"),
                     fmt::join(exchange["references"].get<std::vector<std::string>>(), ", "),
                     bytes > 0 ? ", " + bytes_text(bytes) + " in all" : "", word(exchange, "cause"));
}

std::string loop_note(const Json& loop) {
  const auto end = [](const Json& access) {
    return fmt::format("line {} {} {}", access["line"].get<int>(), word(access, "access"), word(access, "reference"));
  };
  return fmt::format("loop {} is serial: {}, and later {}; {}. Remedy: {}", word(loop, "counter"), end(loop["source"]),
                     end(loop["sink"]), word(loop, "effect"), word(loop, "remedy"));
}

Notes notes_of(const Json& account) {
  Notes notes;
  const auto add = [&](const Json& place, const char* kind, const std::string& text) {
    notes[place["file"]][place["line"]] += fmt::format(R"(<div class="note {}">{}</div>)", kind, escaped(text));
  };
  for (const Json& region : account.value("regions", Json::array())) {
    const std::string note = fmt::format("{} {}", word(region, "name"), word(region, "summary"));
    if (notes[region["file"]][region["line"]].find(escaped(note)) == std::string::npos)
      add(region, region["is_serial"] ? "serial" : "statement", note);
    for (const Json& move : region["moves"]) add(region, "exchange", word(move, "summary"));
  }
  for (const Json& statement : account["statements"]) {
    const std::string order = word(statement, "order");
    const std::string dealt = word(statement, "dealt");
    add(statement, "statement",
        fmt::format("{} runs on {}{}{}", word(statement, "name"), word(statement, "runs_on"),
                    order.empty() ? "" : ", in the order of " + order, dealt.empty() ? "" : ", with " + dealt));
    for (const Json& exchange : account["exchanges"]) {
      if (exchange["statement"] == statement["name"]) add(statement, "exchange", exchange_note(exchange));
    }
  }
  for (const Json& loop : account["serial_loops"]) add(loop["sink"], "serial", loop_note(loop));
  return notes;
}

std::string source_section(const Json& account, const Source& source) {
  std::string html;
  for (const auto& [file, notes] : notes_of(account)) {
    const std::vector<std::string> lines = lines_of(source, file);
    html += fmt::format("<h2>Source: {}</h2>\n<table class=\"source\">\n", escaped(file));
    const int last = std::max(notes.rbegin()->first,
                              std::min(static_cast<int>(lines.size()), notes.rbegin()->first + context_lines));
    for (int number = std::max(1, notes.begin()->first - context_lines); number <= last; ++number) {
      const bool is_marked = notes.contains(number);
      if (!is_marked && number > std::ssize(lines)) continue;
      html += fmt::format(
          "<tr{}><td class=\"number\">{}</td><td><code>{}</code>{}</td></tr>\n", is_marked ? " class=\"marked\"" : "",
          number, number > std::ssize(lines) ? "" : escaped(lines[number - 1]), is_marked ? notes.at(number) : "");
    }
    html += "</table>\n";
  }
  return html;
}

std::string summary(const Json& account) {
  if (!account.contains("predicted")) return "<p>Give the nest's sizes to get pictures and predictions.</p>\n";
  const Json& predicted = account["predicted"];
  return fmt::format("<p>{}.<br>Predicted: {} for a call. A rank receives at most {}, and holds at most {}.</p>\n",
                     escaped(word(account, "form")), seconds_text(predicted["seconds"]),
                     bytes_text(predicted["max_bytes_received"]), bytes_text(predicted["max_peak_bytes"]));
}

std::string scaling_figures(const std::vector<draw::Curve::Point>& times) {
  const draw::Curve time{"the best plan for each count", 0, true, times};
  draw::Curve efficiency = time;
  for (auto& [ranks, value] : efficiency.points)
    value = value > 0 ? times[0].value * times[0].ranks / value / ranks : 1;
  return fmt::format("<figure>{}</figure><figure>{}</figure>\n",
                     scaling_chart("Predicted time of a call", draw::Quantity::seconds, {time}),
                     scaling_chart("Predicted efficiency", draw::Quantity::efficiency, {efficiency}));
}

}  // namespace

std::string pictures_of(const Choice& choice, const std::vector<draw::Curve::Point>& times) {
  return "<h2>Arrays, by home rank</h2>\n" + home_figures(choice) + "<h2>Tiles, by rank and step</h2>\n" +
         tile_figure(choice) + "<h2>Traffic between ranks</h2>\n" + traffic_figure(choice) +
         (times.empty() ? "" : "<h2>Predicted scaling at these sizes</h2>\n" + scaling_figures(times));
}

std::string page_of(const Explanation& explanation, const Source& source, const std::string& pictures) {
  const Json account = Json::parse(explanation.json);
  return fmt::format(
      "{0}<title>loopcast: {1}</title>\n<h1>{1}</h1>\n{2}{3}{4}<h2>The report</h2>\n<pre>{5}</pre>\n</html>\n", head,
      escaped(word(account, "nest")), summary(account), source_section(account, source), pictures,
      escaped(explanation.text));
}

}  // namespace loopcast::page

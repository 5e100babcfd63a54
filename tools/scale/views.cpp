#include "tools/scale/views.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "mapper/explain/units.hpp"

namespace loopcast::scale {
namespace {

using Json = nlohmann::ordered_json;

/// A study has one launcher, so its runs are all real or all simulated.
std::array<const char*, 2> kinds_in(const Json& results) {
  const bool is_simulated =
      std::ranges::any_of(results["points"], [](const Json& point) { return point.contains("simulated"); });
  return {is_simulated ? "simulated" : "measured", "predicted"};
}

std::string scalars_text(const Json& scalars) {
  std::vector<std::string> words;
  for (const auto& [name, value] : scalars.items()) words.push_back(name + "=" + value.get<std::string>());
  return fmt::format("{}", fmt::join(words, " "));
}

bool is_oversubscribed(const Json& point) {
  return point.contains("measured") && point["measured"]["oversubscribed"].get<bool>();
}

/// Quoted, and with an apostrophe before whatever a spreadsheet could take for a formula.
std::string csv_field(const std::string& text) {
  std::string field = text.find_first_of("=+-@\t\r\n") == 0 ? "\"'" : "\"";
  for (const char c : text) field.append(c == '"' ? 2 : 1, c);
  return field + '"';
}

}  // namespace

std::string table_of(const Json& results) {
  const auto columns = [](const Json& point, const char* kind) {
    if (!point.contains(kind)) return fmt::format("{:>11}{:>12}", "-", "-");
    return fmt::format("{:>11}{:>11.0f}%", seconds_text(point[kind]["seconds"]),
                       100 * point[kind]["efficiency"].get<double>());
  };
  const char* const of_runs = kinds_in(results)[0];
  std::string text = fmt::format("series   ranks{:>12}  efficiency  predicted  efficiency  scalars\n", of_runs);
  for (const Json& point : results["points"]) {
    text += fmt::format("{:<6}{:>8}{}{}{}  {}\n", point["series"].get<std::string>(), point["ranks"].get<int>(),
                        is_oversubscribed(point) ? '*' : ' ', columns(point, of_runs), columns(point, "predicted"),
                        scalars_text(point["scalars"]));
  }
  if (std::ranges::any_of(results["points"], is_oversubscribed))
    text += "* Ranks or threads share cores, so the time says little.\n";
  return text;
}

std::string csv_of(const Json& results) {
  const Json& setup = results["setup"];
  std::string text = "version,file,nest,series,ranks,scalars,kind,seconds,efficiency,oversubscribed\n";
  for (const Json& point : results["points"]) {
    for (const char* kind : kinds_in(results)) {
      if (!point.contains(kind)) continue;
      text += fmt::format("{},{},{},{},{},{},{},{:.6g},{:.4g},{}\n", results["version"].get<int>(),
                          csv_field(setup["file"]), csv_field(setup["nest"]), point["series"].get<std::string>(),
                          point["ranks"].get<int>(), csv_field(scalars_text(point["scalars"])), kind,
                          point[kind]["seconds"].get<double>(), point[kind]["efficiency"].get<double>(),
                          point[kind].value("oversubscribed", false));
    }
  }
  return text;
}

std::string plot_of(const Json& results, draw::Quantity quantity) {
  const bool is_time = quantity == draw::Quantity::seconds;
  std::vector<draw::Curve> curves;
  for (int colour = 0; const std::string series : {"strong", "weak"}) {
    // The measured points come last, to lie on top.
    for (const bool is_predicted : {true, false}) {
      const char* kind = kinds_in(results).at(is_predicted ? 1 : 0);
      draw::Curve curve{series + " scaling", colour, is_predicted};
      curve.is_simulated = std::string_view(kind) == "simulated";
      int crowded_from = 0;
      for (const Json& point : results["points"]) {
        if (point["series"] != series || !point.contains(kind)) continue;
        curve.points.push_back({point["ranks"], point[kind][is_time ? "seconds" : "efficiency"]});
        if (!is_predicted && crowded_from == 0 && is_oversubscribed(point)) crowded_from = point["ranks"];
      }
      if (crowded_from > 0) curve.name += fmt::format(" (too few cores from {} on)", counted(crowded_from, "rank"));
      if (!curve.points.empty()) curves.push_back(curve);
    }
    ++colour;
  }
  const Json& setup = results["setup"];
  return scaling_chart(fmt::format("{} of {}, from {}", is_time ? "Time" : "Efficiency",
                                   setup["nest"].get<std::string>(), scalars_text(setup["scalars"])),
                       quantity, curves);
}

}  // namespace loopcast::scale

#include "mapper/explain/routine_account.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <set>

#include "mapper/control/ranks.hpp"
#include "mapper/explain/account.hpp"
#include "mapper/explain/text.hpp"
#include "mapper/explain/units.hpp"

namespace loopcast {
namespace {

using Json = nlohmann::ordered_json;

std::string summary_of(const RegionForecast& region) {
  return fmt::format("{}{}{}", region.form, region.sizes.empty() ? "" : " at " + region.sizes,
                     region.cause.empty() ? "" : ", since " + region.cause);
}

Json region_json(const Forecast& forecast, const RegionForecast& region) {
  Json moves = Json::array();
  for (const MoveForecast& move : region.moves) {
    moves.push_back({{"array", move.array},
                     {"from", move.from},
                     {"to", move.to},
                     {"bytes", std::llround(move.bytes)},
                     {"count", move.count},
                     {"summary", fmt::format("first moves {}, which lies {}, to lie {}: {}, {}", move.array, move.from,
                                             move.to, bytes_text(move.bytes), counted(move.count, "time"))}});
  }
  return {{"name", region.name},
          {"file", region.place.file},
          {"line", region.place.line},
          {"kind", region.kind},
          {"form", region.form},
          {"cause", region.cause},
          {"summary", summary_of(region)},
          {"ranks", region.ranks},
          {"calls", region.calls},
          {"seconds", region.seconds},
          {"is_serial", forecast.is_serial(region)},
          {"moves", moves}};
}

/// The regions of a list that share their first scopes, as a tree. Its leaves hold their numbers.
Json tree_of(const Forecast& forecast, std::vector<int> regions, std::size_t depth) {
  Json parts = Json::array();
  while (!regions.empty()) {
    const std::vector<RegionForecast::Scope>& scopes = forecast.regions[regions[0]].scopes;
    if (scopes.size() == depth) {
      parts.push_back({{"region", regions[0]}});
      regions.erase(regions.begin());
      continue;
    }
    const RegionForecast::Scope& scope = scopes[depth];
    const auto others = std::ranges::stable_partition(regions, [&](int region) {
      const std::vector<RegionForecast::Scope>& own = forecast.regions[region].scopes;
      return own.size() > depth && own[depth].identity == scope.identity;
    });
    parts.push_back({{"kind", scope.function.empty() ? "loop" : "call"},
                     {"function", scope.function},
                     {"file", scope.place.file},
                     {"line", scope.place.line},
                     {"cause", scope.cause},
                     {"parts", tree_of(forecast, {regions.begin(), others.begin()}, depth + 1)}});
    regions.erase(regions.begin(), others.begin());
  }
  return parts;
}

std::string tree_text(const Json& account, const Json& parts, const std::string& indent) {
  std::string text;
  for (const Json& part : parts) {
    if (!part.contains("region")) {
      const std::string function = part["function"];
      const std::string cause = part["cause"];
      text += fmt::format("{}line {}: {}{}\n", indent, part["line"].get<int>(),
                          function.empty() ? "a loop" : "calls " + function,
                          cause.empty() ? "" : ", which is no region since " + cause);
      text += tree_text(account, part["parts"], indent + "  ");
      continue;
    }
    const Json& region = account["regions"][part["region"].get<int>()];
    text += fmt::format("{}line {}: region {}: {}\n", indent, region["line"].get<int>(),
                        region["name"].get<std::string>(), region["summary"].get<std::string>());
    text += fmt::format("{}    {} on {}, {} in all\n", indent, counted(region["calls"], "time"),
                        counted(region["ranks"], "rank"), seconds_text(region["seconds"]));
    for (const Json& move : region["moves"])
      text += fmt::format("{}    {}\n", indent, move["summary"].get<std::string>());
  }
  return text;
}

std::string text_of(const Json& account) {
  std::string text = fmt::format("{} on {}: {}\n", account["nest"].get<std::string>(),
                                 counted(account["rank_count"], "rank"), account["form"].get<std::string>());
  if (!account["control"].empty())
    text += "\nControl, which every rank runs alike\n" + tree_text(account, account["control"], "  ");
  std::string serial;
  for (const Json& region : account["regions"]) {
    const std::string line = fmt::format("  {}:{}: {}\n", region["file"].get<std::string>(), region["line"].get<int>(),
                                         region["summary"].get<std::string>());
    if (region["is_serial"] && serial.find(line) == std::string::npos) serial += line;
  }
  if (!serial.empty()) text += "\nSerial work\n" + serial;
  if (account.contains("predicted")) text += prediction_text(account["predicted"]);
  if (!account["notes"].empty()) text += "\nNotes\n";
  for (const Json& note : account["notes"]) text += fmt::format("  {}\n", note.get<std::string>());
  return text;
}

}  // namespace

double Forecast::total(double RegionForecast::* figure) const {
  double sum = 0;
  for (const RegionForecast& region : regions) sum += region.*figure;
  return sum;
}

bool Forecast::is_serial(const RegionForecast& region) const {
  const bool is_forced = region.kind != "affine" && region.kind != "opaque" && region.cause != control::little_work;
  return is_forced || (ranks > 2 && region.longest_chain > region.operations / 2 &&
                       region.operations > total(&RegionForecast::operations) / 20);
}

Explanation explain(const Forecast& forecast) {
  std::set<std::string> names;
  std::vector<int> all;
  Json regions = Json::array();
  for (const RegionForecast& region : forecast.regions) {
    names.insert(region.name);
    all.push_back(static_cast<int>(all.size()));
    regions.push_back(region_json(forecast, region));
  }
  Json account{
      {"version", account_version},
      {"nest", forecast.name},
      {"rank_count", forecast.ranks},
      {"form", forecast.has_sizes ? "a control level over " + counted(std::ssize(names), "region") : "a control level"},
      {"control", tree_of(forecast, all, 0)},
      {"regions", regions},
      {"notes", forecast.notes}};
  // Readers find all the members of a nest's account, since they cannot know which of the two a function is.
  for (const char* list : {"statements", "arrays", "exchanges", "serial_loops", "quotes"})
    account[list] = Json::array();
  if (forecast.has_sizes) {
    account["grid"] = std::vector{forecast.ranks};
    account["instances"] = forecast.total(&RegionForecast::operations);
    account["steps"] = account["candidates"] = Json::array();
    const double share = forecast.total(&RegionForecast::operations) / forecast.ranks;
    const auto in_shares = [&](double RegionForecast::* figure) {
      return share > 0 ? forecast.total(figure) / share : 1;
    };
    account["predicted"] = {{"seconds", forecast.total(&RegionForecast::seconds)},
                            {"bookkeeping_seconds", 0.0},
                            {"max_bytes_received", std::llround(forecast.bytes_received)},
                            {"max_peak_bytes", std::llround(forecast.peak_bytes)},
                            {"work_imbalance", in_shares(&RegionForecast::busiest)},
                            {"critical_path", in_shares(&RegionForecast::longest_chain)},
                            {"in_effect_serial", forecast.ranks > 1 && in_shares(&RegionForecast::longest_chain) >
                                                                           (forecast.ranks + 1) / 2.0}};
  }
  const std::string json = account.dump(2, ' ', false, Json::error_handler_t::replace);
  return {text_of(Json::parse(json)), json};
}

}  // namespace loopcast

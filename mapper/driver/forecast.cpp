#include "mapper/driver/forecast.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "mapper/driver/pipeline.hpp"
#include "mapper/driver/planning_ranks.hpp"
#include "mapper/explain/account.hpp"

namespace loopcast {
namespace {

using control::Analysed;

/// Counts the operations of a call.
class CountingRanks : public control::IdleRanks {
 public:
  void run(const control::NestCall& call, std::span<Scalar> /*results*/) override { operations += call.operations; }
  void run(const control::OpaqueCall& call, std::span<Scalar> /*results*/) override { operations += call.operations; }

  double operations = 0;
};

/// It leaves the routine's own kernels alone, since one rank may be asking.
control::Rehearsed rehearse_apart(const Signature& signature, const CallValues& values, bool spreads,
                                  const std::function<control::Ranks&(const Analysed&)>& ranks_for) {
  Analysed own(signature.routine()->routine, signature.routine()->mode);
  std::vector<control::PortValue> ports = port_values(own.routine, values);
  return rehearse(own, ranks_for(own), ports, spreads, {});
}

}  // namespace

Signature signature_of(const Source& source, const Settings& settings) {
  const bool names_plan =
      settings.method == Method::paper || settings.grid_dims > 0 || !settings.grid.empty() || settings.candidate >= 0;
  return {source, settings.float_mode, !names_plan};
}

Forecast forecast(const Signature& signature, const CallValues& values, int ranks, const Settings& settings) {
  Forecast result{signature.name(), ranks};
  if (signature.nest() != nullptr) {
    const BoundProgram call = bound(*signature.nest(), values);
    const auto choice = std::make_shared<Choice>(make_plan(call.program, call.sizes, ranks, settings));
    const Cost cost = close_estimate(*choice);
    result.regions.push_back({.name = signature.name(),
                              .kind = "affine",
                              .calls = 1,
                              .seconds = cost.seconds,
                              .operations = cost.sequential_instances,
                              .longest_chain = cost.longest_chain,
                              .choice = choice});
    return result;
  }
  std::optional<PlanningRanks> planner;
  const control::Rehearsed outcome = rehearse_apart(
      signature, values, settings.spreads,
      [&](const Analysed& routine) -> control::Ranks& { return planner.emplace(routine, settings, result); });
  if (!outcome.error.empty()) throw Refusal(outcome.error);
  if (outcome.has_guessed)
    result.notes.emplace_back(
        "some counts depend on data: the prediction assumes even work, and one pass of a loop of unknown length");
  if (outcome.is_cut_short) result.notes.emplace_back("the prediction covers only the start of the call");
  return result;
}

double predicted_seconds(const Signature& signature, const CallValues& values, int ranks, const Settings& settings) {
  return forecast(signature, values, ranks, settings).total(&RegionForecast::seconds);
}

double instances_of(const Signature& signature, const CallValues& values) {
  if (signature.nest() != nullptr) {
    const BoundProgram call = bound(*signature.nest(), values);
    return WorkEstimate(Analysis(*call.program), call.sizes).instances;
  }
  CountingRanks counter;
  rehearse_apart(signature, values, true, [&](const Analysed& /*routine*/) -> control::Ranks& { return counter; });
  return counter.operations;
}

Explanation explain_routine(const Signature& signature, const std::optional<CallValues>& values, int ranks,
                            const Settings& settings) {
  if (!values)
    return explain(Forecast{
        signature.name(), ranks, false, {}, 0, 0, {"its regions depend on its arguments: give those to see them"}});
  return explain(forecast(signature, *values, ranks, settings));
}

void require_parallel(const Signature& signature, const CallValues& values, int ranks, Settings settings) {
  // On two ranks, a perfect plan has half of the work on its critical path too.
  constexpr int least_ranks = 8;
  settings = {.float_mode = settings.float_mode, .method = settings.method, .spreads = true};
  const Forecast plans = forecast(signature, values, std::clamp(ranks, least_ranks, 2 * least_ranks), settings);
  const double work = plans.total(&RegionForecast::operations);
  const double chain = plans.total(&RegionForecast::longest_chain);
  if (2 * chain <= work) return;
  std::string causes;
  for (const RegionForecast& region : plans.regions) {
    if (!plans.is_serial(region)) continue;
    std::string lines =
        region.choice ? "" : fmt::format("\n  {}:{}: {}", region.place.file, region.place.line, region.cause);
    const auto account =
        nlohmann::json::parse(region.choice ? explain(*region.choice, settings).json : R"({"serial_loops": []})");
    for (const nlohmann::json& loop : account["serial_loops"]) {
      const auto word = [](const nlohmann::json& text) { return text.get<std::string>(); };
      lines +=
          fmt::format("\n  {}:{}: loop {} is serial: it {} {}, and later {} {}", word(loop["sink"]["file"]),
                      loop["sink"]["line"].get<int>(), word(loop["counter"]), word(loop["source"]["access"]),
                      word(loop["source"]["reference"]), word(loop["sink"]["access"]), word(loop["sink"]["reference"]));
    }
    if (causes.find(lines) == std::string::npos) causes += lines;
  }
  throw Refusal(fmt::format("{} must be parallel, but its critical path is {:.0f}% of its work{}", signature.name(),
                            100 * std::min(1.0, chain / work), causes));
}

}  // namespace loopcast

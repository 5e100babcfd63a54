#include "tools/scale/results.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "mapper/explain/units.hpp"
#include "support/refusal.hpp"
#include "tools/command/files.hpp"

namespace loopcast::scale {
namespace {

using Json = nlohmann::ordered_json;

Json object_of(const std::vector<command::Binding>& scalars) {
  Json object = Json::object();
  for (const auto& [name, value] : scalars) object[name] = value;
  return object;
}

/// What all points have in common. Bytes that are not UTF-8 become replacement characters.
Json setup_of(const Study& study) {
  const Json setup{{"nest", study.nest},
                   {"file", study.file},
                   {"source_digest", study.source_digest},
                   {"scalars", object_of(study.scalars)},
                   {"options", study.run_options},
                   {"launcher", study.launcher},
                   {"loopcast", LOOPCAST_VERSION}};
  return Json::parse(setup.dump(-1, ' ', false, Json::error_handler_t::replace));
}

/// Discarded if the file holds no JSON.
Json read_json(const std::filesystem::path& path) {
  return Json::parse(command::read_file(path), nullptr, false);
}

Json measurement_of(const Json& report, const Study& study, const Point& point) {
  const std::vector<double> runs = report.at("seconds").at("runs");
  const Json& environment = report.at("environment");
  // A report need not tell how its ranks were bound.
  const int cores = environment.value(
      "cores_per_rank", environment.at("hosts").get<int>() * environment.at("cores").get<int>() / point.ranks);
  return {{"seconds", std::ranges::min(runs)},       {"efficiency", nullptr},     {"runs", runs},
          {"oversubscribed", study.threads > cores}, {"plan", report.at("form")}, {"environment", environment}};
}

/// Efficiency is the work of a rank in a second, beside that of the first point of the same series and kind.
void add_efficiencies(Json& points, const char* kind) {
  std::map<std::string, double> first_rates;
  for (Json& point : points) {
    if (!point.contains(kind)) continue;
    const double seconds = std::max(1e-12, point[kind]["seconds"].get<double>());
    const double rate = std::max(1.0, point["instances"].get<double>()) / point["ranks"].get<double>() / seconds;
    point[kind]["efficiency"] = rate / first_rates.try_emplace(point["series"].get<std::string>(), rate).first->second;
  }
}

}  // namespace

void claim_folder(const Study& study) {
  const std::filesystem::path points = study.folder / "points";
  std::error_code error;
  create_directories(points, error);
  if (error) throw Refusal(fmt::format("cannot make the folder {}: {}", points.string(), error.message()));
  const std::filesystem::path path = points / "setup";
  command::require_writable(path);
  Json setup{{"version", results_version}};
  setup.update(setup_of(study));
  const auto is_report = [](const std::filesystem::path& file) { return file.extension() == ".json"; };
  if (std::any_of(std::filesystem::directory_iterator(points), {}, is_report)) {
    const Json earlier = exists(path) ? read_json(path) : Json();
    for (const auto& [member, value] : setup.items()) {
      const Json before = earlier.contains(member) ? earlier[member] : Json();
      // The order of the scalars means nothing, and nor does the way to the file.
      if (member == "file" || nlohmann::json(before) == nlohmann::json(value)) continue;
      if (member == "source_digest" && before == study.digest_with_system_headers()) continue;
      throw Refusal(
          fmt::format("{} holds the points of another study: its {} was {}, and is now {}\n"
                      "  name another folder with --out, or delete this one",
                      study.folder.string(), member, before.dump(), value.dump()));
    }
  }
  command::write_file(path, setup.dump(2) + '\n');
}

std::string fault_in_report(const std::filesystem::path& path, const Point& point) {
  if (!exists(path)) return "it wrote no report; all hosts must see the same files";
  const Json report = read_json(path);
  const auto has = [&](const char* pointer) { return report.contains(Json::json_pointer(pointer)); };
  if (!std::ranges::all_of(std::array{"/seconds/runs/0", "/ranks/0", "/environment", "/form", "/predicted"}, has))
    return "its report is damaged";
  if (std::ssize(report["ranks"]) == point.ranks) return "";
  return fmt::format("it ran on {}, so the launcher does not suit this MPI; srun may need --mpi=pmi2 or --mpi=pmix",
                     counted(std::ssize(report["ranks"]), "rank"));
}

Json results_of(const Study& study, const std::map<std::string, double>& predictions) {
  Json points = Json::array();
  for (const Point& point : study.points) {
    Json entry{{"series", point.series},
               {"ranks", point.ranks},
               {"scalars", object_of(point.scalars)},
               {"instances", point.instances}};
    if (const std::filesystem::path path = study.path_of(point, "json"); exists(path)) {
      if (const std::string fault = fault_in_report(path, point); !fault.empty())
        throw Refusal(fmt::format("{} is of no use: {}\n  delete it, and that point runs again", path.string(), fault));
      const Json report = read_json(path);
      entry[report["environment"].value("simulated", false) ? "simulated" : "measured"] =
          measurement_of(report, study, point);
      entry["predicted"]["seconds"] = report["predicted"].at("seconds");
    } else if (predictions.contains(point.name)) {
      entry["predicted"]["seconds"] = predictions.at(point.name);
    }
    points.push_back(entry);
  }
  for (const char* kind : {"measured", "simulated", "predicted"}) add_efficiencies(points, kind);
  return {{"version", results_version}, {"setup", setup_of(study)}, {"points", points}};
}

}  // namespace loopcast::scale

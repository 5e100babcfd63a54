#pragma once

// The results of a study, as the JSON that is written. The table, the CSV and the plots are made from that alone.

#include <map>
#include <nlohmann/json_fwd.hpp>
#include <string>

#include "tools/scale/study.hpp"

namespace loopcast::scale {

/// Of the JSON, the CSV and the folder of points.
constexpr int results_version = 1;

/// Makes the study's folder. Refuses one that holds finished points of another nest, or of other options.
void claim_folder(const Study& study);

/// Why a file is not the report of a run of the point. Empty if it is.
std::string fault_in_report(const std::filesystem::path& path, const Point& point);

/// The finished points, from their reports. `predictions` gives seconds by name for the others, where they are known.
nlohmann::ordered_json results_of(const Study& study, const std::map<std::string, double>& predictions);

}  // namespace loopcast::scale

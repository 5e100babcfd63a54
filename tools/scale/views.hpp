#pragma once

// The results of a study (see results.hpp) for people and spreadsheets.

#include <nlohmann/json_fwd.hpp>
#include <string>

#include "mapper/draw/chart.hpp"

namespace loopcast::scale {

std::string table_of(const nlohmann::ordered_json& results);

/// One row for each measurement, and one for each prediction.
std::string csv_of(const nlohmann::ordered_json& results);

std::string plot_of(const nlohmann::ordered_json& results, draw::Quantity quantity);

}  // namespace loopcast::scale

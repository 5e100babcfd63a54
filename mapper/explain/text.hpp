#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>

namespace loopcast {

/// An account (see account.hpp) for people. Lines of the source are shown if the account has their "quotes".
std::string account_text(const nlohmann::ordered_json& account);

/// Its section with the member "predicted".
std::string prediction_text(const nlohmann::ordered_json& predicted);

}  // namespace loopcast

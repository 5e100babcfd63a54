#pragma once

// The page of `explain --html`. It has no script, and refers to nothing outside itself.

#include <string>

#include "mapper/draw/chart.hpp"
#include "mapper/explain/explain.hpp"

namespace loopcast::page {

/// The sections with the pictures of a plan. `times`, if any, are predicted at the same sizes, for other numbers of
/// ranks.
std::string pictures_of(const Choice& choice, const std::vector<draw::Curve::Point>& times);

/// The whole page: the annotated source, the pictures if there are any, and the report as text.
std::string page_of(const Explanation& explanation, const Source& source, const std::string& pictures);

}  // namespace loopcast::page

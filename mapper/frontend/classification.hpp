#pragma once

// The classifying and comparing macros of <math.h>, by the names of the compiler's built-ins behind them.

#include <string>
#include <vector>

#include "mapper/ir/program.hpp"

namespace loopcast::frontend {

bool is_classification(const std::string& name);

/// The same test in plain operations. It repeats its operands, so they should be cheap.
Expr classification(const std::string& name, const std::vector<Expr>& operands);

}  // namespace loopcast::frontend

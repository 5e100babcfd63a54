#pragma once

// What a call of a routine is expected to do: its regions under their loops and calls, and the moves between them.

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "mapper/explain/explain.hpp"
#include "mapper/ir/program.hpp"

namespace loopcast {

/// A redistribution before a region.
struct MoveForecast {
  std::string array{};
  std::string from{};
  std::string to{};
  double bytes = 0;  ///< that change ranks each time
  std::int64_t count = 0;
};

/// One region with one plan, at one place in the control tree.
struct RegionForecast {
  /// A loop of the control level, or a call of a function.
  struct Scope {
    const void* identity = nullptr;
    std::string function{};  ///< empty for a loop
    SourcePlace place{};
    std::string cause{};  ///< for which a loop cannot be a region; empty if it is better off as it is
  };

  std::string name{};
  SourcePlace place{};
  std::vector<Scope> scopes{};  ///< the outermost first
  std::string kind{};           ///< "affine", "opaque", "one rank", "every rank" or "interpreted"
  std::string form{};
  std::string cause{};
  std::string sizes{};
  int ranks = 1;  ///< that share its work
  std::int64_t calls = 0;
  // Of all its calls.
  double seconds = 0;
  double operations = 0;
  double longest_chain = 0;  ///< in operations
  double busiest = 0;        ///< the operations of a rank
  std::vector<MoveForecast> moves{};

  std::shared_ptr<const Choice> choice{};  ///< of an affine one
  std::optional<ParsedNest> nest{};
  std::string text{};  ///< the C that it is compiled from
};

struct Forecast {
  std::string name{};
  int ranks = 1;
  bool has_sizes = true;
  std::vector<RegionForecast> regions{};
  double bytes_received = 0;  ///< by a rank at most
  double peak_bytes = 0;
  std::vector<std::string> notes{};

  [[nodiscard]] double total(double RegionForecast::* figure) const;
  /// Whether the region is much work, and most of that lies on its critical path.
  [[nodiscard]] bool is_serial(const RegionForecast& region) const;
};

Explanation explain(const Forecast& forecast);

}  // namespace loopcast

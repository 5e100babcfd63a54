#pragma once

// Time or efficiency against the number of ranks, as SVG.

#include <cstdint>
#include <string>
#include <vector>

namespace loopcast::draw {

struct Curve {
  struct Point {
    int ranks = 1;
    double value = 0;
  };

  std::string name{};
  int colour = 0;
  /// A predicted curve is dashed, its points are hollow, and its legend and tips say so.
  bool is_predicted = false;
  std::vector<Point> points{};  ///< by rising ranks
  bool is_simulated = false;
};

enum class Quantity : std::uint8_t {
  seconds,     ///< on a logarithmic axis
  efficiency,  ///< 1 is perfect
};

std::string scaling_chart(const std::string& title, Quantity quantity, const std::vector<Curve>& curves);

}  // namespace loopcast::draw

#pragma once

#include <string>
#include <vector>

#include "mapper/allocation/variant.hpp"

namespace loopcast {

/// What measurement needs to know of a planned call: what runs, and what could run instead.
struct PlanSummary {
  std::string nest{};
  std::string form{};
  Variant variant{};  ///< that asks for this plan again; with shares whenever it has blocks
  std::vector<Alternative> alternatives{};
  bool is_stretchable = false;
  int first_position = 0;         ///< of the grid's origin
  std::vector<int> strides{};     ///< by grid dimension, from one position to the next
  std::vector<int> host_shape{};  ///< as in `Placement`
  double predicted_seconds = 0;
  double moving_seconds = 0;  ///< to give all its arrays other blocks
  bool has_views = false;     ///< whose blocks are the application's to choose
  double regret_seconds = 0;  ///< that a call loses to the layouts in which it leaves its arrays
  std::string memory_key{};   ///< under which the cache keeps the variant that wins
};

}  // namespace loopcast

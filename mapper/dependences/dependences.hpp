#pragma once

#include <cstdint>
#include <vector>

#include "mapper/ir/program.hpp"

namespace loopcast {

/// A direct dependence: no write that is sure to happen comes between the two accesses. For `input`, no read does.
struct Dependence {
  enum class Kind : std::uint8_t {
    flow,    ///< a read after a write
    anti,    ///< a write after a read
    output,  ///< a write after a write
    input,   ///< a read after a read, the paper's in-dependence: it binds no order, but offers reuse
  };

  Kind kind = Kind::flow;
  AccessId source;
  AccessId sink;
  isl::map pairs;  ///< { source instance -> sink instance }
};

/// The direct dependences of all four kinds, by exact dataflow analysis.
std::vector<Dependence> find_dependences(const Program& program);

}  // namespace loopcast

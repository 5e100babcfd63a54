#pragma once

namespace loopcast {

/// Under another MPI's launcher, each process takes itself for the only rank, and would do the whole work. This
/// throws then, and names the right launcher. MPI must be initialised.
void require_matching_launcher();

}  // namespace loopcast

#include "mapper/prepare/prepare.hpp"

namespace loopcast {

Program prepare(const Program& program, FloatMode mode, bool /*may_expand*/) {
  Program prepared = program;
  prepared.float_mode = mode;
  return prepared;
}

}  // namespace loopcast

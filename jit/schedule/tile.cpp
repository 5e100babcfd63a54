#include "jit/schedule/tile.hpp"

namespace loopcast::tiling {

References find_references(const Program& program, const Tile& tile) {
  References references;
  tile.instances.foreach_set([&](const isl::set& instances) {
    const int index = statement_index(isl_set_get_tuple_name(instances.get()));
    references[index] = references_of(program, tile.footprint_of, index);
  });
  return references;
}

}  // namespace loopcast::tiling

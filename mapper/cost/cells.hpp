#pragma once

// The cost model looks at a bounded number of ranks. It cuts the grid into cells, in each of which one rank is
// followed through all steps. On a small grid every rank is a cell. On a large one, the corners and edges
// are cells of their own, and so are the owners of the ends of the diagonal and of arrays that are not spread.

#include "mapper/comm/partners.hpp"

namespace loopcast {

class Cells {
 public:
  struct Cell {
    CoordinateBox box{};
    int representative = 0;  ///< a worker
    int workers = 1;
  };

  Cells(const Plan& plan, const Geometry& geometry, const WorkEstimate& workload);

  [[nodiscard]] const std::vector<Cell>& all() const { return cells_; }
  [[nodiscard]] bool are_single_ranks() const { return std::ssize(cells_) == geometry_.workers(); }
  [[nodiscard]] int of_worker(int worker) const;
  [[nodiscard]] int of_rank(int rank) const { return of_worker(geometry_.worker_of(rank)); }

 private:
  const Geometry& geometry_;
  std::vector<std::vector<int>> cuts_;  ///< by grid dimension, from 0 to the number of ranks
  std::vector<Cell> cells_{1};
};

}  // namespace loopcast

// The messages of SUMMA and of a halo exchange, as an expert writes them for a square grid. It prints their seconds.
// There is no arithmetic, since it runs on a cluster where that takes no time.
//   usage: hand_written.so summa N PANEL HOST_SIDE | halo N STEPS HOST_SIDE
// With a HOST_SIDE of 1 the ranks are in row-major order. Otherwise so many squared consecutive ranks form a square.

#include <mpi.h>

#include <array>
#include <cmath>
#include <cstdio>
#include <string>
#include <vector>

namespace {

struct Grid {
  int side = 1;
  int row = 0;
  int column = 0;
  MPI_Comm along_row = MPI_COMM_NULL;
  MPI_Comm along_column = MPI_COMM_NULL;
};

Grid make_grid(int host_side) {
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  Grid grid{static_cast<int>(std::lround(std::sqrt(ranks)))};
  const int host = rank / (host_side * host_side);
  const int hosts_across = grid.side / host_side;
  grid.row = (host / hosts_across * host_side) + (rank / host_side % host_side);
  grid.column = (host % hosts_across * host_side) + (rank % host_side);
  MPI_Comm_split(MPI_COMM_WORLD, grid.row, grid.column, &grid.along_row);
  MPI_Comm_split(MPI_COMM_WORLD, grid.column, grid.row, &grid.along_column);
  return grid;
}

void summa(const Grid& grid, int n, int panel) {
  const int block = n / grid.side;
  std::vector<double> slab(static_cast<std::size_t>(block) * panel);
  for (int k = 0; k < n; k += panel) {
    for (MPI_Comm line : {grid.along_row, grid.along_column})
      MPI_Bcast(slab.data(), block * panel, MPI_DOUBLE, k / block, line);
  }
}

void halo(const Grid& grid, int n, int steps) {
  const int block = n / grid.side;
  std::vector<std::vector<double>> edges(8, std::vector<double>(block));
  for (int step = 0; step < steps; ++step) {
    std::array<MPI_Request, 8> requests{};
    int count = 0;
    for (const auto& [line, place] : {std::pair(grid.along_row, grid.column), std::pair(grid.along_column, grid.row)}) {
      for (const int other : {place - 1, place + 1}) {
        if (other < 0 || other == grid.side) continue;
        MPI_Irecv(edges[count].data(), block, MPI_DOUBLE, other, 0, line, &requests[count]);
        MPI_Isend(edges[count + 1].data(), block, MPI_DOUBLE, other, 0, line, &requests[count + 1]);
        count += 2;
      }
    }
    std::array<MPI_Status, 8> statuses{};
    MPI_Waitall(count, requests.data(), statuses.data());
  }
}

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  if (argc != 5) MPI_Abort(MPI_COMM_WORLD, 2);
  Grid grid = make_grid(std::atoi(argv[4]));
  MPI_Barrier(MPI_COMM_WORLD);
  const double start = MPI_Wtime();
  (std::string(argv[1]) == "summa" ? summa : halo)(grid, std::atoi(argv[2]), std::atoi(argv[3]));
  MPI_Barrier(MPI_COMM_WORLD);
  if (grid.row == 0 && grid.column == 0) std::printf("%.9f\n", MPI_Wtime() - start);
  MPI_Comm_free(&grid.along_row);
  MPI_Comm_free(&grid.along_column);
  MPI_Finalize();
}

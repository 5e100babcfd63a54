// A class with a vector and an operator for its subscripts, lambdas, and a main that is never read.
// check: plate.rows=29 plate.columns=41 plate.cells.size=1189 sweeps=5 change=0
// bench: plate.rows=2000 plate.columns=2000 plate.cells.size=4000000 sweeps=40 change=0
#include <algorithm>
#include <chrono>
#include <iostream>
#include <numeric>
#include <vector>

using Clock = std::chrono::steady_clock;

struct Grid {
  int rows, columns;
  std::vector<double> cells;

  Grid(int n, int m) : rows(n), columns(m), cells(n * m) {}
  double& operator()(int i, int j) { return cells[i * columns + j]; }
  double operator()(int i, int j) const { return cells[i * columns + j]; }
  void print() const { std::cout << rows << " x " << columns << '\n'; }
};

template <class Body>
void for_interior(const Grid& grid, Body body) {
  for (int i = 1; i < grid.rows - 1; ++i)
    for (int j = 1; j < grid.columns - 1; ++j) body(i, j);
}

void grid_class(Grid& plate, int sweeps, double& change) {
  Grid mean(plate.rows, plate.columns);
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    for_interior(plate, [&](int i, int j) {
      mean(i, j) = 0.25 * (plate(i - 1, j) + plate(i + 1, j) + plate(i, j - 1) + plate(i, j + 1));
    });
    change = 0;
    for_interior(plate, [&](auto i, auto j) {
      change = std::max(change, std::abs(mean(i, j) - plate(i, j)));
      plate(i, j) = mean(i, j);
    });
  }
}

int main() {
  Grid plate(100, 100);
  std::iota(plate.cells.begin(), plate.cells.end(), 0.0);
  const auto start = Clock::now();
  double change = 0;
  grid_class(plate, 10, change);
  plate.print();
  std::cout << std::chrono::duration<double>(Clock::now() - start).count() << " s\n";
  return 0;
}

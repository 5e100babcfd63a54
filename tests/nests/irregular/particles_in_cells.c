// Particles on a ring leave their charge in cells and are pushed by its slope, so their indices change in each step.
// setup: place_particles
// check: steps=4 n=2000 cells=200
// bench: steps=10 n=8000000 cells=1000000
void place_particles(int steps, int n, int cells, double x[n], double speed[n], double charge[cells + 1]) {
  for (int p = 0; p < n; p++) x[p] = (p + 0.5 * x[p]) / n * (cells - 1);
}

void particles_in_cells(int steps, int n, int cells, double x[n], double speed[n], double charge[cells + 1]) {
  for (int t = 0; t < steps; t++) {
    for (int c = 0; c <= cells; c++) charge[c] = 0;
    for (int p = 0; p < n; p++) {
      int c = (int)x[p];
      charge[c] += 1 - (x[p] - c);
      charge[c + 1] += x[p] - c;
    }
    for (int p = 0; p < n; p++) {
      x[p] += speed[p];
      if (x[p] >= cells) x[p] -= cells;
      int c = (int)x[p];
      speed[p] += 1e-4 * (x[p] - c) * (1 - x[p] + c) * (charge[c] - charge[c + 1]);
    }
  }
}

// Diffusion by way of local arrays: two that can be computed where they are read, and one whose input changes first.
// check: steps=3 h=7 w=9
// check: steps=2 h=3 w=2
#define EACH(margin) for (int y = 1; y < h - margin; y++) for (int x = 1; x < w - margin; x++)
void local_fields(int steps, int h, int w, double u[h][w], double next[h][w], double change[h][w]) {
  double east[h][w], south[h][w], before[h][w];
  for (int t = 0; t < steps; t++) {
    EACH(0) {
      double rise = u[y][x] - u[y][x - 1];
      east[y][x] = rise > 0 ? rise : rise * 0.5;
      south[y][x] = u[y][x] - u[y - 1][x];
      before[y][x] = u[y][x];
    }
    EACH(1) next[y][x] = u[y][x] + 0.1 * (east[y][x + 1] - east[y][x] + south[y + 1][x] - south[y][x]);
    EACH(1) u[y][x] = next[y][x];
    EACH(1) change[y][x] += u[y][x] - before[y][x];
  }
}

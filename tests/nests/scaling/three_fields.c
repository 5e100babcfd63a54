// Maxwell's equations on a staggered grid, driven along the first row.
// check: steps=9 h=37 w=43
// bench: steps=100 h=2000 w=2400
void three_fields(int steps, int h, int w, double across[h][w], double down[h][w], double magnetic[h][w],
                  const double source[steps]) {
  for (int t = 0; t < steps; t++) {
    for (int x = 0; x < w; x++) down[0][x] = source[t];
    for (int y = 1; y < h; y++)
      for (int x = 0; x < w; x++) down[y][x] -= 0.4 * (magnetic[y][x] - magnetic[y - 1][x]);
    for (int y = 0; y < h; y++)
      for (int x = 1; x < w; x++) across[y][x] -= 0.4 * (magnetic[y][x] - magnetic[y][x - 1]);
    for (int y = 0; y < h - 1; y++)
      for (int x = 0; x < w - 1; x++)
        magnetic[y][x] -= 0.6 * (across[y][x + 1] - across[y][x] + down[y + 1][x] - down[y][x]);
  }
}

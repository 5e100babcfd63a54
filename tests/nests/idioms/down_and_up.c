// Sweeps down and up the columns, and then work on their results along the rows.
// check: steps=2 m=23 n=19
// check: steps=1 m=3 n=11
void down_and_up(int steps, int m, int n, double u[m][n], double v[m][n]) {
  for (int t = 0; t < steps; t++) {
    for (int x = 0; x < n; x++) {
      for (int y = 1; y < m; y++)
        u[y][x] = 0.5 * (u[y][x] + u[y - 1][x]) + 0.125 * v[y][x];
      for (int y = m - 2; y >= 0; y--)
        u[y][x] = 0.75 * u[y][x] + 0.125 * u[y + 1][x];
    }
    for (int y = 0; y < m; y++)
      for (int x = 1; x < n; x++)
        v[y][x] = 0.5 * (v[y][x - 1] + u[y][x]);
  }
}

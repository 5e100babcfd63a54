// Constant tables of weights and offsets, and small local arrays with initialisers.
// check: n=5
static const double weight[3][3] = {{1, 2, 1}, {2, 4}, [2] = {[2] = 0.5}};
static const int across[] = {1, 0, -1, 0}, down[] = {0, 1, 0, -1};
const int margin = 1;
void tables(int n, double out[n][n], const double in[n + 2 * margin][n + 2]) {
  for (int y = 0; y < n; y++)
    for (int x = 0; x < n; x++) {
      double sums[2] = {0}, pair[] = {in[y][x], -in[x][y]};
      for (int dy = 0; dy < 3; dy++)
        for (int dx = 0; dx < 3; dx++)
          sums[0] += weight[dy][dx] * in[y + dy][x + dx];
      for (unsigned k = 0; k < sizeof across / sizeof *across; k++)
        sums[1] += in[y + margin + down[k]][x + margin + across[k]];
      out[y][x] = 0;
      for (int k = 1; k >= 0; k--)
        out[y][x] = out[y][x] / 2 + sums[k] * pair[k];
    }
}

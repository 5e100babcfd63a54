// Red-black sweeps whose first columns flip from row to row, and a series whose sign does.
// check: steps=3 n=23 odd=1
// check: steps=1 n=4 odd=5
// bench: steps=10 n=2500 odd=1
static void relax(int n, double u[n][n], const double load[n][n]) {
  for (int pass = 0, colour = 1; pass < 2; pass++, colour = 3 - colour) {
    int first = colour;
    for (int y = 1; y < n - 1; y++, first = 3 - first)
      for (int x = first; x < n - 1; x += 2)
        u[y][x] = (u[y - 1][x] + u[y + 1][x] + u[y][x - 1] + u[y][x + 1] - load[y][x]) / 4;
  }
}

void toggles(int steps, int n, int odd, double u[n][n], double load[n][n], double series[n]) {
  while (steps-- > 0) relax(n, u, load);
  double sign = -1;
  for (int y = n - 1; y >= 0; y--) {
    series[y] = odd;
    for (int x = 0; x < n; x++) series[y] += sign * u[y][x];
    sign = -sign;
    odd = !odd;
  }
  series[0] += sign + odd;
}

// A stencil with a source in the middle, a probe, and a sum over the grid in each step.
// check: steps=7 n=41
void probed_stencil(int steps, int n, double u[n][n], double v[n][n], const double source[steps], double probe[steps],
                    double energy[steps]) {
  for (int t = 0; t < steps; t++) {
    u[n / 2][(n + 1) / 3] += source[t];
    for (int y = 1; y < n - 1; y++)
      for (int x = 1; x < n - 1; x++)
        v[y][x] = 0.25 * (u[y - 1][x] + u[y + 1][x] + u[y][x - 1] + u[y][x + 1]);
    for (int y = 1; y < n - 1; y++)
      for (int x = 1; x < n - 1; x++)
        u[y][x] = v[y][x];
    probe[t] = u[n - n / 4 - 1][1];
    energy[t] = 0;
    for (int y = 0; y < n; y++)
      for (int x = 0; x < n; x++)
        energy[t] += u[y][x] * u[y][x];
  }
}

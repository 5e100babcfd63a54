// Diffusion on a torus, by remainders.
// check: steps=11 n=70
// bench: steps=40 n=3000
void torus_heat(int steps, int n, double u[n][n], double v[n][n]) {
  for (int t = 0; t < steps; t++) {
    for (int i = 0; i < n; i++)
      for (int j = 0; j < n; j++)
        v[i][j] = 0.2 * (u[i][j] + u[(i + 1) % n][j] + u[(i + n - 1) % n][j] + u[i][(j + 1) % n] + u[i][(j + n - 1) % n]);
    for (int i = 0; i < n; i++)
      for (int j = 0; j < n; j++) u[i][j] = v[i][j];
  }
}

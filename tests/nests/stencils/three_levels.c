// A wave whose three time levels are picked by remainders.
// check: steps=8 n=31
// bench: steps=42 n=2500
void three_levels(int steps, int n, double u[3][n][n]) {
  for (int t = 0; t < steps; t++) {
    int old = t % 3, now = (t + 1) % 3, next = (t + 2) % 3;
    for (int i = 1; i < n - 1; i++)
      for (int j = 1; j < n - 1; j++)
        u[next][i][j] = 1.6 * u[now][i][j] - u[old][i][j] +
                        0.1 * (u[now][i + 1][j] + u[now][i - 1][j] + u[now][i][j + 1] + u[now][i][j - 1]);
  }
}

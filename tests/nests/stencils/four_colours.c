// A 9-point relaxation in four colours.
// check: sweeps=5 n=33
// bench: sweeps=20 n=2800
void four_colours(int sweeps, int n, double u[n][n]) {
  for (int s = 0; s < sweeps; s++)
    for (int a = 0; a < 2; a++)
      for (int b = 0; b < 2; b++)
        for (int i = 1 + a; i < n - 1; i += 2)
          for (int j = 1 + b; j < n - 1; j += 2)
            u[i][j] = 0.125 * (u[i - 1][j - 1] + u[i - 1][j] + u[i - 1][j + 1] + u[i][j - 1] + u[i][j + 1] +
                               u[i + 1][j - 1] + u[i + 1][j] + u[i + 1][j + 1]);
}

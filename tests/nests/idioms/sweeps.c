// Flat arrays used as rows, also through a cast, and swept whole. Two negative sizes make a sweep too.
// check: m=4 n=5
// check: m=3 n=0
// check: m=-2 n=-3
void sweeps(int m, int n, double *u, double *v) {
  double (*rows)[n] = (double (*)[n])v;
  for (int i = 1; i < m - 1; i++)
    for (int j = 0; j < n; j++)
      rows[i][j] = u[(i - 1) * n + j] + u[(i + 1) * n + j];
  for (long c = 0; c < n * m; c++)
    u[c] = v[c] + c;
}

// Solves L * x = b from the first row down.
// input: L=spd
// check: n=71
// bench: n=10000
void lower_solve(int n, double x[n], const double L[n][n], const double b[n]) {
  for (int r = 0; r < n; r++) {
    x[r] = b[r];
    for (int c = 0; c < r; c++) x[r] -= L[r][c] * x[c];
    x[r] /= L[r][r];
  }
}

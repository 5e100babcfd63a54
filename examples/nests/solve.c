// Overwrites x with the solution of L U y = x, from the factors that `factorise` leaves.
void solve(int n, const double LU[n][n], double x[n]) {
  for (int i = 0; i < n; i++) {
    for (int j = 0; j < i; j++) x[i] -= LU[i][j] * x[j];
  }
  for (int i = n - 1; i >= 0; i--) {
    for (int j = n - 1; j > i; j--) x[i] -= LU[i][j] * x[j];
    x[i] /= LU[i][i];
  }
}

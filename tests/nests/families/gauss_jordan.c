// Elimination above and below the pivot, whose own row is skipped.
// input: A=spd
// check: n=53
// bench: n=1800
void gauss_jordan(int n, double A[n][n], double b[n]) {
  for (int k = 0; k < n; k++)
    for (int i = 0; i < n; i++) {
      if (i == k) continue;
      double factor = A[i][k] / A[k][k];
      for (int j = k + 1; j < n; j++) A[i][j] -= factor * A[k][j];
      b[i] -= factor * b[k];
    }
}

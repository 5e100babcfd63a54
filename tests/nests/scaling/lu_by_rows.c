// Doolittle's LU factorisation, one row at a time, with each element as a dot product.
// input: A=spd
// check: n=59
// bench: n=2400
void lu_by_rows(int n, double A[n][n]) {
  for (int r = 0; r < n; r++) {
    for (int c = 0; c < r; c++) {
      for (int x = 0; x < c; x++) A[r][c] -= A[r][x] * A[x][c];
      A[r][c] /= A[c][c];
    }
    for (int c = r; c < n; c++)
      for (int x = 0; x < r; x++) A[r][c] -= A[r][x] * A[x][c];
  }
}

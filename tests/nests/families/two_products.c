// A matrix and its transpose, each times a vector, in two passes.
// check: n=67
// bench: n=9000
void two_products(int n, const double A[n][n], double x[n], double y[n], const double u[n], const double v[n]) {
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) x[i] += A[i][j] * u[j];
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++) y[i] += A[j][i] * v[j];
}

// Rows and cells named by pointers, and flat arrays with three dimensions, ghost cells or a constant row length.
// check: l=3 m=4 n=5
// check: l=1 m=2 n=17
// check: l=2 m=1 n=0
enum { LD = 16 };
void pointers(int l, int m, int n, double (*a)[n], double *cube, float *ghosted, const double *wide) {
  for (int i = 0; i < m; i++) {
    double *row = a[i];
    const double *from = &wide[i * LD];
    for (int j = 0; j < n; j++)
      *(row + j) += from[j] + *(wide + j + LD * (i + 1));
  }
  for (int k = 0; k < l; k++)
    for (int i = 0; i < m; i++)
      for (int j = 0; j < n; j++) {
        const long at = ((long)k * m + i) * n + j;
        cube[at + m * n] += cube[at] * (*a)[j] + at;
      }
  for (int i = 1; i <= m; i++)
    for (int j = 1; j <= n; j++) {
      float *cell = ghosted + i * (n + 2) + j;
      *cell = (cell[-1] + cell[1] + cell[-(n + 2)] + cell[n + 2]) / 4;
    }
}

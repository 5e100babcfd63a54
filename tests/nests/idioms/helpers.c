// Pure helpers with early returns, locals, loops and array parameters, also in bounds and subscripts.
// check: n=6
// check: n=1
#include <math.h>
static int clamp(int value, int least, int most) {
  if (value < least)
    return least;
  if (value > most)
    value = most;
  return value;
}
static inline int at(int row, int column, int width) { return row * width + column; }
static double square(double x) { return x * x; }
static double dot(int n, const double *a, const double b[]) {
  if (n == 0 || a[0] > 1.3)
    return -1;
  double sum = 0;
  for (int i = 0; i < n; i++)
    sum += a[i] * b[i];
  return sum;
}
static float limiter(float slope) {
  float size = fabsf(slope);
  if (size > 1)
    size = square(square(size) - 1);
  return signbit(slope) ? -size : size;
}
void helpers(int n, double g[n * n], const double a[n][n]) {
  for (int i = 0; i < n; i++)
    for (int j = clamp(i - 2, 0, n); j < n; j++)
      g[at(i, j, n)] = limiter(a[clamp(i + 1, 0, n - 1)][j] - 2 * a[j][i]) + (a[i][j] < 1 ? dot(j, a[i], a[j]) : 0);
}

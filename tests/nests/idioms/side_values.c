// Assignments inside expressions, continue under a condition on data, and scalar parameters that are assigned.
// check: n=12 scale=1.5
#include <math.h>
#include <stdbool.h>
#define SWAP(p, q) do { int held = p; p = q; q = held; } while (0)
#define LARGER(p, q) ({ __typeof__(p) one = (p), other = (q); one > other ? one : other; })
void side_values(int n, double scale, int a[n], int b[n], double x[n], bool seen[n]) {
  int count = 0, t;
  n--;
  for (int i = 0; i < n; i++) {
    b[i] += a[i]++ * 2;
    if (i > 0 && a[i - 1] > 60 && (t = b[i] - 50) > 0)
      a[i] = t;
    a[i] % 2 ? count++ : (b[i] = (t = a[i], t * t));
    seen[i] ^= a[i] & 4;
    if (a[i] > b[i]) {
      SWAP(a[i], b[i]);
      if (a[i] % 3 == 0 || i == 5)
        continue;
      scale *= 0.5;
    }
    if (!seen[i])
      for (int j = 0; j < i; j++)
        x[j] += scale;
    x[i] = LARGER(x[i], scale) + isnan(x[i]) + isfinite(x[i]) + isinf(x[i]);
  }
  a[n] = count;
}

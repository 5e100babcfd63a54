// Masks and shifts of values of either sign, absolute values, and conversions that wrap around.
// check: n=16
// check: n=4
#include <stdlib.h>
void bit_subscripts(int n, int x[2 * n + 8], int y[256]) {
  for (int i = -n; i < n; i++) {
    y[i & 7] += i;
    y[(i >> 2) + n] += i >> 1;
    y[(i & ~3) + n] ^= i;
    y[(unsigned char)(3 * i)] += 1;
    x[abs(i)] += y[!i + (i > 2)];
    if ((unsigned)(i - 1) < 3u)
      x[i] = -x[i];
  }
  for (int i = 0; i < n; i++)
    x[(i ^ 1) + (i | 2)] += y[(i + 5) & (n - 1)] + y[i << 1] + y[~i + n] + y[i / -2 + n];
}

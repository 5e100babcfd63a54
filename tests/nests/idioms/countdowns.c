// The ways in which unsigned and narrow counters run down to zero, some by wrapping around.
// check: n=9
// check: n=1
// check: n=0
#include <stddef.h>
void countdowns(size_t n, double x[n + 1]) {
  for (size_t i = n; i-- > 0;)
    x[i] += 0.5 * x[i + 1];
  for (size_t i = n; i--;)
    x[i] -= 0.25 * x[i + 1];
  for (size_t i = n; i > 0; --i)
    x[i - 1] *= x[i];
  for (size_t i = n - 1; i < n; i--)
    x[i] += x[i + 1] / 3;
  for (size_t i = n - 1; i != (size_t)-1; i--)
    x[i] -= x[i + 1] / 5;
  for (unsigned i = n; i >= 1; i += -1)
    x[i - 1] += i;
  for (int i = n; --i >= 0;)
    x[i] += x[i + 1] / 7;
  for (short i = n; i; i--)
    x[i] += i;
}

// The flux through a cell's right face is the next cell's left one.
// check: n=41
// check: n=1
// bench: n=20000000
#include <math.h>

void trailing_flux(int n, const double u[n + 1], double change[n], double slope[n]) {
  double left = 0, previous = u[0];
  for (int i = 0; i < n; i++) {
    const double right = sqrt(u[i] * u[i + 1]);
    change[i] = left - right;
    left = right;
    slope[i] = u[i + 1] - previous;
    previous = u[i + 1];
  }
}

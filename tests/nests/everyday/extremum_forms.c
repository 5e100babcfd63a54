// Maxima and minima by comparison, on data with ties, zeros of both signs and NaN. Each form has its own result in C.
// input: r=signed
// check: h=9 w=37 n=700
// check: h=1 w=1 n=1
// bench: h=3000 w=3000 n=9000000
#include <math.h>

#define MAX(a, b) ((a) > (b) ? (a) : (b))

static double awkward(double value) { return value > 0.97 ? NAN : value < -0.2 ? -0.0 : value < 0.1 ? 0.0 : floor(4 * value); }

void extremum_forms(int h, int w, int n, const double r[h][w], const float line[n], double found[6], int places[4]) {
  double first = -1, last = 1, forgetful = 5, nested = 0;
  int first_y = -1, first_x = -1, last_x = -1;
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++) {
      const double value = awkward(r[y][x]);
      if (value > first) first = value, first_y = y, first_x = x;
      if (x % 3 != 1 && value <= last) {
        last_x = x;
        last = value;
      }
      forgetful = MAX(forgetful, value);
      nested = MAX(MAX(nested, value), r[y][x]);
    }
  float norm = 0, least = 2;
  int at = -1;
  for (int i = 0; i < n; i++) {
    if (fabs(line[i]) > norm) norm = fabs(line[i]);
    if (!(line[i] >= least)) least = line[i], at = i;
  }
  found[0] = first, found[1] = copysign(1, last), found[2] = isnan(forgetful) ? -1 : forgetful, found[3] = nested;
  found[4] = norm, found[5] = least;
  places[0] = first_y, places[1] = first_x, places[2] = last_x, places[3] = at;
}

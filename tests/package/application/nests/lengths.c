#include <math.h>
#include <stdint.h>

#include "square.h"

void lengths(int64_t n, double length[n], const int32_t side[n][2]) {
  for (int64_t i = 0; i < n; i++) length[i] = sqrt(square(side[i][0]) + square(side[i][1]));
}

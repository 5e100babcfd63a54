#pragma once

static inline double square(double x) {
  return x * x;
}

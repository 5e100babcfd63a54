// Pointers and the library's functions: this is one affine nest.
// check: n=37 m=53
// bench: n=4000 m=4000
#include <algorithm>
#include <cmath>

namespace filters {

constexpr double limit = 0.75;
constexpr int radius = 2;

template <class Real>
Real square(const Real& x) { return x * x; }

void clamp_rows(int n, int m, const double* in, double* out) {
  for (int i = 0; i < n; ++i)
    for (int j = 0; j < m; ++j) {
      auto sum = 0.0;
      for (int k = std::max(0, j - radius); k < std::min(m, j + radius + 1); ++k) sum += square(in[i * m + k]);
      out[i * m + j] = std::min(std::sqrt(std::abs(sum)), limit * 2);
    }
}

}  // namespace filters

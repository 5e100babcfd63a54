// std::array as a value, with operators of the user's own, and an instance of a template as the entry.
// check: position.size=45 force.size=45
// bench: position.size=8000 force.size=8000
#include <array>
#include <cmath>
#include <vector>

template <class Real>
using Point = std::array<Real, 3>;

template <class Real>
Point<Real> operator-(const Point<Real>& a, const Point<Real>& b) { return {a[0] - b[0], a[1] - b[1], a[2] - b[2]}; }

template <class Real, std::size_t N>
Real dot(const std::array<Real, N>& a, const std::array<Real, N>& b) {
  Real sum{};
  for (std::size_t d = 0; d < N; ++d) sum += a[d] * b[d];
  return sum;
}

template <class Real>
void small_vectors(const std::vector<Point<Real>>& position, std::vector<Point<Real>>& force) {
  const int n = static_cast<int>(position.size());
  for (int i = 0; i < n; ++i) {
    Point<Real> sum{};
    for (int j = 0; j < n; ++j) {
      const auto apart = position[j] - position[i];
      const Real squared = dot(apart, apart) + Real(0.01);
      const Real weight = 1 / (squared * std::sqrt(squared));
      for (int d = 0; d < 3; ++d) sum[d] += weight * apart[d];
    }
    force[i] = sum;
  }
}

template void small_vectors<double>(const std::vector<Point<double>>&, std::vector<Point<double>>&);

// Elimination that swaps the rows of a vector of vectors.
// check: a.size=45 a.size1=45 --function row_swaps
#include <cmath>
#include <utility>
#include <vector>

using Rows = std::vector<std::vector<double>>;

static int pivot_row(const Rows& a, int k) {
  int best = k;
  for (int i = k + 1; i < static_cast<int>(a.size()); i++)
    if (std::abs(a[i][k]) > std::abs(a[best][k])) best = i;
  return best;
}

void row_swaps(Rows& a) {
  const int n = a.size();
  for (int k = 0; k < n; k++) {
    std::swap(a[k], a[pivot_row(a, k)]);
    for (int i = k + 1; i < n; i++) {
      const double factor = a[i][k] / a[k][k];
      for (int j = k; j < n; j++) a[i][j] -= factor * a[k][j];
    }
  }
}

// The pointer follows its row to the new place.
void through_pivot(Rows& a) {
  const int n = a.size();
  for (int k = 0; k < 4; k++) {
    const int best = pivot_row(a, k);
    const double* pivot = a[best].data();
    a[k].swap(a[best]);
    for (int j = 0; j < n; j++) a[n - 1][j] += pivot[j];
  }
}

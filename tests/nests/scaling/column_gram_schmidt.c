// Modified Gram-Schmidt on the columns of A, which gives Q and R.
// check: m=67 n=31
// bench: m=2000 n=1200
#include <math.h>
void column_gram_schmidt(int m, int n, double A[m][n], double Q[m][n], double R[n][n]) {
  for (int c = 0; c < n; c++) {
    double square = 0;
    for (int r = 0; r < m; r++) square += A[r][c] * A[r][c];
    R[c][c] = sqrt(square);
    for (int r = 0; r < m; r++) Q[r][c] = A[r][c] / R[c][c];
    for (int later = c + 1; later < n; later++) {
      R[c][later] = 0;
      for (int r = 0; r < m; r++) R[c][later] += Q[r][c] * A[r][later];
      for (int r = 0; r < m; r++) A[r][later] -= Q[r][c] * R[c][later];
    }
  }
}

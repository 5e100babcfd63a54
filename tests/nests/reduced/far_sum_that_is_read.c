// A sum away from home whose array the statement reads too cannot sit in a step with deep ghosts.
// check: n=8 m=8 steps=3
// force: ranks=3 candidate=5 block=1 fp=strict
void nest(int n, int m, int steps, unsigned long out[2], unsigned long A[n + 2][n + 2], unsigned long B[n + 2][m + 2], unsigned long x[n + 2], unsigned long y[n + m + 2], const unsigned long P[n + 2][m + 2], const unsigned long q[m + 2]) {
  for (int t = 0; t < steps; t++) {
    for (int i2 = 0; i2 < m; i2++) {
      for (int i3 = n - 1; i3 >= 0; i3--) {
        B[i3 / 2][(i2 + 1) % m] -= B[i3 + 1][i2 + 2] * A[i3 + 1][i3 + 1];
      }
    }
  }
}

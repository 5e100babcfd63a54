// A write away from home that every block makes cannot sit in a step with deep ghosts.
// check: n=8 m=4 steps=3
// force: ranks=2 candidate=2 block=1 fp=strict
void nest(int n, int m, int steps, unsigned out[2], unsigned A[n + 2][n + 2], unsigned B[m + 2][n + 2], unsigned x[n + 2], unsigned y[m + 2], const unsigned P[n + 2][m + 2], const unsigned q[n + 2]) {
  for (int i2 = 0; i2 < m; i2++) {
    for (long i3 = n - 1; i3 > 0; i3 -= 2) {
      unsigned w4 = x[i3] * P[i3][(i2 + 1) % m];
      y[i2] = q[i3 + 1] * 3;
      x[i3 + 1] += B[i2 + 2][i3 + 0] * 3 + P[i3 + 1][i2 + 1] - w4;
      x[i3 + 0] = (i3 % 2 == 0 ? x[i3 + 0] : 1);
    }
  }
}

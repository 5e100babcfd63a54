// A 7-point Jacobi iteration, two sweeps at a time.
// check: pairs=5 n=14
// bench: pairs=30 n=240
#define CUBE for (int z = 1; z < n - 1; z++) for (int y = 1; y < n - 1; y++) for (int x = 1; x < n - 1; x++)
#define AROUND(f) (f[z - 1][y][x] + f[z + 1][y][x] + f[z][y - 1][x] + f[z][y + 1][x] + f[z][y][x - 1] + f[z][y][x + 1])
void jacobi3d(int pairs, int n, double a[n][n][n], double b[n][n][n]) {
  for (int t = 0; t < pairs; t++) {
    CUBE b[z][y][x] = 0.4 * a[z][y][x] + 0.1 * AROUND(a);
    CUBE a[z][y][x] = 0.4 * b[z][y][x] + 0.1 * AROUND(b);
  }
}

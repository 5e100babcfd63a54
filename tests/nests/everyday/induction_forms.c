// Indices that the body steps or hands on, in the ways that people write them.
// check: m=7 n=9
// check: m=1 n=1
// check: m=0 n=4
// bench: m=3000 n=2000
void induction_forms(int m, int n, const double a[m][n], double pairs[2 * m * n], double reversed[m * n],
                     double bend[m][n], double odd[m * n], int counts[2]) {
  long at = 0;
  for (int y = 0; y < m; y++)
    for (int x = 0; x < n; x++) {
      pairs[at] = a[y][x];
      pairs[at + 1] = -a[y][x];
      at += 2;
    }
  int k = m * n;
  for (int y = 0; y < m; y++)
    for (int x = 1; x <= n; x++) reversed[--k] = a[y][x - 1];
  int last = 0, before_last = 0;
  for (int y = 0; y < m; y++) {
    for (int x = 0; x < n; x++) bend[y][x] = a[y][x] - 2 * a[last][x] + a[before_last][x];
    before_last = last;
    last = y;
  }
  int cell = -1;
  for (int y = 0; y < m; y++)
    for (int x = 0; x < n; x++) {
      cell++;
      if (a[y][x] < 1) continue;
      odd[cell] = a[y][x];
    }
  counts[0] = at + k + cell;
  counts[1] = last + before_last;
}

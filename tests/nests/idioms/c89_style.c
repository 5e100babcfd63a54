// Everything is declared at the top and reused, and an index is corrected by an if.
// check: n=7
// check: n=1
// check: n=0
void c89_style(int n, double a[n][n], double b[n][n], double total[1]) {
  int i, j, k, next, previous;
  double t, sum;
  for (i = 0; i < n; i++) {
    next = i + 1;
    if (next == n)
      next = 0;
    if (i == 0)
      previous = n - 1;
    else
      previous = i - 1;
    for (j = 0; j < n; j++) {
      if (a[i][j] > 1) {
        t = a[next][j];
        t *= t;
      } else {
        t = a[previous][j];
      }
      b[i][j] = t;
    }
  }
  for (i = 0; i < n; i++)
    for (j = 0; j < n; j++) {
      sum = 0;
      for (k = 0; k < n; k++)
        sum += b[i][k] * b[k][j];
      t = sum / n;
      a[i][j] = t;
    }
  total[0] = i;
}

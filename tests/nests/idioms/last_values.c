// Scratch space that is read after its loop: written downward, in part, or anew in each time step.
// check: steps=2 n=5
// check: steps=1 n=1
// check: steps=1 n=0
void last_values(int steps, int n, double a[n][n], double work[n], double trace[steps]) {
  double last = -1;
  for (int t = 0; t < steps; t++) {
    for (int i = n - 1; i >= 0; i--) {
      for (int j = 0; j <= i; j++)
        work[j] = a[i][j] + t;
      for (int j = 0; j <= i; j++)
        a[i][j] = work[i - j];
    }
    for (int i = 0; i < n; i += 2)
      for (int j = 0; j < n; j++) {
        last = a[i][j] + work[j];
        a[i][j] = last * last;
      }
    trace[t] = last;
  }
}

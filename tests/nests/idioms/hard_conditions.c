// Conditions on counters that are not affine, and accesses out of range under a condition that never holds.
// check: n=23 period=4 rate=0.5
// check: n=5 period=7 rate=-1
void hard_conditions(int n, int period, double rate, double x[n]) {
  for (int i = 0; i < n; i++) {
    if (i * 2654435761u >> 31)
      x[i] += 1;
    if (i * i < n || rate * i > 8)
      x[i] *= 2;
    if (i % period == 0)
      x[i] += 3;
    if (x[i] < 0)
      x[i + 2] = x[i - 2];
  }
}

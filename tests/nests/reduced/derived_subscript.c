// A size that a floating argument decides is only a subscript. It must keep its value from one call to the next.
// check: n=5 part=0.5
// force: ranks=3 candidate=1 block=0 fp=strict
void nest(int n, float part, const double y[n], double x[n]) {
  const int cut = part * n;
  for (int i = 0; i < n; i++) x[i] += y[cut];
}

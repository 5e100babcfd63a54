// The starts of rows from their lengths: a running total that lies in an array.
// check: n=900
// check: n=0
// bench: n=40000000
void row_starts(int n, const int length[n], long start[n + 1]) {
  start[0] = 0;
  for (int i = 0; i < n; i++) start[i + 1] = start[i] + length[i];
}

// A symmetric matrix, stored as its lower triangle, times a vector.
// check: n=47
// bench: n=9000
void packed_product(int n, const double packed[n * (n + 1) / 2], const double x[n], double y[n]) {
  for (int i = 0; i < n; i++) {
    double sum = 0;
    for (int j = 0; j < i; j++) {
      sum += packed[i * (i + 1) / 2 + j] * x[j];
      y[j] += packed[i * (i + 1) / 2 + j] * x[i];
    }
    y[i] += sum + packed[i * (i + 1) / 2 + i] * x[i];
  }
}

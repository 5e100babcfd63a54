// The product of two polynomials: each pair of terms adds to one coefficient.
// check: m=75 n=130
// bench: m=50000 n=60000
void polynomial_product(int m, int n, double c[m + n], const double a[m], const double b[n]) {
  for (int i = 0; i < m; i++)
    for (int j = 0; j < n; j++) c[i + j] += a[i] * b[j];
}

// A sparse matrix as a list of triples, times a vector.
// setup: make_triples
// check: n=300 entries=1500
// check: n=5 entries=0
// bench: n=3000000 entries=18000000
void make_triples(int n, int entries, int row[entries], int column[entries], double value[entries], double x[n],
                  double y[n]) {
  for (long k = 0; k < entries; k++) {
    row[k] = k * n / entries;
    column[k] = (row[k] + n + (k % 6 - 3) * (k % 2 ? 1 : n / 100)) % n;
  }
}

void coordinate_product(int n, int entries, int row[entries], int column[entries], double value[entries], double x[n],
                        double y[n]) {
  for (int k = 0; k < entries; k++) y[row[k]] += value[k] * x[column[k]];
}

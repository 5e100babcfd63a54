// Gaussian elimination as people write it. Each function fills its matrix first, so that rows must be exchanged.
// run: --function doolittle n=61
// run: --function solve n=50
// run: --function augmented n=47
// run: --function linpack n=53 lda=56
// run: --function gauss_jordan n=41
// run: --function invert_in_place n=37
// run: --function by_permutation n=45
// run: --function scaled n=58
// run: --function rectangular m=70 n=29
// run: --function rectangular m=29 n=70
// run: --function separate_factors n=44
// run: --function singular n=50 rank=31
// run: --function two_sources n=50
#include <math.h>

static double noise(unsigned i, unsigned j) {
  unsigned bits = (i * 2654435761u) ^ (j * 40503u + 977u);
  bits = (bits ^ (bits >> 15)) * 2246822519u;
  return ((bits ^ (bits >> 13)) >> 8) / 8388608.0 - 1;
}

#define FILL(rows, columns, ...)     \
  for (int i = 0; i < rows; i++)     \
    for (int j = 0; j < columns; j++) __VA_ARGS__ = noise(i, j)

void doolittle(int n, double a[n][n], int pivot[n]) {
  FILL(n, n, a[i][j]);
  for (int k = 0; k < n; k++) {
    int best = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(a[i][k]) > fabs(a[best][k])) best = i;
    pivot[k] = best;
    if (best != k)
      for (int j = 0; j < n; j++) {
        double held = a[k][j];
        a[k][j] = a[best][j];
        a[best][j] = held;
      }
    for (int i = k + 1; i < n; i++) a[i][k] /= a[k][k];
    for (int j = k + 1; j < n; j++)
      for (int i = k + 1; i < n; i++) a[i][j] -= a[i][k] * a[k][j];
  }
}

static void swap(double *x, double *y) {
  double held = *x;
  *x = *y;
  *y = held;
}

// A flat matrix, a right-hand side, and variables that are declared at the top.
int solve(int n, double a[n * n], double b[n]) {
  int i, j, k, row, sign = 1;
  double largest, t;
  FILL(n, n, a[i * n + j]);
  for (k = 0; k < n - 1; k++) {
    largest = 0;
    row = k;
    for (i = k; i < n; i++) {
      t = fabs(a[i * n + k]);
      if (t > largest) largest = t, row = i;
    }
    if (largest < 1e-300) return 0;
    if (row != k) {
      for (j = k; j < n; j++) swap(&a[k * n + j], &a[row * n + j]);
      swap(&b[k], &b[row]);
      sign = -sign;
    }
    for (i = k + 1; i < n; i++) {
      t = a[i * n + k] / a[k * n + k];
      for (j = k + 1; j < n; j++) a[i * n + j] = a[i * n + j] - t * a[k * n + j];
      a[i * n + k] = 0;
      b[i] -= t * b[k];
    }
  }
  return sign;
}

// The columns run backwards, so that the multiplier's own element changes last.
void augmented(int n, double a[n][n + 1]) {
  FILL(n, n + 1, a[i][j]);
  for (int k = 0; k < n; k++) {
    int best = k;
    for (int i = k + 1; i < n; i++) best = fabs(a[i][k]) > fabs(a[best][k]) ? i : best;
    for (int j = k; j <= n; j++) swap(a[k] + j, a[best] + j);
    for (int i = k + 1; i < n; i++)
      for (int j = n; j >= k; j--) a[i][j] -= a[k][j] * (a[i][k] / a[k][k]);
  }
}

static int largest_of(int n, const double *x) {
  int place = 0;
  double most = fabs(x[0]);
  for (int i = 1; i < n; i++)
    if (fabs(x[i]) > most) {
      place = i;
      most = fabs(x[i]);
    }
  return place;
}

static void scale_by(int n, double factor, double *x) {
  for (int i = 0; i < n; i++) x[i] *= factor;
}

static void add_multiple(int n, double factor, const double *x, double *y) {
  if (n <= 0) return;
  if (factor == 0) return;
  for (int i = 0; i < n; i++) y[i] += factor * x[i];
}

// By columns, with vector helpers, and with the exchange inside the loop over the columns.
void linpack(int n, int lda, double a[n * lda], int pivot[n], int info[1]) {
  FILL(n, n, a[j * lda + i]);
  for (int k = 0; k < n - 1; k++) {
    int l = largest_of(n - k, &a[lda * k + k]) + k;
    pivot[k] = l;
    if (a[lda * k + l] == 0) {
      info[0] = k;
      continue;
    }
    if (l != k) swap(&a[lda * k + l], &a[lda * k + k]);
    scale_by(n - k - 1, -1 / a[lda * k + k], &a[lda * k + k + 1]);
    for (int j = k + 1; j < n; j++) {
      double t = a[lda * j + l];
      if (l != k) {
        a[lda * j + l] = a[lda * j + k];
        a[lda * j + k] = t;
      }
      add_multiple(n - k - 1, t, &a[lda * k + k + 1], &a[lda * j + k + 1]);
    }
  }
}

void gauss_jordan(int n, double a[n][n], double inverse[n][n]) {
  FILL(n, n, inverse[i][j] = i == j, a[i][j]);
  for (int k = 0; k < n; k++) {
    int best = k;
    for (int i = k; i < n; i++)
      if (fabs(a[i][k]) > fabs(a[best][k])) best = i;
    for (int j = 0; j < n; j++) {
      swap(&a[k][j], &a[best][j]);
      swap(&inverse[k][j], &inverse[best][j]);
    }
    double pivot = a[k][k];
    for (int j = 0; j < n; j++) a[k][j] /= pivot, inverse[k][j] /= pivot;
    for (int i = 0; i < n; i++) {
      if (i == k) continue;
      double factor = a[i][k];
      for (int j = 0; j < n; j++) a[i][j] -= factor * a[k][j];
      for (int j = 0; j < n; j++) inverse[i][j] -= factor * inverse[k][j];
    }
  }
}

void invert_in_place(int n, double a[n][n], int pivot[n]) {
  FILL(n, n, a[i][j]);
  for (int k = 0; k < n; k++) {
    int best = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(a[i][k]) > fabs(a[best][k])) best = i;
    pivot[k] = best;
    for (int j = 0; j < n; j++) swap(&a[k][j], &a[best][j]);
    a[k][k] = 1 / a[k][k];
    for (int j = 0; j < n; j++)
      if (j != k) a[k][j] *= a[k][k];
    for (int i = 0; i < n; i++)
      if (i != k) {
        for (int j = 0; j < n; j++)
          if (j != k) a[i][j] -= a[i][k] * a[k][j];
        a[i][k] *= -a[k][k];
      }
  }
}

// No row moves: a list says which is which.
void by_permutation(int n, double a[n][n], int order[n]) {
  FILL(n, n, a[i][j]);
  for (int i = 0; i < n; i++) order[i] = i;
  for (int k = 0; k < n - 1; k++) {
    int best = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(a[order[i]][k]) > fabs(a[order[best]][k])) best = i;
    int held = order[k];
    order[k] = order[best];
    order[best] = held;
    const double *source = a[order[k]];
    for (int i = k + 1; i < n; i++) {
      double *row = a[order[i]];
      row[k] /= source[k];
      for (int j = k + 1; j < n; j++) row[j] -= row[k] * source[j];
    }
  }
}

// Indices from 1, rows that are weighed by their sizes, and multipliers that are left out if they are small.
void scaled(int n, double a[n + 1][n + 1], int pivot[n + 1]) {
  double weight[n + 1];
  FILL(n + 1, n + 1, a[i][j]);
  for (int i = 1; i <= n; i++) weight[i] = 1 + i % 5;
  for (int k = 1; k <= n; k++) {
    double big = 0;
    int best = k;
    for (int i = k; i <= n; i++) {
      double size = weight[i] * fabs(a[i][k]);
      if (size >= big) big = size, best = i;
    }
    if (best != k) {
      for (int j = 1; j <= n; j++) swap(&a[best][j], &a[k][j]);
      weight[best] = weight[k];
    }
    pivot[k] = best;
    for (int i = k + 1; i <= n; i++) {
      double factor = a[i][k] /= a[k][k];
      if (fabs(factor) > 0.05)
        for (int j = k + 1; j <= n; j++) a[i][j] -= factor * a[k][j];
    }
  }
}

void rectangular(int m, int n, float a[m][n], int pivot[n]) {
  FILL(m, n, a[i][j]);
  for (int k = 0; k < m && k < n; k++) {
    int best = k;
    for (int i = k + 1; i < m; i++)
      if (fabsf(a[i][k]) > fabsf(a[best][k])) best = i;
    pivot[k] = best;
    for (int j = 0; j < n; j++) {
      float held = a[k][j];
      a[k][j] = a[best][j];
      a[best][j] = held;
    }
    float reciprocal = 1 / a[k][k];
    for (int i = k + 1; i < m; i++) {
      a[i][k] *= reciprocal;
      for (int j = k + 1; j < n; j++) a[i][j] -= a[k][j] * a[i][k];
    }
  }
}

void separate_factors(int n, double l[n][n], double u[n][n], int order[n]) {
  FILL(n, n, l[i][j] = 0, u[i][j]);
  for (int k = 0; k < n; k++) {
    int best = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(u[i][k]) > fabs(u[best][k])) best = i;
    order[k] = best;
    for (int j = k; j < n; j++) swap(&u[k][j], &u[best][j]);
    for (int j = 0; j < k; j++) swap(&l[k][j], &l[best][j]);
    l[k][k] = 1;
    for (int i = k + 1; i < n; i++) {
      l[i][k] = u[i][k] / u[k][k];
      for (int j = k; j < n; j++) u[i][j] -= l[i][k] * u[k][j];
    }
  }
}

// It ends in the middle of a block.
int singular(int n, int rank, double a[n][n]) {
  FILL(n, n, a[i][j]);
  for (int i = 0; i < n; i++) a[i][rank] = 0;
  int k;
  for (k = 0; k < n; k++) {
    int best = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(a[i][k]) > fabs(a[best][k])) best = i;
    if (a[best][k] == 0) break;
    for (int j = 0; j < n; j++) swap(&a[k][j], &a[best][j]);
    for (int i = k + 1; i < n; i++) {
      a[i][k] /= a[k][k];
      for (int j = k + 1; j < n; j++) a[i][j] -= a[i][k] * a[k][j];
    }
  }
  return k;
}

// From the middle on, a step takes multiples of two rows, which no log can hold.
double two_sources(int n, double a[n][n]) {
  double product = 1;
  FILL(n, n, a[i][j]);
  for (int k = 0; k < n; k++) {
    int best = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(a[i][k]) > fabs(a[best][k])) best = i;
    for (int j = 0; j < n; j++) swap(&a[k][j], &a[best][j]);
    product *= a[k][k];
    for (int i = k + 1; i < n; i++) {
      int source = k > n / 2 && i % 2 ? 0 : k;
      a[i][k] /= a[k][k];
      for (int j = k + 1; j < n; j++) a[i][j] -= a[i][k] * a[source][j];
    }
  }
  return product;
}

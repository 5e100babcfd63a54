// Prints the seconds that the plain LU loops take on a matrix of the given order: the best of 3 runs.

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

void lu(int n, double A[n][n]);

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

int main(int argc, char** argv) {
  const int n = argc == 2 ? atoi(argv[1]) : 0;
  if (n <= 0) {
    fputs("usage: time_lu ORDER\n", stderr);
    return 2;
  }
  double(*A)[n] = malloc(sizeof(double) * n * n);
  if (!A) {
    perror("time_lu");
    return 3;
  }
  double best = 0;
  for (int run = 0; run < 3; run++) {
    for (int i = 0; i < n; i++)
      for (int j = 0; j < n; j++) A[i][j] = i == j ? n : 1.0 / (1 + i + j);
    const double start = now();
    lu(n, A);
    const double seconds = now() - start;
    if (run == 0 || seconds < best) best = seconds;
  }
  printf("%f\n", best);
  free(A);
  return 0;
}

// The capacity of the best route between all pairs: Floyd and Warshall's loops on another semiring.
// check: n=53
// bench: n=1800
void widest_paths(int n, int width[n][n]) {
  for (int via = 0; via < n; via++)
    for (int from = 0; from < n; from++)
      for (int to = 0; to < n; to++) {
        int narrowest = width[from][via] < width[via][to] ? width[from][via] : width[via][to];
        width[from][to] = width[from][to] > narrowest ? width[from][to] : narrowest;
      }
}

// The most nested pairs in a sequence: an interval programme with several cases.
// check: n=47
// bench: n=2000
#define MAX(p, q) ((p) > (q) ? (p) : (q))
void pairings(int n, int best[n][n], const char letter[n]) {
  for (int first = n - 1; first >= 0; first--)
    for (int last = first + 1; last < n; last++) {
      best[first][last] = MAX(best[first][last], MAX(best[first][last - 1], best[first + 1][last]));
      if (first < last - 1)
        best[first][last] = MAX(best[first][last], best[first + 1][last - 1] + ((letter[first] ^ letter[last]) == 3));
      for (int cut = first + 1; cut < last; cut++)
        best[first][last] = MAX(best[first][last], best[first][cut] + best[cut + 1][last]);
    }
}

// An interval programme written row by row from the bottom, with a pair at the ends.
// check: n=53
void folded_chain(int n, int best[n][n], const char base[n]) {
  for (int i = n - 1; i >= 0; i--)
    for (int j = i + 1; j < n; j++) {
      int paired = best[i + 1][j - 1] + ((base[i] + base[j]) % 3 == 0);
      if (paired > best[i][j]) best[i][j] = paired;
      for (int k = i + 1; k < j; k++)
        best[i][j] = best[i][j] >= best[i][k] + best[k + 1][j] ? best[i][j] : best[i][k] + best[k + 1][j];
    }
}

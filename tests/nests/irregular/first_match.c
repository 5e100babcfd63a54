// The first place at which a short pattern occurs.
// setup: plant
// check: n=5000 m=6
// bench: n=100000000 m=8
void plant(int n, int m, unsigned char text[n], unsigned char pattern[m], int found[1]) {
  for (int j = 0; j < m; j++) text[n - n / 20 + j] = text[n - n / 40 + j] = pattern[j];
}

void first_match(int n, int m, const unsigned char text[n], const unsigned char pattern[m], int found[1]) {
  found[0] = -1;
  for (int i = 0; i + m <= n; i++) {
    int j = 0;
    while (j < m && text[i + j] == pattern[j]) j++;
    if (j == m) {
      found[0] = i;
      return;
    }
  }
}

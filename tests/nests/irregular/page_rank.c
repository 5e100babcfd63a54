// Ranks the nodes of a random graph whose first nodes have most of the links.
// setup: make_graph
// check: steps=3 n=400 links=4000
// bench: steps=5 n=2000000 links=20000000
static unsigned scramble(unsigned v) {
  v = (v ^ (v >> 16)) * 2654435761u;
  return v ^ (v >> 13);
}

void make_graph(int steps, int n, int links, int first[n + 1], int source[links], float rank[n]) {
  first[0] = 0;
  for (int v = 0; v < n; v++) first[v + 1] = first[v] + (v < n / 8 ? 6 * (links / n) : scramble(v) % (links / n / 2));
  for (int k = 0; k < links; k++) source[k] = scramble(k) % n;
}

void page_rank(int steps, int n, int links, const int first[n + 1], const int source[links], float rank[n]) {
  float next[n];
  for (int t = 0; t < steps; t++) {
    for (int v = 0; v < n; v++) {
      float sum = 0;
      for (const int *link = source + first[v], *end = source + first[v + 1]; link < end; link++) sum += rank[*link];
      next[v] = 0.15f + 0.05f * sum;
    }
    for (int v = 0; v < n; v++) rank[v] = next[v];
  }
}

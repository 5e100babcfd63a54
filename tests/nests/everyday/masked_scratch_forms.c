// Scratch under a mask: declared once at the top, filled by both arms of an if, and passed in by the caller.
// check: h=7 w=9 k=4
// check: h=2 w=300 k=1
// bench: h=1500 w=1500 k=20
void masked_scratch_forms(int h, int w, int k, const double mask[h][w], const double in[h][w], double out[h][w],
                          double work[k]) {
  double pair[2];
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++) {
      if (mask[y][x] < 0.7) continue;
      if (in[y][x] > 1) {
        pair[0] = in[y][x];
        pair[1] = 1;
      } else {
        pair[0] = 1;
        pair[1] = in[y][x];
      }
      out[y][x] = pair[0] / pair[1];
    }
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++)
      if (mask[y][x] > 1.2) {
        for (int l = 0; l < k; l++) work[l] = in[y][x] + l;
        for (int l = 0; l < k; l++) out[y][x] += work[l] * work[k - 1 - l];
      }
}

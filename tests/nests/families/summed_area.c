// A summed-area table.
// check: h=45 w=71
// bench: h=7000 w=8000
void summed_area(int h, int w, unsigned sum[h + 1][w + 1], const unsigned char image[h][w]) {
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++) sum[y + 1][x + 1] = image[y][x] + sum[y][x + 1] + sum[y + 1][x] - sum[y][x];
}

// Cells of five components under a mask: with a dimension of their own, flat, and with their number as an argument.
// check: h=5 w=70 k=3
// check: h=1 w=1 k=1
// bench: h=1500 w=1500 k=3
// shape: flat=5*h*w
void cells_of_components(int h, int w, int k, const int solid[h][w], float cells[h][w][5], float* flat,
                         float colour[h][w][k]) {
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++)
      if (solid[y][x] > 20) {
        float sum = 0;
        for (int c = 0; c < 5; c++) sum += cells[y][x][c];
        for (int c = 0; c < 5; c++) cells[y][x][c] += 0.1f * (sum / 5 - cells[y][x][c]);
      }
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++) {
      flat[5 * (y * w + x) + 1] = cells[y][x][3];
      flat[5 * (y * w + x) + 3] = cells[y][x][1];
      if (solid[y][x] > 50) flat[5 * (y * w + x) + 4] += cells[y][x][0];
    }
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++)
      for (int c = 0; c < k; c++) colour[y][x][c] *= cells[y][x][2];
}

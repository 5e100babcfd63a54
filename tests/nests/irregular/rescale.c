// Scales an image to any size, by the nearest pixel.
// check: h=31 w=43 rows=50 columns=29
// bench: h=4000 w=4000 rows=5500 columns=5000
void rescale(int h, int w, int rows, int columns, const float in[h][w], float out[rows][columns]) {
  for (int y = 0; y < rows; y++)
    for (int x = 0; x < columns; x++) out[y][x] = in[y * h / rows][x * w / columns];
}

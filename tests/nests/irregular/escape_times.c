// How long each point takes to leave the Mandelbrot set's circle. Nearly all the work lies in the first rows.
// check: h=40 w=30 most=50
// bench: h=1000 w=1000 most=500
void escape_times(int h, int w, int most, int time[h][w]) {
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++) {
      // In fixed point, so that no mode rounds differently.
      long cr = (3L * x << 24) / w - (2L << 24), ci = (2L * y << 24) / h, zr = 0, zi = 0;
      int t = 0;
      for (; t < most && zr * zr + zi * zi < 4L << 48; t++) {
        long next = ((zr * zr - zi * zi) >> 24) + cr;
        zi = (zr * zi >> 23) + ci;
        zr = next;
      }
      time[y][x] = t;
    }
}

// Data picks a neighbour: in a subscript, by a default that a test replaces, by a helper, by a sign, and for a store.
// input: wind=signed
// check: h=9 w=13
// bench: h=3000 w=3000
static int upstream(double speed, int here) { return speed > 0 ? here - 1 : here + 1; }

void picked_forms(int h, int w, double wind[h][w], const double q[h][w], double one[h][w], double two[h][w],
                  double sides[2][h][w]) {
  for (int y = 1; y < h - 1; y++)
    for (int x = 1; x < w - 1; x++) {
      int donor = x;
      if (wind[y][x] > 0) donor = x - 1;
      const int far = donor + 1;
      const double* row = q[wind[y][x] < -0.5 ? y + 1 : y];
      const int side = wind[y][x] > 0.25;
      one[y][x] = q[y][wind[y][x] > 0 ? x - 1 : x] + q[upstream(wind[y][x], y)][x] + q[y - (wind[y][x] > 0.5)][x];
      wind[y][x] = -wind[y][x];  // the picks have been made
      two[y][x] = q[y][donor] - q[y][far] + row[x];
      sides[side][y][x] = q[y][x];
    }
}

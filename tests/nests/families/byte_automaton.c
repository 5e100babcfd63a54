// A cellular automaton on bytes, which counts its eight neighbours.
// check: steps=5 h=23 w=150
// bench: steps=100 h=3000 w=3000
void byte_automaton(int steps, int h, int w, unsigned char cell[h][w], unsigned char next[h][w]) {
  for (int t = 0; t < steps; t++) {
    for (int y = 1; y < h - 1; y++)
      for (int x = 1; x < w - 1; x++) {
        int around = cell[y - 1][x - 1] + cell[y - 1][x] + cell[y - 1][x + 1] + cell[y][x - 1] + cell[y][x + 1] +
                     cell[y + 1][x - 1] + cell[y + 1][x] + cell[y + 1][x + 1];
        next[y][x] = around == 3 || (around == 2 && cell[y][x]);
      }
    for (int y = 1; y < h - 1; y++)
      for (int x = 1; x < w - 1; x++) cell[y][x] = next[y][x];
  }
}

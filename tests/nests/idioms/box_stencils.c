// Stencils written with loops over their offsets: a weighted one, and the game of life on a torus.
// check: m=5 n=7
// check: m=1 n=2
void box_stencils(int m, int n, float smooth[m][n], const float weight[3][5], unsigned char next[m][n],
                  const unsigned char cell[m][n]) {
  for (int i = 1; i < m - 1; i++)
    for (int j = 0; j < n - 4; j++) {
      float sum = 0;
      for (int a = 1; a >= -1; a--)
        for (int b = 0; b < 5; b++)
          sum += weight[a + 1][b] * smooth[i + a][j + b];
      smooth[i][j] = sum;
    }
  for (int i = 0; i < m; i++)
    for (int j = 0; j < n; j++) {
      int count = 0;
      for (int a = -1; a <= 1; a++)
        for (int b = -1; b <= 1; b++)
          if (a || b)
            count += cell[(i + a + m) % m][(j + b + n) % n] & 1;
      next[i][j] = count == 3 || (count == 2 && cell[i][j] & 1);
    }
}

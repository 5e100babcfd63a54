// Centres the columns of a table, and forms their covariance matrix from its upper triangle.
// check: rows=53 columns=37
// bench: rows=1600 columns=1400
void covariance(int rows, int columns, double X[rows][columns], double C[columns][columns], double mean[columns]) {
  for (int c = 0; c < columns; c++) {
    mean[c] = 0;
    for (int r = 0; r < rows; r++) mean[c] += X[r][c];
    mean[c] /= rows;
  }
  for (int r = 0; r < rows; r++)
    for (int c = 0; c < columns; c++) X[r][c] -= mean[c];
  for (int a = 0; a < columns; a++)
    for (int b = a; b < columns; b++) {
      C[a][b] = 0;
      for (int r = 0; r < rows; r++) C[a][b] += X[r][a] * X[r][b];
      C[a][b] /= rows - 1;
      C[b][a] = C[a][b];
    }
}

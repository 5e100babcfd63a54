// Standardises the columns of a table, and forms their correlation matrix from its upper triangle.
// check: rows=53 columns=37
// bench: rows=1600 columns=1400
#include <math.h>
void correlation(int rows, int columns, double X[rows][columns], double C[columns][columns]) {
  double mean[columns], spread[columns];
  for (int c = 0; c < columns; c++) {
    mean[c] = spread[c] = 0;
    for (int r = 0; r < rows; r++) mean[c] += X[r][c] / rows;
    for (int r = 0; r < rows; r++) spread[c] += (X[r][c] - mean[c]) * (X[r][c] - mean[c]);
    spread[c] = spread[c] > 0 ? sqrt(spread[c]) : 1;
  }
  for (int r = 0; r < rows; r++)
    for (int c = 0; c < columns; c++) X[r][c] = (X[r][c] - mean[c]) / spread[c];
  for (int a = 0; a < columns; a++) {
    C[a][a] = 1;
    for (int b = a + 1; b < columns; b++) {
      C[a][b] = 0;
      for (int r = 0; r < rows; r++) C[a][b] += X[r][a] * X[r][b];
      C[b][a] = C[a][b];
    }
  }
}

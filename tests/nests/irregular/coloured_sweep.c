// Gauss-Seidel on a graph, colour by colour. Only the data says that the nodes of a colour are independent.
// setup: colour_ring
// check: sweeps=3 n=600
// bench: sweeps=10 n=4000000
void colour_ring(int sweeps, int n, int node[n], int neighbour[n][4], double weight[n][4], double x[n]) {
  int hop[4] = {1, n - 1, 41, n - 41};
  for (int v = 0; v < n; v++) {
    node[v % 2 * (n / 2) + v / 2] = v;
    for (int k = 0; k < 4; k++) neighbour[v][k] = (v + hop[k]) % n;
  }
}

void coloured_sweep(int sweeps, int n, const int node[n], const int neighbour[n][4], const double weight[n][4],
                    double x[n]) {
  for (int sweep = 0; sweep < sweeps; sweep++)
    for (int colour = 0; colour < 2; colour++)
      for (int at = colour * (n / 2); at < (colour + 1) * (n / 2); at++) {
        int v = node[at];
        double sum = 1;
        for (int k = 0; k < 4; k++) sum += weight[v][k] * x[neighbour[v][k]];
        x[v] = sum / 5;
      }
}

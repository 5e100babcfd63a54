// Forces between particles, from a list of neighbours for each.
// setup: make_lists
// check: n=300 most=12
// bench: n=500000 most=64
static unsigned scramble(unsigned v) {
  v = (v ^ (v >> 16)) * 2654435761u;
  return v ^ (v >> 13);
}

void make_lists(int n, int most, int count[n], int neighbour[n][most], double position[n][3], double force[n][3]) {
  for (int i = 0; i < n; i++) {
    count[i] = most / 2 + scramble(i) % (most / 2);
    for (int k = 0; k < most; k++) neighbour[i][k] = (i + n - n / 200 + scramble(i * most + k) % (n / 100)) % n;
  }
}

void neighbour_forces(int n, int most, const int count[n], const int neighbour[n][most], const double position[n][3],
                      double force[n][3]) {
  for (int i = 0; i < n; i++) {
    double fx = 0, fy = 0, fz = 0;
    for (int k = 0; k < count[i]; k++) {
      const double *other = position[neighbour[i][k]];
      double dx = position[i][0] - other[0], dy = position[i][1] - other[1], dz = position[i][2] - other[2];
      double inverse = 1 / (dx * dx + dy * dy + dz * dz + 1), cube = inverse * inverse * inverse;
      double size = cube * (cube - 0.5) * inverse;
      fx += size * dx;
      fy += size * dy;
      fz += size * dz;
    }
    force[i][0] = fx;
    force[i][1] = fy;
    force[i][2] = fz;
  }
}

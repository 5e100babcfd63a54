// Adds the stiffness of triangles, applied to a field, to their corners.
// setup: make_triangles
// check: side=14
// bench: side=2000
void make_triangles(int side, int corner[6 * side * side], double area[2 * side * side],
                    double u[(side + 1) * (side + 1)], double load[(side + 1) * (side + 1)]) {
  for (int e = 0; e < 2 * side * side; e++) {
    int first = e / 2 / side * (side + 1) + e / 2 % side;
    corner[3 * e] = first;
    corner[3 * e + 1] = e % 2 ? first + 1 : first + side + 1;
    corner[3 * e + 2] = first + side + 2;
  }
}

void assemble(int side, const int corner[6 * side * side], const double area[2 * side * side],
              const double u[(side + 1) * (side + 1)], double load[(side + 1) * (side + 1)]) {
  for (int e = 0; e < 2 * side * side; e++) {
    double local[3];
    for (int a = 0; a < 3; a++) local[a] = u[corner[3 * e + a]];
    for (int a = 0; a < 3; a++)
      for (int b = 0; b < 3; b++) load[corner[3 * e + a]] += area[e] * (a == b ? 2 : 1) * local[b];
  }
}

// Three fields with ghost cells in one flat array, and three without in another.
// check: h=7 w=11
// bench: h=2500 w=2500
// shape: state=3*(h+2)*(w+2) change=3*h*w
#define AT(field, y, x) ((field) * (h + 2) * (w + 2) + ((y) + 1) * (w + 2) + (x) + 1)

void fields_in_one_array(int h, int w, const double* state, double* change) {
  for (int y = 0; y < h; y++)
    for (int x = 0; x < w; x++) {
      change[y * w + x] = state[AT(1, y, x - 1)] - state[AT(1, y, x + 1)] + state[AT(2, y - 1, x)] - state[AT(2, y + 1, x)];
      change[h * w + y * w + x] = state[AT(0, y, x - 1)] - state[AT(0, y, x + 1)];
      change[2 * h * w + y * w + x] = state[AT(0, y - 1, x)] - state[AT(0, y + 1, x)];
    }
}

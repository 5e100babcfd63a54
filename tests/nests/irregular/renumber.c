// Moves values to their new numbers. Some numbers repeat, and the last value stays.
// setup: make_numbers
// check: n=700
// bench: n=20000000
static unsigned scramble(unsigned v) {
  v = (v ^ (v >> 16)) * 2654435761u;
  return v ^ (v >> 13);
}

void make_numbers(int n, int number[n], double old[n], double moved[n]) {
  for (int i = 0; i < n; i++) number[i] = (i + scramble(i) % (n / 100)) % n;
}

void renumber(int n, const int number[n], const double old[n], double moved[n]) {
  for (int i = 0; i < n; i++) moved[number[i]] = old[i];
}

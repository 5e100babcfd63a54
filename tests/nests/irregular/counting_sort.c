// Sorts records by a small key, and keeps the order of equal ones.
// check: n=900
// bench: n=20000000
void counting_sort(int n, const int key[n], const float value[n], float sorted[n]) {
  int place[129] = {0};
  for (int i = 0; i < n; i++) place[key[i] + 1]++;
  for (int k = 0; k < 128; k++) place[k + 1] += place[k];
  for (int i = 0; i < n; i++) sorted[place[key[i]]++] = value[i];
}

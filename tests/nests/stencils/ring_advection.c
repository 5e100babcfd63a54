// Advection around a ring, by conditions on the index, with a time loop that counts down.
// check: pairs=9 n=150
// bench: pairs=40 n=8000000
void ring_advection(int pairs, int n, float even[n], float odd[n]) {
  for (int left = pairs; left > 0; left--) {
    for (int i = 0; i < n; i++) odd[i] = 0.75f * even[i == 0 ? n - 1 : i - 1] + 0.25f * even[i == n - 1 ? 0 : i + 1];
    for (int i = 0; i < n; i++) even[i] = 0.75f * odd[i == 0 ? n - 1 : i - 1] + 0.25f * odd[i == n - 1 ? 0 : i + 1];
  }
}

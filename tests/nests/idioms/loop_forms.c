// A remainder loop that goes on where the last stopped, two counters, and a step and bounds that need the sizes.
// check: n=11 block=3 share=0.5
// check: n=8 block=4 share=1
// check: n=2 block=1 share=0
void loop_forms(int n, int block, double share, double x[n], double y[n * n]) {
  if (n < 3)
    return;
  int i;
  for (i = 0; i + 3 < n; i += 4)
    x[i] += x[i + 1] + x[i + 2] + x[i + 3];
  for (; i < n; i++)
    x[i] *= 2;
  for (int low = 0, high = n - 1; low < high; low++, high--) {
    double held = x[low];
    x[low] = x[high];
    x[high] = held;
  }
  for (int first = 0; first < n; first += block)
    for (int j = first; j < (first + block < n ? first + block : n); j++)
      x[j] += x[first];
  for (int k = 0; k < n * n; k++)
    y[k] += x[k / n] * x[k % n];
  for (int k = 0; (int)(share * n) > k; k = 1 + k)
    x[k] = -x[k];
  for (int k = 0; k < 1 << block && k != n; k++)
    x[k] += k;
}

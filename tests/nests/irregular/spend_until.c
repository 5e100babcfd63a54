// Marks items until their prices have used up a budget.
// check: n=900 budget=30000
// check: n=900 budget=0
// check: n=90 budget=30000
// bench: n=40000000 budget=1900000000
void spend_until(int n, long budget, const int price[n], float paid[n], int count[1]) {
  long spent = 0;
  int i;
  for (i = 0; i < n; i++) {
    spent += price[i];
    if (spent > budget) break;
    paid[i] += price[i];
  }
  count[0] = i;
}

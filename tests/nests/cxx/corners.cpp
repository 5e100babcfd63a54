// Where C++ differs from C. Each result goes to an element of its own.
// check: seed=3 copy.size=6
#include <algorithm>
#include <array>
#include <cassert>
#include <cmath>
#include <complex>
#include <cstdint>
#include <limits>
#include <numeric>
#include <vector>

namespace inner {
constexpr int factorial(int n) { return n < 2 ? 1 : n * factorial(n - 1); }
constexpr std::array<double, 3> weights{0.25, 0.5, 0.25};
int count = 7;
}  // namespace inner

namespace outer {
int count = 100;
enum class Side : std::uint8_t { left = 2, right = 200 };
std::vector<double> table(5, 1.5);

struct Tally {
  int& sum;
  int step = 3;
  ~Tally() { sum = 2 * sum + step; }
};

class Row {
 public:
  explicit Row(int n) : cells_(new double[n]()), n_(n) {}
  Row(const Row&) = delete;
  ~Row() { delete[] cells_; }
  double& operator[](int i) { return cells_[i]; }
  double* begin() { return cells_; }
  double* end() { return cells_ + n_; }

 private:
  double* cells_;
  int n_;
};

struct Node {
  double value;
  std::vector<Node> children;
};

inline double total(const Node& node) {
  double sum = node.value;
  for (const Node& child : node.children) sum += total(child);
  return sum;
}

inline int twice(int x) { return 2 * x; }
inline double twice(double x, double more = 0.5) { return 2 * x + more; }
inline int& larger(int& a, int& b) { return a > b ? a : b; }
inline std::pair<int, double> split(double x) { return {static_cast<int>(x), x - static_cast<int>(x)}; }
inline double first_doubled(std::array<double, 2> pair) { return pair[0] *= 2; }

inline void rotate(const std::array<double, 2> from, std::array<double, 2>& to) { to[0] = from[1], to[1] = from[0]; }

struct Uncopied {
  double* cell;
  explicit Uncopied(double x) : cell(new double(x)) {}
  ~Uncopied() { delete cell; }
};

inline Uncopied uncopied(double x) {
  Uncopied made(x);
  return made;
}

template <int N, class T>
T power(T x) {
  if constexpr (N == 0) return 1;
  else return x * power<N - 1>(x);
}

template <class... T>
auto difference(T... all) { return (all - ...); }

inline int leaves_early(int limit) {
  int sum = 1;
  for (int i = 0; i < 5; ++i) {
    Tally tally{sum};
    if (i == 1) continue;
    if (i == limit) break;
    sum += i;
  }
  Tally last{sum, 1};
  return sum;
}
}  // namespace outer

void corners(int seed, std::vector<int> copy, std::array<double, 48>& out) {
  using namespace outer;
  using namespace std::complex_literals;
  int k = 0;
  const float weights_sum = 1;
  const auto put = [&](double x) { out.at(k++) = x; };
  int count = seed;
  put(count + inner::count++ + outer::count);
  put(inner::factorial(5) + inner::factorial(seed) + inner::weights[seed % 3]);
  put(static_cast<int>(seed > 0 ? Side::right : Side::left));
  put(twice(seed) + twice(seed * 0.5));
  int a = seed, b = 9;
  larger(a, b) += 10;
  (a < b ? a : b) = 4;
  ++(a += 2);
  put(100 * a + b);
  const int& least = std::min(a, b);
  a = -1;
  put(least);
  put(std::max(a++, 0) + 10 * std::max({b, seed, 2}));
  put(a);
  auto [whole, rest] = split(seed + 0.125);
  put(whole * rest);
  std::array<double, 2> pair{1.5, 2.5};
  put(first_doubled(pair));
  auto other = pair;
  std::swap(other[0], other[1]);
  put(pair[0] + 10 * other[0]);
  put(power<3>(seed + 0.5) + difference(seed, 5, 2));
  put(leaves_early(seed));
  put(std::sqrt(float(seed)) + std::pow(seed, 2) + std::abs(-0.5 * seed));
  put(std::numeric_limits<float>::epsilon() + (seed < std::numeric_limits<int>::max()) + sizeof(seed < 1));
  put(std::isfinite(seed * 1.0) + std::clamp(seed, 5, 8));

  std::vector<double> grown;
  for (int i = 0; i < 10 * seed; ++i) grown.push_back(i * 0.5);
  grown.pop_back();
  grown.resize(grown.size() + 2, 7);
  put(std::accumulate(grown.begin(), grown.end(), 0.0));
  put(std::max_element(grown.begin(), grown.end()) - grown.begin());
  std::vector<double> moved = std::move(grown);
  put(moved.back() + grown.size());
  std::vector<std::vector<int>> ragged(3);
  for (int i = 0; i < 3; ++i) ragged[i].assign(i + seed, i);
  std::swap(ragged[0], ragged[2]);
  int weighted = 0;
  for (const auto& row : ragged)
    for (int x : row) weighted = 3 * weighted + x;
  put(weighted);
  std::vector<int> listed{4, seed, 6};
  copy[0] = 1;
  copy.push_back(listed[1]);
  put(copy.size() + copy.front() + copy.back());
  table[seed] += 1;
  put(std::inner_product(table.begin(), table.end(), table.begin(), 0.0));
  Row row(seed + 1);
  row[1] = 2;
  for (double& x : row) x += 0.5;
  put(row[0] + row[1]);
  Node tree{1, {{2, {}}, {3, {{double(seed), {}}}}}};
  put(total(tree));
  put(seed > 100 && std::vector<int>(seed).size() > 0 ? 1 : std::vector<int>(2, 5)[1]);

  std::complex<double> z = 1.0 + 2i * double(seed);
  z /= std::complex<double>(0.5, -1);
  z.real(z.real() + 1);
  put(z.real());
  put(std::abs(z) + std::arg(z));
  put((std::exp(z / 8.0) * std::pow(z, 3) - std::sqrt(z)).imag());
  put(z == std::conj(z) ? 1 : z != 2.0);
  static int calls = 0;
  put(++calls);
  if (const int half = seed / 2; half > 0) put(half);
  switch (Side side = Side::left) {
    case Side::left: put(static_cast<double>(side)); break;
    default: put(-1);
  }
  int order[3] = {0, 0, 0}, at = 0;
  order[at] = at++ + 5;
  put(10 * order[0] + order[1]);
  enum { width = 5 };
  put((seed - width) * 0.5 + (seed - 9 < width));
  put((0.5i * z).real());
  Tally{at};
  put(at);
  rotate(pair, pair);
  put(pair[1] + *uncopied(seed).cell);
  at = 0;
  order[at++] = at;
  std::pair<double, int> zeros;
  put(order[0] + zeros.first + std::numeric_limits<decltype(weights_sum)>::epsilon());
  put(std::pow(std::complex<float>(seed, 1), 0.5).real());
  assert(k <= 48);
  std::fill(out.begin() + k, out.end(), -1.0);
}

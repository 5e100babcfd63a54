// Matrices as vectors of vectors, and a function that returns one.
// check: a.size=23 a.size1=31 b.size=31 b.size1=19 c.size=23 c.size1=19
// bench: a.size=1200 a.size1=1200 b.size=1200 b.size1=1200 c.size=1200 c.size1=1200
#include <stdexcept>
#include <vector>

using Matrix = std::vector<std::vector<double>>;

Matrix product(const Matrix& a, const Matrix& b) {
  if (a[0].size() != b.size()) throw std::invalid_argument("the shapes do not fit");
  Matrix c(a.size(), std::vector<double>(b[0].size(), 0.0));
  for (size_t i = 0; i < a.size(); i++)
    for (size_t k = 0; k < a[i].size(); k++)
      for (size_t j = 0; j < b[k].size(); j++) c[i][j] += a[i][k] * b[k][j];
  return c;
}

void nested_product(const Matrix& a, const Matrix& b, Matrix& c) { c = product(a, b); }

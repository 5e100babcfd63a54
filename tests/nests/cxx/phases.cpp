// Complex numbers, in a vector and by value.
// check: wave.size=211 potential.size=211 shift.real=0.5 shift.imag=-0.25 steps=3
// bench: wave.size=2000000 potential.size=2000000 shift.real=0.5 shift.imag=-0.25 steps=5
#include <complex>
#include <vector>

using Complex = std::complex<double>;
const double pi = 4 * std::atan(1.0);

double phases(std::vector<Complex>& wave, const std::vector<double>& potential, Complex shift, int steps) {
  const Complex unit(0, 1);
  for (int t = 0; t < steps; t++)
    for (size_t i = 0; i < wave.size(); i++) {
      wave[i] *= std::polar(1.0, pi * potential[i]);
      wave[i] += 0.125 * unit * std::conj(shift) - wave[i].imag() / 16;
    }
  double total = 0;
  for (auto z : wave) total += std::norm(z);
  return total;
}

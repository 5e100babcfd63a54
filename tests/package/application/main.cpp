// Runs an embedded nest that includes standard headers and one of its own, and checks the result.

#include <iostream>
#include <loopcast/loopcast.hpp>

#include "lengths.c.h"

namespace {

bool has_right_lengths() {
  const loopcast::Runtime runtime(MPI_COMM_WORLD);
  const loopcast::Nest lengths = runtime.add_nest(lengths_source);
  const std::int64_t n = 100;
  loopcast::Array<double> length(runtime, {n});
  loopcast::Array<std::int32_t> side(runtime, {n, 2});
  side.fill([](std::int64_t i, std::int64_t which) { return i * (3 + which); });
  lengths(n, length, side);
  bool is_right = true;
  length.for_each_local([&](double value, std::int64_t i) { is_right = is_right && value == 5.0 * i; });
  return length.get({n - 1}) == 495 && is_right;
}

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int status = 0;
  try {
    status = has_right_lengths() ? 0 : 1;
  } catch (const loopcast::Error& error) {
    std::cerr << error.what() << '\n';
    status = 3;
  }
  MPI_Finalize();
  return status;
}

// Applications that need a process of their own, chosen by the first argument. Each prints what it saw on rank 0.

#include <cstdlib>
#include <functional>
#include <iostream>
#include <optional>
#include <string>

#include "loopcast/loopcast.h"
#include "loopcast/loopcast.hpp"

namespace {

constexpr const char* smooth_source = R"(
  #include <math.h>
  void smooth(int n, double u[n][n], double v[n][n]) {
    for (int i = 1; i < n; i++)
      for (int j = 0; j < n; j++) v[i][j] = exp(u[i - 1][j]) + u[i][j];
  })";

double smooth(const loopcast::Runtime& runtime, const loopcast::Nest& nest, std::int64_t n) {
  loopcast::Array<double> u(runtime, {n, n});
  loopcast::Array<double> v(runtime, {n, n});
  nest(n, u, v);
  return v.get({n - 1, n - 1});
}

struct Kept {
  loopcast::Runtime runtime{MPI_COMM_WORLD};
  loopcast::Nest nest = runtime.add_nest(smooth_source);
};
std::optional<Kept> kept;

/// It is registered before the library's first use, so it runs after all that the library could register.
void when_exiting() {
  const std::string account = kept->nest.explain();
  const double known = smooth(kept->runtime, kept->nest, 600);
  loopcast_call(nullptr, 0, nullptr);
  std::string errors = loopcast_last_error();
  const auto attempt = [&](const std::function<void()>& action) {
    try {
      action();
    } catch (const loopcast::Error& error) {
      errors += error.what();
    }
  };
  attempt([] { kept->runtime.add_nest(smooth_source); });
  attempt([] { std::cout << smooth(kept->runtime, kept->nest, 5) << '\n'; });
  if (kept->runtime.rank() == 0) std::cout << "corner " << known << '\n' << errors << '\n' << account;
  kept.reset();
  MPI_Finalize();
}

void use_at_exit() {
  std::atexit(when_exiting);
  kept.emplace();
  smooth(kept->runtime, kept->nest, 600);
  loopcast_nest_explain(nullptr, LOOPCAST_TEXT, nullptr);
}

void make_many_runtimes() {
  // MPICH has room for about 2,000 communicators.
  for (int round = 0; round < 2100; ++round) {
    const loopcast::Runtime runtime(MPI_COMM_WORLD);
    if (round % 700 == 0) smooth(runtime, runtime.add_nest(smooth_source), 5);
  }
}

void run_on_each_rank_alone() {
  const loopcast::Runtime runtime(MPI_COMM_SELF, {.log = true});
  smooth(runtime, runtime.add_nest(smooth_source), 5);
}

}  // namespace

int main(int argc, char** argv) {
  int level = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &level);
  const std::string part = argc > 1 ? argv[1] : "";
  if (part == "at-exit") {
    use_at_exit();
    return 0;
  }
  if (part == "many-runtimes") make_many_runtimes();
  if (part == "alone") run_on_each_rank_alone();
  MPI_Finalize();
}

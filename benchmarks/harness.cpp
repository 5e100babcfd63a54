#include "benchmarks/harness.hpp"

#include <benchmark/benchmark.h>
#include <mpi.h>

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <limits>
#include <string_view>
#include <thread>
#include <vector>

#include "tools/command/finalize.hpp"

namespace loopcast::bench {
namespace {

struct Entry {
  std::string name;
  std::function<std::unique_ptr<Trial>()> make;
  int runs;
};

std::vector<Entry>& entries() {
  static std::vector<Entry> list;
  return list;
}

bool wants_small = false;
bool has_failed = false;

class Silence : public benchmark::BenchmarkReporter {
  bool ReportContext(const Context&) override { return true; }
  void ReportRuns(const std::vector<Run>&) override {}
};

/// The fault of the last rank that has one.
std::string agree_on(std::string fault) {
  const int finder = static_cast<int>(greatest(fault.empty() ? -1 : rank()));
  if (finder < 0) return {};
  constexpr int longest = 400;
  fault.resize(longest);
  MPI_Bcast(fault.data(), longest, MPI_CHAR, finder, MPI_COMM_WORLD);
  return fault.substr(0, fault.find('\0'));
}

void perform(benchmark::State& state, const Entry& entry) {
  const std::unique_ptr<Trial> trial = entry.make();
  double best = std::numeric_limits<double>::infinity();
  while (state.KeepRunning()) {
    trial->reset();
    MPI_Barrier(MPI_COMM_WORLD);
    const double seconds = greatest(trial->measure());
    state.SetIterationTime(seconds);
    best = std::min(best, seconds);
  }
  if (const std::string fault = agree_on(trial->check()); !fault.empty()) {
    state.SkipWithError(fault.c_str());
    has_failed = has_failed || !trial->may_fail;
    return;
  }
  state.counters["best_ms"] = 1e3 * best;
  if (trial->operations > 0) state.counters["GFLOP/s"] = 1e-9 * trial->operations / best;
  if (trial->bytes > 0) state.counters["GB/s"] = 1e-9 * trial->bytes / best;
  state.SetLabel(trial->label);
}

int run_benchmarks(int argc, char** argv) {
  std::vector<char*> words;
  for (int k = 0; k < argc; ++k) {
    const std::string_view word = argv[k];
    wants_small = wants_small || word == "--small";
    if (word != "--small" && (rank() == 0 || !word.starts_with("--benchmark_out"))) words.push_back(argv[k]);
  }
  int count = static_cast<int>(words.size());
  benchmark::Initialize(&count, words.data());
  if (count > 1) {
    if (rank() == 0) benchmark::ReportUnrecognizedArguments(count, words.data());
    return 2;
  }

  std::ranges::sort(entries(), {}, &Entry::name);  // so that the contestants of a problem stand side by side
  for (const Entry& entry : entries()) {
    benchmark::RegisterBenchmark(entry.name.c_str(), [&entry](benchmark::State& state) { perform(state, entry); })
        ->UseManualTime()
        ->Iterations(wants_small ? 2 : entry.runs)
        ->Unit(benchmark::kMillisecond);
  }
  benchmark::AddCustomContext("ranks", std::to_string(ranks()));
  Silence silence;
  const std::size_t matches = benchmark::RunSpecifiedBenchmarks(rank() == 0 ? nullptr : &silence);
  benchmark::Shutdown();
  return has_failed || matches == 0 ? 1 : 0;
}

}  // namespace

double Trial::measure() {
  const double start = MPI_Wtime();
  run();
  return MPI_Wtime() - start;
}

bool add(const std::string& name, std::function<std::unique_ptr<Trial>()> make, int runs) {
  entries().push_back({name, std::move(make), runs});
  return true;
}

bool is_small() {
  return wants_small;
}

int rank() {
  int number = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &number);
  return number;
}

int ranks() {
  int count = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &count);
  return count;
}

double greatest(double value) {
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Iallreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD, &request);
  for (int is_done = 0; MPI_Test(&request, &is_done, MPI_STATUS_IGNORE) == MPI_SUCCESS && is_done == 0;) {
    std::this_thread::sleep_for(std::chrono::microseconds(500));
  }
  return value;
}

}  // namespace loopcast::bench

int main(int argc, char** argv) {
  setenv("LOOPCAST_CACHE_LIMIT", "0", 1);  // no contestant may gain from the planning of another
  int level = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &level);
  const int status = loopcast::bench::run_benchmarks(argc, argv);
  loopcast::command::finalize_mpi();
  return status;
}

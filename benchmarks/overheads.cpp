// What a call costs apart from its work: when it is warm, when its size is new, and when its job is a second start.

#include <fmt/format.h>

#include <filesystem>
#include <fstream>
#include <map>
#include <nlohmann/json.hpp>
#include <random>

#include "benchmarks/mapped.hpp"
#include "runtime/api/internals.hpp"
#include "tests/support/own_cache.hpp"

namespace loopcast::bench {
namespace {

/// The time of one of many actions in a row.
class Brief : public Trial {
 public:
  double measure() override {
    const int count = is_small() ? 100 : 100'000;
    const double start = MPI_Wtime();
    for (int k = 0; k < count; ++k) run();
    done += count;
    const double seconds = (MPI_Wtime() - start) / count;
    least_ = std::min(least_, greatest(seconds));
    label = fmt::format("{:.3f} us", 1e6 * least_);
    return seconds;
  }

 protected:
  double done = 0;

 private:
  double least_ = 1;
};

class Allreduce : public Brief {
 public:
  void run() override { MPI_Allreduce(&one_, &sum_, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD); }
  std::string check() override { return sum_ == ranks() ? "" : "the sum is wrong"; }

 private:
  double one_ = 1;
  double sum_ = 0;
};

class TinyCall : public Brief {
 public:
  TinyCall(MPI_Comm ranks, const Options& options)
      : runtime_(ranks, options),
        nest_(
            runtime_.add_nest("void shift(int n, double by, double a[n]) { for (int i = 0; i < n; i++) a[i] += by; }")),
        array_(runtime_, {n}) {
    nest_(n, 0.0, array_);
  }

  void run() override { nest_(n, 1.0, array_); }
  std::string check() override { return array_.get({n - 1}) == done ? "" : "calls are missing"; }

 private:
  static constexpr int n = 16;

  Runtime runtime_;
  Nest nest_;
  Array<double> array_;
};

/// A call that notes a value in a record: always in its first entry, or in that of its step.
class NotingCall : public Brief {
 public:
  explicit NotingCall(bool counts)
      : counts_(counts),
        nest_(runtime_.add_nest(fmt::format(R"(
          void note(int step, int n, double a[n], double* history) {{
            for (int i = 0; i < n; i++) a[i] += 1;
            history[{}] = a[0] + step;
          }})",
                                            counts ? "step" : "0"))) {}

  void run() override { nest_(counts_ ? calls_++ % entries : 0, n, array_, history_); }
  std::string check() override {
    const int last = counts_ ? (calls_ - 1) % entries : 0;
    return history_.get({last}) == array_.get({0}) + last ? "" : "the last entry is wrong";
  }

 private:
  static constexpr int n = 16;
  static constexpr int entries = 1000;

  bool counts_;
  int calls_ = 0;
  Runtime runtime_{MPI_COMM_WORLD};
  Nest nest_;
  Array<double> array_{runtime_, {n}};
  Array<double> history_{runtime_, {entries}};
};

/// LU at 200 sizes in random order. The time is that of all planning. A size's own time is the least of all passes,
/// since the longest of 200 short times is otherwise that of some interruption.
class ManySizes : public Trial {
 public:
  explicit ManySizes(bool shares_plans) : shares_plans_(shares_plans) {}

  void run() override {
    const OwnCache cache;
    setenv("LOOPCAST_CACHE_LIMIT", shares_plans_ ? "1e8" : "0", 1);
    const Runtime runtime(MPI_COMM_WORLD, {.threads = 1});
    const Source source = Problem("lu").source;
    Nest nest = detail::add_nest(runtime, source);
    int plans = 0;
    double longest = 0;
    seconds_ = 0;
    for (const int n : sizes()) {
      if (!shares_plans_) nest = detail::add_nest(runtime, source);
      const Nest::Statistics before = nest.statistics();
      const Problem problem("lu", fmt::format("n={}", n));
      const command::Call call(runtime, nest, problem.arguments);
      call.run();
      const Nest::Statistics after = nest.statistics();
      const double compiling = greatest(after.compile_seconds - before.compile_seconds);
      const double mapping = greatest(after.map_seconds - before.map_seconds);
      seconds_ += mapping + compiling;
      plans += compiling > 0 ? 1 : 0;
      if (compiling == 0) {
        double& least = kept_.try_emplace(n, mapping).first->second;
        least = std::min(least, mapping);
        longest = std::max(longest, mapping);
      }
      if (n > largest_checked) continue;
      const std::vector<std::byte> result = call.gather(problem.position("A"));
      if (rank() == 0 && fault_.empty()) fault_ = problem.fault(problem.position("A"), result.data());
    }
    setenv("LOOPCAST_CACHE_LIMIT", "0", 1);
    std::vector<double> kept{0};
    for (const auto& entry : kept_) kept.push_back(entry.second);
    std::ranges::sort(kept);
    label = fmt::format(
        "{} plans; a size that keeps its plan takes {:.2f} ms in the median, and at most {:.2f} ms "
        "({:.2f} ms in the last pass alone)",
        plans, 1e3 * kept[kept.size() / 2], 1e3 * kept.back(), 1e3 * longest);
  }

  double measure() override {
    run();
    return seconds_;
  }
  std::string check() override { return fault_; }

 private:
  static constexpr int largest_checked = 500;

  static std::vector<int> sizes() {
    std::vector<int> all(is_small() ? 2 : 200);
    for (int k = 0; k < std::ssize(all); ++k) all[k] = 100 + (k * 1900 / 199);
    std::ranges::shuffle(all, std::mt19937());
    return all;
  }

  bool shares_plans_;
  std::map<int, double> kept_;  ///< by size
  double seconds_ = 0;
  std::string fault_;
};

/// `loopcast run` as a job of its own, which rank 0 starts while the others sleep. The time is `map` plus `compile`.
class Start : public Trial {
 public:
  Start(const std::string& name, bool is_second) : problem_(name), is_second_(is_second) {}

  void run() override {
    if (rank() != 0) return;
    const OwnCache cache;
    const std::string report = cache.path() + "/report.json";
    // The inner launcher must not take itself for a part of this job.
    const std::string command = fmt::format(
        R"(env -i PATH="$PATH" LOOPCAST_CACHE_DIR="$LOOPCAST_CACHE_DIR" '{}' -n {} '{}' run '{}' {} --check --report "$LOOPCAST_CACHE_DIR/report.json" >/dev/null)",
        LOOPCAST_LAUNCHER, ranks(), LOOPCAST_COMMAND, problem_.source.file, problem_.sizes);
    for (int start = 0; start < (is_second_ ? 2 : 1); ++start)
      has_failed_ = has_failed_ || std::system(command.c_str()) != 0;
    if (has_failed_) return;
    const nlohmann::json seconds = nlohmann::json::parse(std::ifstream(report)).at("seconds");
    seconds_ = seconds.at("map").get<double>() + seconds.at("compile").get<double>();
  }

  double measure() override {
    run();
    return seconds_;
  }
  std::string check() override { return has_failed_ ? "the job failed" : ""; }

 private:
  Problem problem_;
  bool is_second_;
  bool has_failed_ = false;
  double seconds_ = 0;
};

bool add_overheads() {
  add<Allreduce>("warm_call/allreduce", 5);
  for (const auto& [name, options] :
       {std::pair("adapting", Options{}), std::pair("fixed", Options{.machine = Options::Machine{}})}) {
    add(
        fmt::format("warm_call/all_ranks_{}", name),
        [given = options] { return std::make_unique<TinyCall>(MPI_COMM_WORLD, given); }, 5);
    add(
        fmt::format("warm_call/one_rank_{}", name),
        [given = options] { return std::make_unique<TinyCall>(MPI_COMM_SELF, given); }, 5);
  }
  add("warm_call/without_counter", [] { return std::make_unique<NotingCall>(false); }, 5);
  add("warm_call/with_counter", [] { return std::make_unique<NotingCall>(true); }, 5);
  add("sizes/one_nest", [] { return std::make_unique<ManySizes>(true); }, 3);
  add("sizes/nest_for_each", [] { return std::make_unique<ManySizes>(false); }, 1);
  for (const std::string& name : sample_names()) {
    add("start/" + name + "/first", [=] { return std::make_unique<Start>(name, false); }, 2);
    add("start/" + name + "/second", [=] { return std::make_unique<Start>(name, true); }, 2);
  }
  return true;
}

const bool are_added = add_overheads();

}  // namespace
}  // namespace loopcast::bench

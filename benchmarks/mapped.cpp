#include "benchmarks/mapped.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <optional>

#include "runtime/api/internals.hpp"

namespace loopcast::bench {
namespace {

/// Rank 0 alone, with as many threads as there are ranks. The others sleep meanwhile.
class Threaded : public Trial {
 public:
  explicit Threaded(const std::string& name) {
    if (rank() == 0) label = alone_.emplace(Problem(name), Options{.threads = ranks()}, MPI_COMM_SELF).label;
  }

  void reset() override {
    if (alone_) alone_->reset();
    greatest(0);
  }
  void run() override {
    if (alone_) alone_->run();
  }
  std::string check() override { return alone_ ? alone_->check() : ""; }

 private:
  std::optional<Mapped> alone_;
};

bool add_samples() {
  for (const std::string& name : all_sample_names()) {
    add(name + "/loopcast", [=] { return std::make_unique<Mapped>(Problem(name)); });
    add(name + "/loopcast_strict", [=] {
      return std::make_unique<Mapped>(Problem(name), Options{.float_mode = Options::FloatMode::strict, .threads = 1});
    });
    add(name + "/loopcast_threads", [=] { return std::make_unique<Threaded>(name); });
  }
  // The paper's procedure alone has no solution for many of the others.
  for (const std::string name : {"matmul", "lu", "gauss_seidel"}) {
    add(name + "/loopcast_paper", [=] {
      return std::make_unique<Mapped>(Problem(name), Options{.method = Options::Method::paper, .threads = 1});
    });
  }
  return true;
}

const bool are_added = add_samples();

}  // namespace

Mapped::Mapped(Problem problem, const Options& options, MPI_Comm ranks)
    : problem_(std::move(problem)),
      runtime_(ranks, options),
      nest_(detail::add_nest(runtime_, problem_.source)),
      call_(runtime_, nest_, problem_.arguments) {
  if (options.float_mode == Options::FloatMode::strict) problem_.mode = FloatMode::strict;
  const Nest::Statistics times = nest_.statistics();
  double seconds = times.parse_seconds + times.map_seconds + times.compile_seconds;
  MPI_Allreduce(MPI_IN_PLACE, &seconds, 1, MPI_DOUBLE, MPI_MAX, ranks);
  label = fmt::format("{}; planned in {:.2f} s", problem_.sizes, seconds);
  if (problem_.has_setup())
    valid_inputs_ = runtime_.rank() == 0 ? problem_.inputs() : Arrays(problem_.arguments.shapes.size());
}

void Mapped::reset() {
  call_.restore();
  if (valid_inputs_.empty()) return;
  for (const auto& entry : call_.arrays()) call_.scatter(entry.first, valid_inputs_[entry.first]);
}

std::string Mapped::check() {
  std::string fault;
  for (const auto& entry : call_.arrays()) {
    const std::vector<std::byte> result = call_.gather(entry.first);
    if (rank() == 0 && fault.empty()) fault = problem_.fault(entry.first, result.data());
  }
  const auto check_number = [&](int position, Type type, const Scalar& value) {
    std::uint64_t word = 0;
    store_scalar(type, value, &word);
    if (rank() == 0 && fault.empty()) fault = problem_.fault(position, &word);
  };
  const std::vector<Parameter>& parameters = problem_.nest.parameters();
  for (const auto& [position, value] : call_.variables()) check_number(position, parameters[position].type, value);
  if (const std::optional<Type> type = problem_.nest.result())
    check_number(static_cast<int>(parameters.size()), *type, detail::Internals::scalar(nest_.result()));
  return fault;
}

std::vector<double> Mapped::predictions() const {
  const nlohmann::json report = nlohmann::json::parse(nest_.explain(Nest::Format::json));
  std::vector<double> seconds;
  for (const nlohmann::json& candidate : report.at("candidates")) seconds.push_back(candidate.at("seconds"));
  return seconds;
}

int Mapped::decisions(std::string_view action) const {
  return static_cast<int>(std::ranges::count_if(runtime_.decisions(),
                                                [&](const Decision& each) { return each.action.starts_with(action); }));
}

}  // namespace loopcast::bench

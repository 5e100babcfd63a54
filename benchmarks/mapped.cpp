#include "benchmarks/mapped.hpp"

#include <fmt/format.h>

#include "runtime/api/internals.hpp"

namespace loopcast::bench {
namespace {

bool add_samples() {
  for (const std::string& name : sample_names()) {
    add(name + "/loopcast", [=] { return std::make_unique<Mapped>(Problem(name)); });
    add(name + "/loopcast_strict",
        [=] { return std::make_unique<Mapped>(Problem(name), Options{.float_mode = Options::FloatMode::strict}); });
  }
  // The paper's procedure alone has no solution for many of the others.
  for (const std::string name : {"matmul", "lu", "gauss_seidel"}) {
    add(name + "/loopcast_paper",
        [=] { return std::make_unique<Mapped>(Problem(name), Options{.method = Options::Method::paper}); });
  }
  return true;
}

const bool are_added = add_samples();

}  // namespace

Mapped::Mapped(Problem problem, const Options& options)
    : problem_(std::move(problem)),
      runtime_(MPI_COMM_WORLD, options),
      nest_(detail::add_nest(runtime_, problem_.source)),
      call_(runtime_, nest_, problem_.arguments) {
  const Nest::Statistics times = nest_.statistics();
  label = fmt::format("{}; planned in {:.2f} s", problem_.sizes,
                      greatest(times.parse_seconds + times.map_seconds + times.compile_seconds));
}

std::string Mapped::check() {
  std::string fault;
  for (const auto& entry : call_.arrays()) {
    const std::vector<std::byte> result = call_.gather(entry.first);
    if (rank() == 0 && fault.empty()) fault = problem_.fault(entry.first, result.data());
  }
  return fault;
}

}  // namespace loopcast::bench

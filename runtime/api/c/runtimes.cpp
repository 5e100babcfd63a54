// The C interface: errors, options and runtimes.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <charconv>
#include <cmath>
#include <limits>
#include <map>
#include <variant>

#include "mapper/allocation/fixed_grid.hpp"
#include "runtime/api/c/handles.hpp"
#include "runtime/api/internals.hpp"
#include "runtime/transport/failure.hpp"
#include "runtime/transport/library.hpp"
#include "runtime/tuning/journal.hpp"
#include "support/lasting.hpp"
#include "support/spelling.hpp"

using namespace loopcast;
using detail::create;
using detail::required;
using detail::status_of;

namespace {

thread_local const char* last_error = "";

template <class Number>
Number number_from(const std::string& name, const std::string& text) {
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  const bool is_integer = std::numeric_limits<Number>::is_integer;
  const bool fits =
      value == std::trunc(value) && std::abs(value) < static_cast<double>(std::numeric_limits<Number>::max());
  if (error != std::errc{} || end != text.data() + text.size() || (is_integer && !fits)) {
    throw Refusal(fmt::format("the option {} takes {}, not '{}'", name, is_integer ? "an integer" : "a number", text));
  }
  return static_cast<Number>(value);
}

/// A type whose two values have these names.
template <class Choice>
Choice choice_from(const std::string& name, const std::string& text, const char* first, const char* second) {
  if (text != first && text != second) {
    throw Refusal(fmt::format("the option {} is {} or {}, not '{}'", name, first, second, text));
  }
  return static_cast<Choice>(text == first ? 0 : 1);
}

void set_option(Options& options, const std::string& name, const std::string& value) {
  const std::string weight = "array_weights.";
  const std::string hint = "io_hints.";
  Options::Machine machine = options.machine.value_or(Options::Machine{});
  const std::map<std::string, std::variant<int*, std::int64_t*, double*>> numbers{
      {"grid_dims", &options.grid_dims},
      {"memory_cap", &options.memory_cap},
      {"block", &options.block},
      {"candidate", &options.candidate},
      {"threads", &options.threads},
      {"tuning_share", &options.tuning_share},
      {"machine.latency", &machine.latency},
      {"machine.bandwidth", &machine.bandwidth},
      {"machine.memory_bandwidth", &machine.memory_bandwidth},
      {"machine.contraction_rate", &machine.contraction_rate},
      {"machine.arithmetic_rate", &machine.arithmetic_rate},
      {"machine.ranks_per_host", &machine.ranks_per_host},
      {"machine.network_latency", &machine.network_latency},
      {"machine.network_bandwidth", &machine.network_bandwidth}};
  const std::map<std::string, bool*> switches{{"rebalances", &options.rebalances},
                                              {"log", &options.log},
                                              {"profile", &options.profile},
                                              {"spread", &options.spread},
                                              {"requires_parallel", &options.requires_parallel}};
  if (name == "float_mode") {
    options.float_mode = choice_from<Options::FloatMode>(name, value, "relaxed", "strict");
  } else if (name == "method") {
    options.method = choice_from<Options::Method>(name, value, "automatic", "paper");
  } else if (name == "grid") {
    options.grid = grid_from(value);
  } else if (name.starts_with(weight)) {
    options.array_weights[name.substr(weight.size())] = number_from<double>(name, value);
  } else if (name.starts_with(hint)) {
    options.io_hints[name.substr(hint.size())] = value;
  } else if (name == "timeline") {
    options.timeline = value;
  } else if (switches.contains(name)) {
    *switches.at(name) = choice_from<bool>(name, value, "0", "1");
  } else if (numbers.contains(name)) {
    std::visit([&]<class Number>(Number* field) { *field = number_from<Number>(name, value); }, numbers.at(name));
    if (name.starts_with("machine.")) options.machine = machine;
  } else {
    std::vector<std::string> known{"float_mode", "method", "grid", "array_weights.NAME", "io_hints.NAME", "timeline"};
    for (const auto& entry : switches) known.push_back(entry.first);
    for (const auto& number : numbers) known.push_back(number.first);
    throw Refusal(fmt::format("there is no option '{}'{}\n  the options are: {}", name, suggestion(name, known),
                              fmt::join(known, ", ")));
  }
}

}  // namespace

loopcast_status detail::report(const std::exception_ptr& failure) noexcept {
  try {
    const Error error = as_error(failure);
    last_error = (own_of_thread<std::string, Error>() = error.what()).c_str();
    return error.kind() == Error::Kind::bad_input ? LOOPCAST_BAD_INPUT : LOOPCAST_FAILURE;
  } catch (...) {
    last_error = "out of memory";
    return LOOPCAST_FAILURE;
  }
}

const char* loopcast_last_error() {
  return last_error;
}

loopcast_status loopcast_options_create(loopcast_options** options) {
  return create(options, [] { return loopcast_options{}; });
}

loopcast_status loopcast_options_set(loopcast_options* options, const char* name, const char* value) {
  return status_of(
      [&] { set_option(required(options, "options")->options, required(name, "name"), required(value, "value")); });
}

void loopcast_options_free(loopcast_options* options) {
  delete options;
}

loopcast_status loopcast_runtime_create(MPI_Comm communicator, const loopcast_options* options,
                                        loopcast_runtime** runtime) {
  return create(runtime, [&] {
    return loopcast_runtime{Runtime(communicator, options == nullptr ? Options{} : options->options)};
  });
}

loopcast_status loopcast_runtime_create_fortran(MPI_Fint communicator, const loopcast_options* options,
                                                loopcast_runtime** runtime) {
  MPI_Comm handle = MPI_COMM_NULL;
  const loopcast_status status = status_of([&] { handle = from_fortran(communicator); });
  return status == LOOPCAST_OK ? loopcast_runtime_create(handle, options, runtime) : status;
}

loopcast_status loopcast_runtime_describe(const loopcast_runtime* runtime, int* rank, int* size) {
  return status_of([&] {
    detail::set_if_wanted(rank, required(runtime, "runtime")->runtime.rank());
    detail::set_if_wanted(size, runtime->runtime.size());
  });
}

loopcast_status loopcast_runtime_decision_list(loopcast_runtime* runtime, int* count,
                                               const loopcast_decision** decisions) {
  return status_of([&] {
    required(runtime, "runtime")->decision_list.clear();
    runtime->decisions = runtime->runtime.decisions();
    for (const Decision& each : runtime->decisions)
      runtime->decision_list.push_back({each.subject.c_str(), each.action.c_str(), each.reason.c_str()});
    *required(count, "count") = static_cast<int>(runtime->decisions.size());
    *required(decisions, "decisions") = runtime->decision_list.data();
  });
}

loopcast_status loopcast_runtime_decisions(loopcast_runtime* runtime, const char** text) {
  return status_of([&] {
    required(runtime, "runtime")->text.clear();
    for (const Decision& decision : runtime->runtime.decisions()) runtime->text += line_of(decision);
    *required(text, "text") = runtime->text.c_str();
  });
}

loopcast_status loopcast_runtime_profile(loopcast_runtime* runtime, const char** text) {
  return status_of([&] {
    runtime->text = required(runtime, "runtime")->runtime.profile();
    *required(text, "text") = runtime->text.c_str();
  });
}

void loopcast_runtime_free(loopcast_runtime* runtime) {
  delete runtime;
}

loopcast_status loopcast_runtime_refuse(const loopcast_runtime* runtime, const char* cause) {
  return status_of([&] {
    detail::channel_of(required(runtime, "runtime")->runtime)
        .fail_in_place_of_agreement(std::make_exception_ptr(Refusal(cause == nullptr ? "" : cause)));
  });
}

loopcast_status loopcast_require_one_mpi() {
  return status_of(require_one_mpi);
}

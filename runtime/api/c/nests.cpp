// The C interface: errors, options, runtimes and nests.

#include <fmt/format.h>

#include <bit>
#include <charconv>
#include <cmath>
#include <limits>
#include <map>
#include <span>
#include <variant>

#include "mapper/allocation/fixed_grid.hpp"
#include "runtime/api/c/handles.hpp"
#include "runtime/api/internals.hpp"
#include "runtime/transport/failure.hpp"
#include "runtime/tuning/journal.hpp"
#include "support/lasting.hpp"
#include "support/spelling.hpp"

using namespace loopcast;
using detail::create;
using detail::required;
using detail::status_of;

namespace {

thread_local const char* last_error = "";

using ArgumentKind = detail::Internals::ArgumentKind;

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
      {"machine.arithmetic_rate", &machine.arithmetic_rate}};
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

std::vector<std::string> strings_from(const char* const* list) {
  std::vector<std::string> strings;
  for (; list != nullptr && *list != nullptr; ++list) strings.emplace_back(*list);
  return strings;
}

SourceOptions options_from(const loopcast_source_options* given) {
  if (given == nullptr) return {};
  return {given->function == nullptr ? "" : given->function, strings_from(given->include_folders),
          strings_from(given->macros)};
}

loopcast_nest handle_of(const Nest& nest) {
  loopcast_nest handle{nest};
  for (const Nest::Parameter& parameter : nest.parameters()) {
    handle.parameters.push_back({parameter.name.c_str(), static_cast<loopcast_type>(parameter.type),
                                 parameter.dimensions, parameter.is_written ? 1 : 0});
  }
  return handle;
}

loopcast_argument make_argument(ArgumentKind kind, std::int64_t integer, double real = 0, void* address = nullptr) {
  return {static_cast<int>(kind), LOOPCAST_DOUBLE, integer, real, address};
}

/// The structs must outlive the argument.
Argument argument_from(const loopcast_argument& given, std::list<Members>& structs) {
  switch (static_cast<ArgumentKind>(given.kind)) {
    case ArgumentKind::integer:
      return given.integer;
    case ArgumentKind::unsigned_integer:
      return static_cast<std::uint64_t>(given.integer);
    case ArgumentKind::real:
      return given.real;
    case ArgumentKind::complex:
      return std::complex(given.real, std::bit_cast<double>(given.integer));
    case ArgumentKind::members: {
      Members& members = structs.emplace_back();
      for (const loopcast_member& member :
           std::span(static_cast<const loopcast_member*>(given.address), given.address == nullptr ? 0 : given.integer))
        members.add(required(member.name, "name"), argument_from(member.value, structs));
      return members;
    }
    default:
      // A null array goes on as a null variable, so that the call refuses it on all ranks.
      if (static_cast<ArgumentKind>(given.kind) == ArgumentKind::array && given.address != nullptr) {
        return *static_cast<loopcast_array*>(given.address);
      }
      return detail::variable_of(detail::type_of(detail::checked_type(given.type)), given.address);
  }
}

const std::vector<Argument>& arguments_from(loopcast_nest& nest, int count, const loopcast_argument* arguments) {
  nest.arguments.clear();
  nest.structs.clear();
  for (int k = 0; k < count; ++k)
    nest.arguments.push_back(argument_from(required(arguments, "arguments")[k], nest.structs));
  return nest.arguments;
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

loopcast_status loopcast_add_nest(const loopcast_runtime* runtime, const char* text,
                                  const loopcast_source_options* options, loopcast_nest** nest) {
  return create(nest, [&] {
    return handle_of(required(runtime, "runtime")->runtime.add_nest(required(text, "text"), options_from(options)));
  });
}

loopcast_status loopcast_add_nest_file(const loopcast_runtime* runtime, const char* path,
                                       const loopcast_source_options* options, loopcast_nest** nest) {
  return create(nest, [&] {
    return handle_of(
        required(runtime, "runtime")->runtime.add_nest_file(required(path, "path"), options_from(options)));
  });
}

void loopcast_nest_free(loopcast_nest* nest) {
  delete nest;
}

loopcast_argument loopcast_pass_integer(int64_t value) {
  return make_argument(ArgumentKind::integer, value);
}

loopcast_argument loopcast_pass_unsigned(uint64_t value) {
  return make_argument(ArgumentKind::unsigned_integer, static_cast<std::int64_t>(value));
}

loopcast_argument loopcast_pass_real(double value) {
  return make_argument(ArgumentKind::real, 0, value);
}

loopcast_argument loopcast_pass_array(loopcast_array* array) {
  return make_argument(ArgumentKind::array, 0, 0, array);
}

loopcast_argument loopcast_pass_variable(loopcast_type type, void* variable) {
  loopcast_argument argument = make_argument(ArgumentKind::variable, 0, 0, variable);
  argument.type = type;
  return argument;
}

loopcast_argument loopcast_pass_complex(double real, double imaginary) {
  return make_argument(ArgumentKind::complex, std::bit_cast<std::int64_t>(imaginary), real);
}

loopcast_argument loopcast_pass_members(int count, const loopcast_member* members) {
  return make_argument(ArgumentKind::members, std::max(count, 0), 0, const_cast<loopcast_member*>(members));
}

loopcast_status loopcast_bind(loopcast_nest* nest, const char* name, loopcast_argument value) {
  return status_of([&] {
    std::list<Members> structs;
    required(nest, "nest")->nest.bind(required(name, "name"), argument_from(value, structs));
  });
}

loopcast_status loopcast_nest_result(const loopcast_nest* nest, loopcast_type type, void* value) {
  return status_of([&] {
    visit_type(detail::type_of(detail::checked_type(type)),
               [&]<class T>(T) { *static_cast<T*>(required(value, "value")) = required(nest, "nest")->nest.result(); });
  });
}

loopcast_status loopcast_call(loopcast_nest* nest, int count, const loopcast_argument* arguments) {
  return status_of([&] { required(nest, "nest")->nest.call(arguments_from(*nest, count, arguments)); });
}

loopcast_status loopcast_prepare(loopcast_nest* nest, int count, const loopcast_argument* arguments) {
  return status_of([&] { required(nest, "nest")->nest.prepare(arguments_from(*nest, count, arguments)); });
}

loopcast_status loopcast_nest_describe(const loopcast_nest* nest, const char** name, int* count,
                                       const loopcast_parameter** parameters) {
  return status_of([&] {
    detail::set_if_wanted(name, required(nest, "nest")->nest.name().c_str());
    detail::set_if_wanted(count, static_cast<int>(nest->parameters.size()));
    detail::set_if_wanted(parameters, nest->parameters.data());
  });
}

loopcast_status loopcast_nest_statistics(const loopcast_nest* nest, loopcast_statistics* statistics) {
  return status_of([&] {
    const Nest::Statistics figures = required(nest, "nest")->nest.statistics();
    *required(statistics, "statistics") = {figures.parse_seconds, figures.map_seconds,    figures.compile_seconds,
                                           figures.bytes_sent,    figures.bytes_received, figures.messages_sent,
                                           figures.peak_bytes};
  });
}

loopcast_status loopcast_nest_explain(loopcast_nest* nest, loopcast_format format, const char** text) {
  return status_of([&] {
    required(nest, "nest");
    nest->explanation = nest->nest.explain(format == LOOPCAST_JSON ? Nest::Format::json : Nest::Format::text);
    *required(text, "text") = nest->explanation.c_str();
  });
}

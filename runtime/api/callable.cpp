#include "runtime/api/callable.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstdio>
#include <utility>

#include "mapper/driver/forecast.hpp"
#include "mapper/page/page.hpp"
#include "runtime/api/internals.hpp"
#include "support/float_guard.hpp"
#include "support/refusal.hpp"

namespace loopcast {
namespace detail {
namespace {

using Kind = Internals::ArgumentKind;

template <class Integer>
bool fits(Integer value, const Parameter& parameter) {
  if (parameter.is_boolean) return value == 0 || value == 1;
  return visit_type(parameter.type, [&]<class T>(T) {
    if constexpr (std::is_integral_v<T>) return std::in_range<T>(value);
    return true;
  });
}

template <class Integer>
Scalar take_integer(const Callable& callable, std::size_t position, Integer value) {
  const Parameter& parameter = callable.signature.parameters()[position];
  if (!fits(value, parameter)) {
    refuse(callable, position,
           fmt::format("{} does not fit in {}", value, parameter.is_boolean ? "_Bool" : name_of(parameter.type)));
  }
  if (!is_floating(parameter.type)) return {.integer = static_cast<std::int64_t>(value)};
  return {.real = parameter.type == Type::f32 ? static_cast<float>(value) : static_cast<double>(value)};
}

}  // namespace

Callable::Callable(std::shared_ptr<RuntimeState> shared, Source sealed, Signature read, Settings chosen)
    : runtime(std::move(shared)), source(std::move(sealed)), signature(std::move(read)), settings(std::move(chosen)) {
  settings.threads = std::max(1, settings.threads);
  for (const Parameter& parameter : signature.parameters())
    parameters.push_back({parameter.name, element_type_of(parameter.type), parameter.rank, parameter.is_written});
}

void Callable::bind(const std::string& name, const Argument& /*value*/) {
  throw Refusal(fmt::format("{} uses no global '{}'", signature.name(), name));
}

void Callable::require_parallel(const CallValues& values, std::uint64_t key) {
  if (!runtime->requires_parallel || parallel_calls_.contains(key)) return;
  loopcast::require_parallel(signature, values, runtime->channel->size(), settings);
  parallel_calls_.insert(key);
}

void refuse(const Callable& callable, std::size_t position, std::string_view cause) {
  const int argument = callable.signature.detail(static_cast<int>(position)).argument;
  throw Refusal(fmt::format("{} of {}, '{}': {}", argument < 0 ? "a global" : fmt::format("argument {}", argument + 1),
                            callable.signature.name(), callable.parameters[position].name, cause));
}

void require_count(const Callable& callable, std::size_t arguments) {
  const std::vector<std::string>& names = callable.signature.argument_names();
  if (arguments == names.size()) return;
  throw Refusal(fmt::format("{}({}) takes {} arguments, but {} are passed", callable.signature.name(),
                            fmt::join(names, ", "), names.size(), arguments));
}

Scalar take_scalar(const Callable& callable, std::size_t position, const Argument& argument) {
  const Type type = callable.signature.parameters()[position].type;
  const Scalar given = Internals::scalar(argument);
  switch (Internals::kind(argument)) {
    case Kind::integer:
      return take_integer(callable, position, given.integer);
    case Kind::unsigned_integer:
      return take_integer(callable, position, static_cast<std::uint64_t>(given.integer));
    case Kind::real:
      if (!is_floating(type))
        refuse(callable, position, fmt::format("it is an integer, but the floating {} is passed", given.real));
      return {.real = type == Type::f32 ? static_cast<float>(given.real) : given.real};
    default:
      refuse(callable, position,
             fmt::format("it is a scalar of type {}, but {} is passed", name_of(type),
                         Internals::kind(argument) > Kind::variable ? "a struct or a complex number" : "an array"));
  }
}

ArrayState* given_array(const Callable& callable, std::size_t position, const Argument& argument) {
  const Kind kind = Internals::kind(argument);
  if (kind != Kind::array && kind != Kind::variable)
    refuse(callable, position,
           fmt::format("it is an array, but a {} is passed", kind == Kind::members ? "struct" : "number"));
  if (Internals::address(argument) == nullptr) refuse(callable, position, "a null pointer is passed");
  if (kind == Kind::variable) return nullptr;
  ArrayState& array = Internals::state(*static_cast<const AnyArray*>(Internals::address(argument)));
  if (array.runtime != callable.runtime) refuse(callable, position, "the array belongs to another runtime");
  if (!array.defect.empty()) refuse(callable, position, array.defect);
  return &array;
}

void report_to_mpi(const Callable& callable, const char* cause) {
  Channel& channel = *callable.runtime->channel;
  if (channel.size() == 1) return;
  std::fprintf(stderr, "loopcast: %s in the middle of %s on rank %d\n", cause, callable.signature.name().c_str(),
               channel.rank());
  channel.call_error_handler();
}

const Signature& signature_of(const Nest& nest) {
  return Internals::state(nest).signature;
}

const Source& source_of(const Nest& nest) {
  return Internals::state(nest).source;
}

void reset_globals(const Nest& nest) {
  Internals::state(nest).reset_globals();
}

}  // namespace detail

Nest::Nest(std::shared_ptr<detail::Callable> state) : state_(std::move(state)) {}

void Nest::call(const Argument* arguments, std::size_t count) const {
  const Traffic& traffic = state_->runtime->channel->traffic();
  const Traffic before = traffic;
  reset_peak_bytes();
  state_->perform({arguments, count}, true);
  Statistics& last = state_->statistics;
  last.bytes_sent = traffic.bytes_sent - before.bytes_sent;
  last.bytes_received = traffic.bytes_received - before.bytes_received;
  last.messages_sent = traffic.messages_sent - before.messages_sent;
  last.peak_bytes = static_cast<std::int64_t>(peak_bytes());
}

void Nest::prepare(const std::vector<Argument>& arguments) const {
  state_->perform(arguments, false);
}

void Nest::bind(const std::string& name, const Argument& value) const {
  detail::guarded([&] { state_->bind(name, value); });
}

Result Nest::result() const {
  return state_->result;
}

const std::string& Nest::name() const {
  return state_->signature.name();
}

const std::vector<Nest::Parameter>& Nest::parameters() const {
  return state_->parameters;
}

const std::vector<std::string>& Nest::argument_names() const {
  return state_->signature.argument_names();
}

Nest::Statistics Nest::statistics() const {
  Statistics figures = state_->statistics;
  const detail::OneTimeWork work = state_->one_time_work();
  figures.map_seconds = work.mapping;
  figures.compile_seconds = work.compiling;
  return figures;
}

std::string Nest::explain(Format format) const {
  const detail::FloatGuard guard(detail::FloatGuard::Rounding::standard);
  return detail::guarded([&] {
    const Explanation explanation = state_->explanation();
    if (format != Format::html) return format == Format::json ? explanation.json : explanation.text;
    return page::page_of(explanation, state_->source, explanation.pictures ? explanation.pictures() : "");
  });
}

}  // namespace loopcast

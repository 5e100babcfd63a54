// The C interface: nests.

#include "runtime/api/c/handles.hpp"
#include "runtime/api/internals.hpp"

using namespace loopcast;
using detail::create;
using detail::required;
using detail::status_of;

namespace {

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

loopcast_nest handle_of(const Runtime& runtime, const Nest& nest) {
  loopcast_nest handle{nest, detail::Marshaller(runtime, nest)};
  for (const std::string& name : nest.argument_names()) handle.argument_names.push_back(name.c_str());
  for (const Nest::Parameter& parameter : nest.parameters()) {
    handle.parameters.push_back({parameter.name.c_str(), static_cast<loopcast_type>(parameter.type),
                                 parameter.dimensions, parameter.is_written ? 1 : 0});
  }
  return handle;
}

}  // namespace

loopcast_status loopcast_add_nest(const loopcast_runtime* runtime, const char* text,
                                  const loopcast_source_options* options, loopcast_nest** nest) {
  return create(nest, [&] {
    const Runtime& ranks = required(runtime, "runtime")->runtime;
    return handle_of(ranks, ranks.add_nest(required(text, "text"), options_from(options)));
  });
}

loopcast_status loopcast_add_nest_file(const loopcast_runtime* runtime, const char* path,
                                       const loopcast_source_options* options, loopcast_nest** nest) {
  return create(nest, [&] {
    const Runtime& ranks = required(runtime, "runtime")->runtime;
    return handle_of(ranks, ranks.add_nest_file(required(path, "path"), options_from(options)));
  });
}

void loopcast_nest_free(loopcast_nest* nest) {
  delete nest;
}

loopcast_status loopcast_bind(loopcast_nest* nest, const char* name, loopcast_argument value) {
  return status_of([&] { required(nest, "nest")->marshaller.bind(required(name, "name"), value); });
}

loopcast_status loopcast_nest_result(const loopcast_nest* nest, loopcast_type type, void* value) {
  return status_of([&] {
    visit_type(detail::type_of(detail::checked_type(type)),
               [&]<class T>(T) { *static_cast<T*>(required(value, "value")) = required(nest, "nest")->nest.result(); });
  });
}

loopcast_status loopcast_nest_result_type(const loopcast_nest* nest, int* has_result, loopcast_type* type) {
  return status_of([&] {
    const std::optional<ElementType> returned = required(nest, "nest")->nest.result().type();
    *required(has_result, "has_result") = returned ? 1 : 0;
    if (returned) detail::set_if_wanted(type, static_cast<loopcast_type>(*returned));
  });
}

loopcast_status loopcast_call(loopcast_nest* nest, int count, const loopcast_argument* arguments) {
  return status_of([&] { required(nest, "nest")->marshaller.perform(count, arguments, true); });
}

loopcast_status loopcast_prepare(loopcast_nest* nest, int count, const loopcast_argument* arguments) {
  return status_of([&] { required(nest, "nest")->marshaller.perform(count, arguments, false); });
}

loopcast_status loopcast_nest_describe(const loopcast_nest* nest, const char** name, int* count,
                                       const loopcast_parameter** parameters) {
  return status_of([&] {
    detail::set_if_wanted(name, required(nest, "nest")->nest.name().c_str());
    detail::set_if_wanted(count, static_cast<int>(nest->parameters.size()));
    detail::set_if_wanted(parameters, nest->parameters.data());
  });
}

loopcast_status loopcast_nest_argument_names(const loopcast_nest* nest, int* count, const char* const** names) {
  return status_of([&] {
    detail::set_if_wanted(count, static_cast<int>(required(nest, "nest")->argument_names.size()));
    detail::set_if_wanted(names, nest->argument_names.data());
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
    nest->explanation = nest->nest.explain(format == LOOPCAST_JSON   ? Nest::Format::json
                                           : format == LOOPCAST_HTML ? Nest::Format::html
                                                                     : Nest::Format::text);
    *required(text, "text") = nest->explanation.c_str();
  });
}
